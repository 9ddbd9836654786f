"""The methods and the conditions that they share. JAX, written for one row."""
