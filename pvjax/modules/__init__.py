"""`pvjax.Module`: one model of a module for all conditions, and what it predicts."""
