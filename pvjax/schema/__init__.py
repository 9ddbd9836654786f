"""What result tables hold: columns, units, flags, statuses and metadata. NumPy and pandas only."""
