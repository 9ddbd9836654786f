"""The sine-cosine algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import elapsed
from pvjax.optimize.selection import move_all


class SineCosineDraws(NamedTuple):
    angle: Array
    weight: Array
    sine: Array


@dataclass(frozen=True, kw_only=True)
class SineCosine(Search):
    """Sine-cosine algorithm (Mirjalili 2016, doi:10.1016/j.knosys.2015.12.022).

    Each coordinate swings by a shrinking share of its distance from a random multiple of the best
    point, better or not. N evaluations a step. Checked against the author's `SCA.m`. No departures.
    """

    def draw(self, key: Array, members: int, dimensions: int) -> SineCosineDraws:
        return SineCosineDraws(*random.uniform(key, (3, members, dimensions)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        u, s = self.draw(key, *state.x.shape), elapsed(state, problem, len(state.x))
        # A sine is a cosine a quarter turn late, which saves computing both.
        swing = jnp.cos(2 * jnp.pi * (u.angle - (u.sine < 0.5) / 4))
        distance = jnp.abs(2 * u.weight * state.best_x - state.x)
        return move_all(state, problem, state.x + 2 * (1 - s) * swing * distance)
