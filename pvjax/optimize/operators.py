"""Moves and draws that several families of searches share."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax, random
from jax.typing import ArrayLike

from pvjax.optimize.protocol import Problem, State


def clock(state: State, problem: Problem, per_step: ArrayLike) -> tuple[Array, Array]:
    """The papers' iteration `t`, from 1, and their `T`, if each takes `per_step` evaluations."""
    spent = state.evals - problem._first
    return spent // per_step + 1, jnp.maximum(-(-problem.budget // per_step), 1)


def sweep(state: State, move: Callable[[State, Array, Any], State], draws: Any) -> State:
    """Apply `move(state, i, draws[i])` for each `i` in turn, each seeing what the last left.

    `draws` is a pytree of arrays with one row a move. Drawing them all beforehand is far cheaper
    than drawing inside the loop.
    """

    def turn(carry: tuple[State, Array], draw: Any) -> tuple[tuple[State, Array], None]:
        state, i = carry
        return (move(state, i, draw), i + 1), None

    return lax.scan(turn, (state, jnp.zeros((), int)), draws)[0][0]


def anywhere(key: Array, problem: Problem, shape: tuple[int, ...] = ()) -> Array:
    """Uniform points of the box, `shape` of them."""
    width = problem.high - problem.low
    return problem.low + random.uniform(key, (*shape, len(width))) * width


def indices(key: Array, shape: tuple[int, ...], count: ArrayLike) -> Array:
    """Uniform integers below `count`, from one draw each."""
    return (random.uniform(key, shape) * count).astype(int)


def coin(key: Array, shape: tuple[int, ...] = (), chance: ArrayLike = 0.5) -> Array:
    """True with probability `chance`."""
    return random.uniform(key, shape) < chance


def others(key: Array, members: int, count: int) -> list[Array]:
    """`count` partners for each member, which differ from it and from each other."""
    taken, partners = [jnp.arange(members)], []  # `taken` is kept in rising order
    for k, u in enumerate(random.uniform(key, (count, members))):
        pick = (u * (members - 1 - k)).astype(int)
        for index in taken:
            pick += pick >= index
        partners.append(pick)
        for place, index in enumerate(taken):
            taken[place], pick = jnp.minimum(index, pick), jnp.maximum(index, pick)
        taken.append(pick)
    return partners


def two_different(k_first: Array, k_second: Array, pairs: int, count: int) -> tuple[Array, Array]:
    """So many `pairs` of uniform integers below `count`, the two of a pair being different."""
    first = indices(k_first, (pairs,), count)
    return first, (first + 1 + indices(k_second, (pairs,), count - 1)) % count


def one_axis(key: Array, rows: int, dimensions: int) -> Array:
    """A mask that marks one random coordinate in each row."""
    return jnp.arange(dimensions) == indices(key, (rows, 1), dimensions)


def ranks(values: Array) -> Array:
    """Each value's place in rising order along the last axis, from 0; ties keep their order.

    Counting comparisons vectorises, and beats a sort up to some hundreds of values.
    """
    index = jnp.arange(values.shape[-1])
    mine, theirs = values[..., :, None], values[..., None, :]
    return jnp.sum((theirs < mine) | ((theirs == mine) & (index < index[:, None])), axis=-1)


def order(values: Array) -> Array:
    """The indices that sort a vector: a stable `argsort`, by way of `ranks`."""
    index = jnp.arange(len(values))
    return jnp.zeros_like(index).at[ranks(values)].set(index)


def roulette(u: Array, weights: Array) -> Array:
    """For each uniform draw in `u`, an index with probability in proportion to `weights`."""
    total = jnp.cumsum(weights)
    return jnp.minimum(jnp.sum(total <= u[..., None] * total[-1], axis=-1), len(weights) - 1)


def binomial_mask(key: Array, shape: tuple[int, int], rate: ArrayLike) -> Array:
    """Which coordinates each row takes from its mutant: each with `rate`, and one for certain."""
    k_each, k_forced = random.split(key)
    return one_axis(k_forced, *shape) | coin(k_each, shape, rate)


def levy(key: Array, shape: tuple[int, ...]) -> Array:
    """Mantegna's step for a Levy flight of exponent 1.5 (Mantegna 1994, Phys. Rev. E 49:4677)."""
    # With b = 1.5: (gamma(1 + b) sin(pi b / 2) / (gamma((1 + b) / 2) b 2^((b - 1) / 2)))^(1 / b).
    sigma = 0.6965745025576967
    u, v = random.normal(key, (2, *shape))
    return sigma * u / jnp.abs(v) ** (2 / 3)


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


def traced_headcount(share: ArrayLike, members: int, least: ArrayLike = 1) -> Array:
    """`headcount` of a share that is traced. It cannot be the length of an array."""
    return jnp.maximum(jnp.floor(share * members + 0.5).astype(int), least)
