"""How large the noise is at each point, learnt from the residuals.

A tracer's error in voltage reaches the current only where the curve is steep, and that is where
the series resistance and the diode are decided. Taking the noise as even would make their errors
far too small.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax

from pvjax.fitting.problem import gauss_newton
from pvjax.optimize.linalg import descend_in_box

_ROUNDS = 2
_LEAST_SHARE = 1e-12


def relative_variance(residuals: Array, sensitivities: Sequence[Array], real: Array) -> Array:
    """Each residual's variance, up to a common factor; 1 on the padding.

    Each source of noise adds its own unknown variance times the square of the residual's
    sensitivity to it. The unknowns come from a regression of the squared residuals, in which each
    point is weighed by the variance that the round before gave it.
    """
    shapes = [_with_unit_sum(jnp.where(real, each, 0) ** 2) for each in sensitivities]
    squares = _with_unit_sum(residuals**2)
    least = jnp.full(len(shapes), _LEAST_SHARE)

    def variance(shares: Array) -> Array:
        total = sum(share * shape for share, shape in zip(shares, shapes, strict=True))
        return jnp.where(total > 0, total, 1)

    def regress(_: Array, shares: Array) -> Array:
        scale = 1 / variance(shares)
        model = gauss_newton(1 * real - squares * scale, [shape * scale for shape in shapes])
        return descend_in_box(model, shares, least, least + jnp.inf)

    even = jnp.full(len(shapes), 1 / len(shapes))
    return variance(lax.fori_loop(0, _ROUNDS, regress, even))


def _with_unit_sum(values: Array) -> Array:
    return values * (1 / jnp.maximum(jnp.sum(values), 1e-300))
