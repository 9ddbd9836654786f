"""The artificial bee colony, and the phases that its relatives borrow."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import anywhere, one_axis, others, roulette, sweep
from pvjax.optimize.protocol import Problem, Search, State, TracedInt
from pvjax.optimize.selection import replace_where


class BeeDraws(NamedTuple):
    partner: Array
    stride: Array  # zero but for one coordinate


@dataclass(frozen=True, kw_only=True)
class BeeColony(Search):
    """Artificial bee colony (Karaboga 2005, Erciyes University report TR06).

    The members are the food sources. In turn, each is tried with one coordinate changed,
    `x + (2u - 1)(x - x_k)`, and then N onlookers try sources drawn by `1 / (1 + f)`. 2N evaluations
    a step, and one more when a scout redraws a source. Checked against a copy of the authors'
    MATLAB program. Of the two choices of source that it names, this is the plain roulette.

    Attributes:
        limit: The failures in a row beyond which a source is abandoned; 0 means N D.
    """

    limit: TracedInt = 0

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return without_failures(state)

    def draw(self, key: Array, sources: Array, dimensions: int) -> Any:
        """The random part of one flight to each of `sources`."""
        k_partner, k_axis, k_stride = random.split(key, 3)
        axis = one_axis(k_axis, len(sources), dimensions)
        stride = random.uniform(k_stride, (len(sources), 1), minval=-1)
        return BeeDraws(partners(k_partner, sources, 1)[0], axis * stride)

    def candidate(self, state: State, source: Array, flight: Any) -> Array:
        """Where a flight to `source` ends."""
        return state.x[source] + flight.stride * (state.x[source] - state.x[flight.partner])

    def forage(self, key: Array, state: State, problem: Problem, sources: Array) -> State:
        """Try each of `sources` in turn."""

        def fly(state: State, _: Array, draws: tuple[Array, Any]) -> State:
            return visit(state, problem, draws[0], self.candidate(state, *draws))

        return sweep(state, fly, (sources, self.draw(key, sources, state.x.shape[1])))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_employed, k_choice, k_onlookers, k_scout = random.split(key, 4)
        state = self.forage(k_employed, state, problem, jnp.arange(len(state.x)))
        state = self.forage(k_onlookers, state, problem, onlookers(k_choice, state.f))
        return scout(state, problem, self.limit, anywhere(k_scout, problem, (1,)))


def without_failures(state: State) -> State:
    """`state` with the memory that `visit` and `scout` use: each source's failures in a row."""
    return state._replace(extra=jnp.zeros(len(state.x), int))


def visit(state: State, problem: Problem, source: Array, candidate: Array) -> State:
    """Let `candidate` replace `source` if it is better, and otherwise count a failure."""
    moved = problem.greedy(state, candidate, member=source)
    failures = jnp.where(moved.f[source] < state.f[source], 0, state.extra[source] + 1)
    return moved._replace(extra=state.extra.at[source].set(failures))


def onlookers(key: Array, f: Array) -> Array:
    """N sources, drawn in proportion to Karaboga's fitness."""
    return roulette(random.uniform(key, f.shape), jnp.where(f >= 0, 1 / (1 + f), 1 - f))


def scout(state: State, problem: Problem, limit: int, candidates: Array) -> State:
    """If the source with most failures is past `limit`, the best of `candidates` replaces it."""
    tired = jnp.argmax(state.extra)
    due = state.extra[tired] > jnp.where(limit == 0, state.x.size, limit)
    state, x, f = problem.evaluate(state, candidates, due, parent=state.x[tired])
    row = due & (jnp.arange(len(state.x)) == tired)
    state = replace_where(state, row, x[jnp.argmin(f)], f.min())
    return state._replace(extra=jnp.where(row, 0, state.extra))


def partners(key: Array, sources: Array, count: int) -> list[Array]:
    """`others` for N sources in any order, with repeats."""
    members = len(sources)
    shift = sources - jnp.arange(members)
    return [(partner + shift) % members for partner in others(key, members, count)]
