"""The covariance of a fit, under noise that varies in size and is correlated along the sweep.

The noise has the covariance `s2 * D S D`. `D` is diagonal, with the relative size of the noise at
each point, and `S[j, k] = rho ** abs(j - k)` is a first-order autoregression. With the Jacobian
`J`, a least-squares estimate then has the sandwich covariance

    s2 * inv(J'J) J' D S D J inv(J'J)

(Seber and Wild 1989, Nonlinear Regression, chapter 6). All three unknowns come from the residuals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pvjax.numerics.linalg import active_set_step, gauss_newton, gram, sandwich, whitener

_RIDGE = 1e-14  # a few roundings of float64
# A parameter whose variance the others inflate by more than this is lost in rounding.
_MOST_INFLATION = 1e12
_MOST_CORRELATION = 0.98  # at 1, the noise could not be told from the parameters
_ROUNDS = 2  # of reweighting; the tests of coverage hold with these
_LEAST_SHARE = 1e-12


class Uncertainty(NamedTuple):
    covariance: Array
    singular: Array  # for each parameter: the data do not tell it from the others at all
    autocorrelation: Array


def estimate_covariance(
    residuals: Array,
    columns: list[Array],
    curvature: Array,
    free: Array,
    count: Array,
    noise: Array,
) -> Uncertainty:
    """The uncertainty of a fit, from its residuals and Jacobian, which are zero on the padding.

    `noise` is the diagonal of `D`, and `count` the number of points.
    """
    white = whitener(curvature, free, _RIDGE)
    inflation = jnp.sum(white**2, axis=0) * jnp.diagonal(curvature)
    singular = free & ~((inflation > 0) & (inflation < _MOST_INFLATION))
    # Orthonormal columns keep rounding out of the sandwich when J'J is nearly singular.
    basis = [sum(white[k, j] * columns[j] for j in range(k + 1)) for k in range(len(columns))]
    unknowns = jnp.sum(free).astype(residuals.dtype)
    residuals, basis = residuals / noise, [column * noise for column in basis]
    total = jnp.sum(sum(column**2 for column in basis))

    squares = jnp.sum(residuals**2)
    observed = jnp.sum(residuals[1:] * residuals[:-1]) / jnp.maximum(squares, 1e-300)
    # The fit absorbs the slow part of the noise, so residuals look less correlated than it is.
    # To first order each smooth column takes (1 + rho) / n, and estimating rho takes 2 rho / n.
    rho = jnp.clip(
        observed + (unknowns * (1 + observed) + 2 * observed) / count, 0, _MOST_CORRELATION
    )

    middle = _correlated_gram(basis, rho)
    absorbed = jnp.trace(middle) * unknowns / jnp.maximum(total, 1e-300)
    variance = jnp.where(count > unknowns, squares / jnp.maximum(count - absorbed, 1), jnp.inf)
    return Uncertainty(variance * sandwich(white.T, middle), singular, rho)


def _correlated_gram(basis: list, rho: Array) -> Array:
    """`B'SB`, where `S = L L'` and `L'` applied to a column is a running sum from the far end."""
    rows = jnp.stack(basis, axis=1)
    first, sums = lax.scan(
        lambda ahead, row: (row + rho * ahead,) * 2, jnp.zeros_like(rows[0]), rows, reverse=True
    )
    return (1 - rho**2) * gram(list(sums.T)) + rho**2 * jnp.outer(first, first)


def relative_variance(residuals: Array, sensitivities: Sequence[Array], point_mask: Array) -> Array:
    """Each residual's variance, up to a common factor; 1 on the padding.

    A tracer's error in voltage reaches the current only where the curve is steep, and that is where
    the series resistance and the diode are decided. Taking the noise as even would make their
    errors far too small.

    Each source of noise adds its own unknown variance times the square of the residual's
    sensitivity to it. The unknowns come from a regression of the squared residuals, in which each
    point is weighed by the variance that the round before gave it (Carroll and Ruppert 1988,
    Transformation and Weighting in Regression, chapter 3).
    """
    profiles = [_with_unit_sum(jnp.where(point_mask, each, 0) ** 2) for each in sensitivities]
    squares = _with_unit_sum(residuals**2)
    least = jnp.full(len(profiles), _LEAST_SHARE)

    def variance(shares: Array) -> Array:
        total = sum(share * profile for share, profile in zip(shares, profiles, strict=True))
        return jnp.where(total > 0, total, 1)

    def regress(_: Array, shares: Array) -> Array:
        scale = 1 / variance(shares)
        quadratic = gauss_newton(
            1 * point_mask - squares * scale, [profile * scale for profile in profiles]
        )
        return active_set_step(quadratic, shares, least, least + jnp.inf)

    even = jnp.full(len(profiles), 1 / len(profiles))
    return variance(lax.fori_loop(0, _ROUNDS, regress, even))


def _with_unit_sum(values: Array) -> Array:
    return values * (1 / jnp.maximum(jnp.sum(values), 1e-300))
