"""Roots and minima in one variable, and derivatives of a root by the implicit function theorem.

`falling_root` takes a fixed number of steps on whole arrays, and suits the inner loop of a fit.
`find_root` and `find_minimum` are written for one row, and need no derivative.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from pvjax.numerics.loops import choose

# A Newton step that is not this much shorter than the one before is making little progress.
_PROGRESS = 0.8
_TOLERANCE = 1e-12  # of the bracket's first width
_MOST_STEPS = 100
_GOLDEN = (math.sqrt(5) - 1) / 2
_GOLDEN_STEPS = 40


Function = Callable[[Array], Array]
Solver = Callable[[Array, Any], Array]


def with_slope(function: Function, x: Array) -> tuple[Array, Array]:
    """The values and derivatives of a function that works point by point."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def implicit(equation: Callable[[Array, Array, Any], Array]) -> Callable[[Solver], Solver]:
    """Differentiate a solver of `equation(root, given, parameters) == 0` without its iterations.

    The implicit function theorem gives `d root = -(dF/d given + dF/d parameters) / (dF/d root)`
    for the equation F, point by point. The rule is itself differentiable, so any order works.
    """

    def decorate(solver: Solver) -> Solver:
        solve = jax.custom_jvp(solver)

        @solve.defjvp
        def _(inputs: tuple[Array, Any], tangents: tuple) -> tuple[Array, Array]:
            root = solve(*inputs)
            _, slope = with_slope(lambda x: equation(x, *inputs), root)
            _, shift = jax.jvp(lambda *args: equation(root, *args), inputs, tangents)
            return root, shift * (-1 / slope)

        return solve

    return decorate


def falling_root(
    function: Function, start: Array, low: Array, high: Array, steps: int, roundings: float = 1e4
) -> Array:
    """The root of a falling function between `low` and `high`, by a safeguarded Newton's method.

    Steps that crawl, down an exponential or away from a pole, are doubled. The bracket is halved
    in place of a step that would leave it, or that swings back. A step within so many `roundings`
    of the bracket's ends is always taken.
    """
    start, low, high = jnp.broadcast_arrays(start, low, high)
    rounding = roundings * jnp.finfo(start.dtype).eps * (jnp.abs(low) + jnp.abs(high))

    def newton(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, proposed, taken = carry
        value, slope = with_slope(function, x)
        low, high = jnp.where(value > 0, x, low), jnp.where(value > 0, high, x)
        plain = jnp.where(value == 0, 0, -value / slope)
        slow = jnp.abs(plain) > _PROGRESS * jnp.abs(proposed) + rounding
        step = jnp.where(slow, plain + 2 * taken, plain)
        inside = (x + step >= low - rounding) & (x + step <= high + rounding)
        step = jnp.where(inside & ~(slow & (plain * taken < 0)), step, (low + high) / 2 - x)
        return x + step, low, high, plain, step

    start = jnp.clip(jnp.where(jnp.isnan(start), high, start), low, high)
    unknown = jnp.full_like(start, jnp.inf)
    return lax.fori_loop(0, steps, newton, (start, low, high, unknown, jnp.zeros_like(start)))[0]


class Root(NamedTuple):
    x: Array
    found: Array


class _Point(NamedTuple):
    x: Array
    f: Array


def find_root(function: Function, low: ArrayLike, high: ArrayLike) -> Root:
    """The root of a rising function; without one, the end that it lies beyond.

    Chandrupatla's method (1997, doi:10.1016/S0965-9978(96)00051-8): inverse quadratic
    interpolation where that is safe, else bisection. The loop evaluates the two ends as well, so
    that nested roots compile each function only once.
    """
    low, high = jnp.array([low, high], float)
    tolerance = _TOLERANCE * (high - low)
    Carry = tuple[_Point, _Point, Array, Array]

    def is_open(carry: Carry) -> Array:
        a, b, _, steps = carry
        wide = jnp.abs(b.x - a.x) > 2 * tolerance
        return (steps < 2) | ((jnp.sign(a.f) * jnp.sign(b.f) < 0) & wide & (steps < _MOST_STEPS))

    def narrow(carry: Carry) -> Carry:
        before, across, x, steps = carry
        a = _Point(x, function(x))
        same_side = (steps > 1) & ((a.f > 0) == (before.f > 0))
        b, c = choose(same_side, (across, before), (before, across))
        place, rise = (a.x - b.x) / (c.x - b.x), (a.f - b.f) / (c.f - b.f)
        share = c.f / (b.f - a.f) - (c.x - a.x) / (b.x - a.x) * b.f / (c.f - a.f)
        safe = (rise**2 < place) & ((1 - rise) ** 2 < 1 - place)
        least = tolerance / jnp.abs(b.x - a.x)
        share = jnp.clip(jnp.where(safe, share * a.f / (b.f - c.f), 0.5), least, 1 - least)
        return a, b, jnp.where(steps == 0, high, a.x + share * (b.x - a.x)), steps + 1

    unknown = _Point(low, low * jnp.nan)
    a, b, _, _ = lax.while_loop(is_open, narrow, (unknown, unknown, low, jnp.array(0)))
    found = jnp.sign(a.f) * jnp.sign(b.f) <= 0
    x = jnp.where(jnp.abs(a.f) < jnp.abs(b.f), a.x, b.x)
    return Root(jnp.where(found, x, jnp.where(b.f > 0, low, high)), found)


def find_minimum(function: Function, low: ArrayLike, high: ArrayLike) -> Array:
    """Golden-section search, to 1e-8 of the interval."""

    def narrow(_: Array, carry: tuple[Array, Array, _Point]) -> tuple[Array, Array, _Point]:
        near, far, best = carry  # the best point is nearer to one end than to the other
        x = near + _GOLDEN * (far - near)
        new = _Point(x, function(x))
        return choose(new.f < best.f, (best.x, far, new), (x, near, best))

    near, far = jnp.array([low, high], float)
    x = far + _GOLDEN * (near - far)
    return lax.fori_loop(0, _GOLDEN_STEPS, narrow, (near, far, _Point(x, function(x))))[2].x


def exponential_root(linear: Array, log_gain: Array, b: Array) -> Array:
    """Roughly, the `x` for which `x + exp(log_gain + b * x) / b == linear`.

    The exact root is `linear - W(exp(log_gain + b * linear)) / b`, with Lambert's W.
    """
    # Single precision is ample for a start, and its logarithm is several times faster.
    z = (log_gain + b * linear).astype(jnp.float32)
    omega = wright_omega(z)
    return jnp.where(z < 1, linear - omega * (1 / b), (jnp.log(omega) - log_gain) * (1 / b))


def wright_omega(z: Array) -> Array:
    """W(exp(z)) within 0.019 below z = 1, and within 1.9% above.

    The coefficients are a minimax fit of this form. A test holds its errors against SciPy.
    """
    t = jnp.maximum(z + 3.94, 0)
    return t * ((t * (t - 2.65) + 3.46) / (t * (t + 4.68) + 24.4))
