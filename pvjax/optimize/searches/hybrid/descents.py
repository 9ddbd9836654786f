"""A polish as a search."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.compose import polished
from pvjax.optimize.polishes.protocol import Polish
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.local.starts import Starts


@dataclass(frozen=True, kw_only=True)
class Descents(Search):
    """Each step runs `polish` to its end, from the best member and then from the next `Starts`."""

    polish: Polish

    def least_population(self, dimensions: int) -> int:
        return 1

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=Starts.of(state))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        starts, _ = state.extra.following(state, jnp.array(True))
        x, _ = starts.point(key, state, problem)
        state = polished(self.polish, self.polish.iterations, x, starts.member, state, problem)
        return state._replace(extra=starts._replace(lowest=state.f.min()))
