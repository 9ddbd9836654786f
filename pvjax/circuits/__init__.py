"""Equivalent circuits: what their parameters are, and how to solve them.

A `Model` names a circuit's parameters. Given values, it makes a `CircuitSolver`, which is all that
the fitter needs. Users see the values as a `Circuit` or a `Device`. No other package tests which
kind a circuit is.
"""
