"""NumPy on the host: from ragged curves and the options to padded batches in scaled units."""
