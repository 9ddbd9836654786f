"""From the user's input to observations, in pandas and NumPy on the host."""
