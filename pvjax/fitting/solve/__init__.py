"""JAX on the device: from a batch of scaled curves to their parameters and covariances."""
