"""Circuits from datasheets, or from the key points of measured curves.

`api.fit_datasheet` runs three stages:

1. `prepare/`, in pandas and NumPy, reads the table or estimates each curve's key points, and
   refuses the rows that are impossible.
2. `solve/`, in JAX, has the methods, each a function of one row. `engine` runs one over many rows.
3. `results`, in NumPy and pandas, makes columns in physical units, flags, and the table.
"""
