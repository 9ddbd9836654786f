"""Traced JAX: the `CircuitSolver` interface and its implementations."""
