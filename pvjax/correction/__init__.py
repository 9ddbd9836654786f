"""`pvjax.correct`: measured curves, moved to other conditions. It runs on the host.

`api` has the function and the method that uses a module's circuit; `iec60891` has the standard's.
"""
