"""`pvjax.trend`: how a module's parameters change over the years."""
