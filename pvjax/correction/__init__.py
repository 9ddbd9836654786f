"""`pvjax.correct`: measured curves, moved to other conditions. It is all NumPy and pandas.

`api` has the function and the method that uses a module's circuit; `iec60891` has the standard's.
"""
