"""NumPy and pandas on the host: from a block's results to its rows of the table of fits."""
