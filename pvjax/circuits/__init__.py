"""The physics, in pure JAX: equivalent circuits and their solutions."""
