"""Moth-flame optimisation."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import order
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import elapsed, spiral
from pvjax.optimize.selection import Bests, best_of_both, move_all


@dataclass(frozen=True, kw_only=True)
class Moths(Search):
    """Moth-flame optimisation (Mirjalili 2015, doi:10.1016/j.knosys.2015.07.006).

    Each moth spirals about a flame, of which ever fewer burn. N evaluations a step. Checked against
    the author's `MFO.m`, in which the flames lag the moths by one iteration, and a moth whose flame
    is out still takes its distance from that flame. No departures.
    """

    def init(self, key: Array, state: State, problem: Problem) -> State:
        ranked = order(state.f)  # the flames are the best points seen, in rising order of loss
        return state._replace(extra=Bests(state.x[ranked], state.f[ranked]))

    def draw(self, key: Array, moths: int, dimensions: int) -> Array:
        return random.uniform(key, (moths, dimensions))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        moths, flames = len(state.x), state.extra
        s = elapsed(state, problem, moths)
        burning = (moths - s * (moths - 1) + 0.5).astype(int)
        centres = flames.x[jnp.minimum(jnp.arange(moths), burning - 1)]
        flown = centres + jnp.abs(flames.x - state.x) * spiral(self.draw(key, *state.x.shape), s)
        return move_all(state._replace(extra=best_of_both(state, *flames)), problem, flown)
