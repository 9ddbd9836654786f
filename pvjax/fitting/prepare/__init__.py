"""NumPy on the host: from ragged curves and the options to batches of rows for the device."""
