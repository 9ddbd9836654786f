"""How a circuit changes with irradiance and temperature. One law a file, in pure JAX.

`law` says what a law is, and `catalogue` lists them. `reference` converts the circuit that a law
takes to named columns and back.
"""
