"""What the searches of this family share, and lend to their hybrids."""

import math

import jax.numpy as jnp
from jax import Array


def shortfall(f: Array) -> Array:
    """Losses scaled from 0 for the best to 1 for the worst. An infinite loss is 1 too."""
    finite = jnp.isfinite(f)
    span = jnp.max(f, where=finite, initial=-jnp.inf) - f.min()
    return jnp.where(finite, (f - f.min()) / jnp.where(span > 0, span, 1), 1)


def logistic(z: Array) -> Array:
    """One turn of the chaotic map 4z(1 - z), kept off 0, where rounding would trap it."""
    return jnp.maximum(4 * z * (1 - z), jnp.finfo(z.dtype).eps)


def headcount(share: float, members: int, least: int = 1) -> int:
    """`share` of `members`, with a half rounded up as in the authors' MATLAB."""
    return max(math.floor(share * members + 0.5), least)
