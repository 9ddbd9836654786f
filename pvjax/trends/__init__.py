"""`pvjax.trend`: how a module's parameters change over the years. It runs on the host.

`api.trend` takes its input as `calibrate` does, and cuts time into `periods`. For each device,
`mixed_model` fits the reference circuit of each period, under one law. `rates` turns that series
into percent a year, with the slope and the interval that `regression` gives.
"""
