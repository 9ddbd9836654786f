"""`pvjax.correct`: measured curves, moved to other conditions."""
