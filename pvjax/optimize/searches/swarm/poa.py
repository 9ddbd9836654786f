"""The pelican optimisation algorithm."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import elapsed, pick, uniforms
from pvjax.optimize.searches.swarm.ngo import GoshawkDraws, attack, chase
from pvjax.optimize.selection import replace_where


@dataclass(frozen=True, kw_only=True)
class Pelicans(Search):
    """Pelican optimisation algorithm (Trojovsky and Dehghani 2022, doi:10.3390/s22030855).

    The goshawks' two moves, but with one prey for the whole step, one stride for all coordinates,
    and ties accepted. 2N evaluations a step. Checked against the authors' `POA.m`. No departures:
    the prey is frozen, so moving all pelicans at once changes nothing.

    Attributes:
        radius: Of the close search at the start, as a share of each coordinate.
    """

    radius: float = 0.2

    def draw(self, key: Array, pelicans: int, dimensions: int) -> GoshawkDraws:
        one = (pelicans, 1)
        return GoshawkDraws(*uniforms(key, (), one, one, (pelicans, dimensions)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        pelicans, u = len(state.x), self.draw(key, *state.x.shape)
        radius = self.radius * (1 - elapsed(state, problem, 2 * pelicans))

        def unless_worse(state: State, x: Array) -> State:
            state, x, f = problem.evaluate(state, x)
            return replace_where(state, (f <= state.f) & jnp.isfinite(f), x, f)

        prey = pick(u.prey, pelicans)
        better = (state.f[prey] < state.f)[:, None]
        state = unless_worse(state, attack(state.x, state.x[prey], better, u))
        return unless_worse(state, chase(state.x, radius, u))
