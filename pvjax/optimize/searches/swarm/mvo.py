"""The multi-verse optimiser."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import order
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import about_best, elapsed
from pvjax.optimize.selection import move_all


class MultiverseDraws(NamedTuple):
    exchange: Array
    wormhole: Array
    point: Array
    sign: Array


@dataclass(frozen=True, kw_only=True)
class Multiverse(Search):
    """Multi-verse optimiser (Mirjalili, Mirjalili and Hatamlou 2016).

    doi:10.1007/s00521-015-1870-7. Coordinates are copied from a donor, or jump to near the best
    point. N evaluations a step. Checked against the authors' `MVO.m`. Its roulette for the donor
    always returns the best universe when losses are positive, so that one is taken directly. One
    departure: infinite losses are left out of the norm that scales the chance of a copy.
    """

    def draw(self, key: Array, universes: int, dimensions: int) -> MultiverseDraws:
        return MultiverseDraws(*random.uniform(key, (4, universes, dimensions)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        u, s = self.draw(key, *state.x.shape), elapsed(state, problem, len(state.x))
        ranked = order(state.f)
        donor = state.x[ranked[0]]
        # Row i takes the i-th smallest loss, not its own: the program never sorts the rows.
        chance = state.f[ranked] / jnp.linalg.norm(jnp.where(jnp.isfinite(state.f), state.f, 0))
        x = jnp.where(u.exchange < chance[:, None], donor, state.x)
        near_best = about_best(state, problem, 1 - s ** (1 / 6), u.point, u.sign)
        x = jnp.where(u.wormhole < 0.2 + 0.8 * s, near_best, x)
        return move_all(state, problem, x.at[0].set(donor))
