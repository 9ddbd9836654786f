"""The circuit for shade and mismatch.

`substrings` is the model, `trials` its initial guesses, `results` what it tells an operator, and
`subcircuit` its form in SPICE. The equations are in `circuits/solvers/substring_voltage.py`.
"""
