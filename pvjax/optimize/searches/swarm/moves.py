"""Draws, schedules and moves that several swarm methods share."""

import jax.numpy as jnp
from jax import Array, lax, random
from jax.typing import ArrayLike

from pvjax.optimize.operators import clock
from pvjax.optimize.protocol import Problem, State


def uniforms(key: Array, *shapes: tuple[int, ...]) -> list[Array]:
    """One array of U(0, 1) draws for each shape."""
    keys = random.split(key, len(shapes))
    return [random.uniform(k, shape) for k, shape in zip(keys, shapes, strict=True)]


def pick(u: Array, count: int) -> Array:
    """The index below `count` that a uniform draw stands for."""
    return (u * count).astype(int)


def side(u: Array) -> Array:
    """The sign that a uniform draw stands for."""
    return jnp.where(u < 0.5, -1, 1)


def elapsed(state: State, problem: Problem, cost: int, first: int = 1) -> Array:
    """The papers' `t / T` at `cost` evaluations an iteration, with `t` counted from `first`."""
    t, total = clock(state, problem, cost)
    return jnp.clip((t - 1 + first) / total, 0, 1)


def ramp(state: State, problem: Problem, cost: int) -> Array:
    """Braik's `exp((T / 2 - t) / 100)`, which runs in iterations and not in shares of the run."""
    t, total = clock(state, problem, cost)
    return jnp.exp((total / 2 - t) / 100)


def move_all(state: State, problem: Problem, x: Array) -> State:
    """Evaluate `x` and make it the population, better or not."""
    state, x, f = problem.evaluate(state, x)
    return state._replace(x=x, f=f)


def accept(state: State, x: Array, f: Array, taken: Array) -> State:
    """Replace the members marked `taken` by candidates that are already evaluated."""
    return state._replace(x=jnp.where(taken[:, None], x, state.x), f=jnp.where(taken, f, state.f))


def about_best(state: State, problem: Problem, reach: ArrayLike, u: Array, sign: Array) -> Array:
    """`g +- reach (low + u (high - low))`. The sources do add `low` to the step."""
    return state.best_x + side(sign) * reach * (problem.low + u * (problem.high - problem.low))


def spiral(u: Array, s: Array) -> Array:
    """The logarithmic spiral `exp(a) cos(2 pi a)`, with `a` uniform on [-1 - s, 1]."""
    angle = 1 - (2 + s) * u
    return jnp.exp(angle) * jnp.cos(2 * jnp.pi * angle)


def follow(first: Array, offset: Array, gain: Array) -> Array:
    """The rows `y[i] = offset[i] + gain[i] * y[i - 1]`, where `first` comes before `y[0]`."""

    def link(before: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        y = row[0] + row[1] * before
        return y, y

    return lax.scan(link, first, (offset, gain))[1]
