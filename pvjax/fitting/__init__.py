"""Fit a circuit to each of many measured curves.

`api.fit` checks its options (`options`) and hands the curves to `pipeline`, which gives a block of
them to each thread. For one block, `engine` runs three stages, and each has a folder:

1. `prepare/`, in NumPy on the host, stages the points, and finds each curve's scales and bounds.
2. `solve/`, in JAX on the device, finds each row's initial guess, optimum and covariance.
3. `results/`, in NumPy and pandas on the host, makes columns in physical units, and flags.

`survey` holds the rules for a first look at the points, which both the host and the device apply.
"""
