"""JAX on the device: from the points of a batch to its parameters and covariances."""
