"""The artificial hummingbird algorithm."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random

from pvjax.optimize.operators import anywhere, coin, indices, ranks
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import replace_where


class HummingbirdState(NamedTuple):
    """The visit table, each row of which is brought up to date only when its bird moves.

    A renewed source goes to the top of every other row. Writing that column at once would cost a
    copy of the table for each move, so renewals are numbered and applied later.
    """

    visits: Array  # [i, j]: how long bird i has stayed away from source j; -1 on the diagonal
    seen: Array  # how many renewals each row has taken in
    renewals: Array  # the number of each source's latest renewal
    iteration: Array


class HummingbirdDraws(NamedTuple):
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
        none = jnp.zeros(len(state.x), jnp.int32)
        visits = -jnp.eye(len(none), dtype=jnp.int32)
        return state._replace(extra=HummingbirdState(visits, none, none, jnp.zeros((), int)))

    def draw(self, key: Array, birds: int, dimensions: int) -> HummingbirdDraws:
        """Each bird's flight: along one axis, along all, or along some."""
        k_kind, k_some, k_axes, k_stride, k_guided = random.split(key, 5)
        some = 2 + indices(k_some, (birds,), max(dimensions - 2, 1))
        kind = indices(k_kind, (birds,), 3)
        count = jnp.where(kind == 0, 1, jnp.where(kind == 1, dimensions, some))
        axes = ranks(random.uniform(k_axes, (birds, dimensions))) < count[:, None]
        return HummingbirdDraws(axes, random.normal(k_stride, (birds,)), coin(k_guided, (birds,)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_flights, k_migration = random.split(key)
        birds, memory = jnp.arange(len(state.x)), state.extra

        def forage(state: State, bird: tuple) -> tuple[State, Any]:
            i, flight, row, seen = bird
            row = _caught_up(row, seen, state.extra)
            # Finite, so that a neglected source with no loss still beats one that is not due.
            losses = jnp.minimum(state.f, jnp.finfo(state.f.dtype).max)
            target = jnp.argmin(jnp.where(row == row.max(), losses, jnp.inf))
            centre = jnp.where(flight.guided, state.x[target], state.x[i])
            span = jnp.where(flight.guided, state.x[i] - centre, state.x[i])
            moved = problem.greedy(state, centre + flight.stride * flight.axes * span, member=i)
            row = jnp.where(flight.guided & (birds == target), 0, row + (birds != i))
            renewals = _renewed(state.extra, (birds == i) & (moved.f[i] < state.f[i]))
            return moved._replace(extra=renewals), (row, renewals.max())

        turns = birds, self.draw(k_flights, *state.x.shape), memory.visits, memory.seen
        state, (visits, seen) = lax.scan(forage, state._replace(extra=memory.renewals), turns)

        iteration = memory.iteration + 1
        due, worst = iteration % (2 * len(birds)) == 0, jnp.argmax(state.f)
        state, x, f = problem.evaluate(state, anywhere(k_migration, problem), due)
        migrant = due & (birds == worst)
        row = _caught_up(visits[worst], seen[worst], state.extra) + (due & (birds != worst))
        renewals = _renewed(state.extra, migrant)
        visits, seen = visits.at[worst].set(row), seen.at[worst].set(renewals.max())
        state = replace_where(state, migrant, x, f)
        return state._replace(extra=HummingbirdState(visits, seen, renewals, iteration))


def _renewed(renewals: Array, source: Array) -> Array:
    """Give the next number to the source that the mask marks, if any."""
    return jnp.where(source, renewals.max() + 1, renewals)


def _caught_up(row: Array, seen: Array, renewals: Array) -> Array:
    """A row of the table after the renewals that it missed, each of which topped it by one."""
    return jnp.where(renewals > seen, row.max() + renewals - seen, row)
