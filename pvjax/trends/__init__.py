"""`pvjax.trend`: how a module's parameters change over the years. It runs on the host.

`api.trend` takes its input as `calibrate` does, and cuts time into `periods`. `device` follows each
device, and `result` puts the tables together. For one device:

- `readings` are the power and the key points of its lit curves, and `correction` takes the weather
  out of them with no circuit.
- `events` dates and names the changes that `steps` finds in those.
- `series` has each period's power by the points, and its circuit, which `mixed_model` fits.
- `rates` turns a series into percent a year, with the slope and the interval of `regression`.
- `attribution` names the cause of a rate, and `coverage` says what the record lacks.
"""
