"""The electromagnetism-like mechanism."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax, random

from pvjax.optimize.operators import coin, shortfall
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import replace_where, set_rows


@dataclass(frozen=True, kw_only=True)
class Electromagnetism(Search):
    """Electromagnetism-like mechanism (Birbil and Fang 2003, doi:10.1023/A:1022452626305).

    The best point searches along each axis in turn. Then every other point moves, drawn to the
    better points and driven from the worse. N - 1 evaluations a step, and 1 to `tries` for each
    dimension. Checked against the Java version in the EARS framework. One departure: `reach`
    refers to each side of the box and not to the longest, which is the same in the unit cube.

    Attributes:
        tries: LSITER: the most steps tried along one axis. The first success ends them.
        reach: Delta: the longest such step, as a share of the box.
    """

    tries: int = 10
    reach: float = 1e-3

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_local, k_move = random.split(key)
        best = jnp.argmin(state.f)
        state = self._search_axes(k_local, state, problem, best)
        heading = headings(state.x, state.f)
        room = jnp.where(heading > 0, problem.high - state.x, state.x - problem.low)
        stride = random.uniform(k_move, (len(heading), 1)) * heading * room
        moves = jnp.arange(len(heading)) != best
        state, x, f = problem.evaluate(state, state.x + stride, moves)
        return replace_where(state, moves, x, f)

    def _search_axes(self, key: Array, state: State, problem: Problem, best: Array) -> State:
        k_side, k_length = random.split(key)
        dimensions = state.x.shape[1]
        side = jnp.where(coin(k_side, (dimensions,)), 1, -1) * (problem.high - problem.low)
        axes = jnp.repeat(jnp.arange(dimensions), self.tries)
        lengths = self.reach * side[axes] * random.uniform(k_length, axes.shape)
        Carry = tuple[State, Array]

        def attempt(carry: Carry, draw: tuple[Array, Array]) -> tuple[Carry, None]:
            (point, settled), (axis, length) = carry, draw
            stride = length * (jnp.arange(dimensions) == axis)
            moved = problem.greedy(point, point.x + stride, axis != settled)
            return (moved, jnp.where(moved.f[0] < point.f[0], axis, settled)), None

        # The loop carries the best point alone, as a population of one.
        point = state._replace(x=state.x[best][None], f=state.f[best][None])
        (point, _), _ = lax.scan(attempt, (point, jnp.full((), -1, int)), (axes, lengths))
        return set_rows(point._replace(x=state.x, f=state.f), best, point.x[0], point.f[0])


def headings(x: Array, f: Array) -> Array:
    """The total force on each point, as a unit vector; zero where the forces cancel."""
    gap = shortfall(f)
    charge = jnp.exp(-x.shape[1] * gap / jnp.where(gap.sum() > 0, gap.sum(), 1))
    towards = x.T[:, None, :] - x.T[:, :, None]  # [coordinate, moved, moving]
    squared = sum(towards**2)
    # A point's own charge scales all of its force, so it leaves the heading alone.
    pull = jnp.where(f < f[:, None], charge, -charge) / jnp.where(squared > 0, squared, jnp.inf)
    force = jnp.sum(pull * towards, axis=2).T
    size = jnp.linalg.norm(force, axis=1, keepdims=True)
    return jnp.where(size > 0, force / size, 0)
