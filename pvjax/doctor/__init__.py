"""`pvjax doctor`: what pvjax runs on here, and whether it computes rightly there."""
