"""Exponentials for the inner loops.

XLA's float64 `exp` divides. A polynomial does not, and makes a two-diode residual a quarter faster
on a CPU, to the same last bit or two. XLA's `expm1` costs more than two of its `exp`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# ln 2 in two parts, the first so short that its multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = [1 / math.factorial(n) for n in range(13)]
# Adding this to a whole number leaves it, biased as an exponent, in the last bits of the sum.
_TO_EXPONENT = 1.5 * 2**52 + 1023


@jax.custom_jvp
def exp(x: Array) -> Array:
    """`exp(x)`; in float64 it stops at the ends of the range, about 1e-308 and 1e308."""
    if x.dtype != np.float64:
        return jnp.exp(x)
    x = jnp.where(x > 709, 709, jnp.where(x < -708, -708, x))
    twos = jnp.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    even, odd = (_horner(_TAYLOR[first::2], rest * rest) for first in (0, 1))
    exponent = lax.bitcast_convert_type(twos + _TO_EXPONENT, np.uint64) << np.uint64(52)
    return (even + odd * rest) * lax.bitcast_convert_type(exponent, np.float64)


@exp.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # XLA would take the polynomial for cheap, and repeat it in every column of a Jacobian.
    return jax.jvp(jnp.exp, primals, tangents)


def expm1(x: Array) -> Array:
    """`exp(x) - 1`, from an `exp` that XLA can share with the caller's own."""
    small = jnp.clip(x, -0.05, 0.05)
    return jnp.where(jnp.abs(x) < 0.05, small * _horner(_TAYLOR[1:9], small), jnp.exp(x) - 1)


def _horner(coefficients: list[float], x: Array) -> Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total
