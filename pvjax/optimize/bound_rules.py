"""What becomes of a candidate that leaves the box. The choice is part of an algorithm."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, random

# (key, candidate, parent, low, high) -> a value for each coordinate, used where it is outside
BoundRule = Callable[[Array, Array, Array, Array, Array], Array]


def _clip(key: Array, x: Array, parent: Array, low: Array, high: Array) -> Array:
    return jnp.clip(x, low, high)


def _redraw(key: Array, x: Array, parent: Array, low: Array, high: Array) -> Array:
    return low + random.uniform(key, x.shape) * (high - low)


def _midpoint(key: Array, x: Array, parent: Array, low: Array, high: Array) -> Array:
    return (parent + jnp.clip(x, low, high)) / 2


def _reflect(key: Array, x: Array, parent: Array, low: Array, high: Array) -> Array:
    return 2 * jnp.clip(x, low, high) - x


def _nudge(key: Array, x: Array, parent: Array, low: Array, high: Array) -> Array:
    """Back towards the box by a random share of its width: Ishaque's "penalty"."""
    return x + jnp.where(x < low, 1, -1) * random.uniform(key, x.shape) * (high - low)


BOUND_RULES: dict[str, BoundRule | None] = {
    "clip": _clip,
    "redraw": _redraw,
    "midpoint": _midpoint,
    "reflect": _reflect,
    "nudge": _nudge,
    "skip": None,  # the candidate stays outside and is not evaluated
}


def repair(rule: str, key: Array, x: Array, parent: Array, low: Array, high: Array) -> Array:
    """`x` inside the box, unless the rule is `skip`. A NaN coordinate becomes the parent's."""
    x = jnp.where(jnp.isnan(x), parent, x)
    if (replacement := BOUND_RULES[rule]) is None:
        return x
    outside = (x < low) | (x > high)
    return jnp.clip(jnp.where(outside, replacement(key, x, parent, low, high), x), low, high)
