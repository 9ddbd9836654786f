"""The joint fit: one reference circuit and one law's coefficients for many observations at once.

`calibrate`, `trend` and `Module.to_pvlib` all use it. It takes and gives NumPy arrays, and knows no
table. Only `traced` is JAX; the rest is NumPy on the host.

- `observations/`: what was measured, behind one interface, with one file for each kind.
- `prior`: the vector theta that is fitted, with its prior, its bounds and its fixed entries.
- `traced`: from theta to each row's circuit, and from that to features, with derivatives.
- `solver`: Levenberg-Marquardt, for several groups of rows at once.
- `outliers`: a robust fit that finds the rows whose curve and sensors disagree.
- `estimate`: the choice of a law, the final fit, and standard errors.
"""
