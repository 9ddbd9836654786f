"""The artificial hummingbird algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import anywhere, coin, indices, ranks, sweep
from pvjax.optimize.protocol import Problem, Search, State


class Memory(NamedTuple):
    visits: Array  # [i, j]: how long bird i has stayed away from source j; -1 on the diagonal
    longest: Array  # the maximum of each row, kept so that a move costs N and not N * N
    iteration: Array


class Flight(NamedTuple):
    axes: Array
    stride: Array
    guided: Array


@dataclass(frozen=True, kw_only=True)
class Hummingbirds(Search):
    """Artificial hummingbird algorithm (Zhao, Wang and Mirjalili 2022).

    doi:10.1016/j.cma.2021.114194; Eqs. 7 to 10 of Li et al. 2023. Birds move in turn, each either
    about the source that it has left alone longest or about its own. N evaluations a step, and one
    more every 2N steps, when the worst bird migrates. Checked against the authors' `AHA.m`, which
    is followed where Li's equations differ from it. No departures.
    """

    bound_rule: str = "redraw"

    def init(self, key: Array, state: State, problem: Problem) -> State:
        birds = len(state.x)
        visits = -jnp.eye(birds, dtype=jnp.int32)
        return state._replace(extra=Memory(visits, visits.max(axis=1), jnp.zeros((), int)))

    def draw(self, key: Array, birds: int, dimensions: int) -> Flight:
        """Each bird's flight: along one axis, along all, or along some."""
        k_kind, k_some, k_axes, k_stride, k_guided = random.split(key, 5)
        some = 2 + indices(k_some, (birds,), max(dimensions - 2, 1))
        kind = indices(k_kind, (birds,), 3)
        count = jnp.where(kind == 0, 1, jnp.where(kind == 1, dimensions, some))
        axes = ranks(random.uniform(k_axes, (birds, dimensions))) < count[:, None]
        return Flight(axes, random.normal(k_stride, (birds,)), coin(k_guided, (birds,)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_flights, k_migration = random.split(key)
        birds = jnp.arange(len(state.x))

        def forage(state: State, i: Array, flight: Flight) -> State:
            visits, longest, _ = state.extra
            # Finite, so that a neglected source with no loss still beats one that is not due.
            losses = jnp.minimum(state.f, jnp.finfo(state.f.dtype).max)
            target = jnp.argmin(jnp.where(visits[i] == longest[i], losses, jnp.inf))
            centre = jnp.where(flight.guided, state.x[target], state.x[i])
            span = jnp.where(flight.guided, state.x[i] - centre, state.x[i])
            moved = problem.greedy(state, centre + flight.stride * flight.axes * span, member=i)
            row = jnp.where(flight.guided & (birds == target), 0, visits[i] + (birds != i))
            return moved._replace(extra=_visit(state.extra, i, row, moved.f[i] < state.f[i]))

        state = sweep(state, forage, self.draw(k_flights, *state.x.shape))

        memory = state.extra._replace(iteration=state.extra.iteration + 1)
        due, worst = memory.iteration % (2 * len(birds)) == 0, jnp.argmax(state.f)
        state, x, f = problem.evaluate(state, anywhere(k_migration, problem), due)
        migrant = due & (birds == worst)
        return state._replace(
            x=jnp.where(migrant[:, None], x, state.x),
            f=jnp.where(migrant, f, state.f),
            extra=_visit(memory, worst, memory.visits[worst] + (due & (birds != worst)), due),
        )


def _visit(memory: Memory, bird: Array, row: Array, renewed: Array) -> Memory:
    """Give `bird` its new row. A renewed source becomes every other bird's first choice."""
    visits = memory.visits.at[bird].set(row)
    raised = renewed & (jnp.arange(len(row)) != bird)
    longest = memory.longest.at[bird].set(row.max()) + raised
    column = jnp.where(raised, longest, visits[:, bird])
    return memory._replace(visits=visits.at[:, bird].set(column), longest=longest)
