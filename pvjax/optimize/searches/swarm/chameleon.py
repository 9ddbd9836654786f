"""The chameleon swarm algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.operators import clock
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import about_best, elapsed, pick, ramp, uniforms
from pvjax.optimize.selection import Bests, move_all


class ChameleonState(NamedTuple):
    velocity: Array
    last_square: Array  # of the velocity; zero at the start, though the velocity is not
    bests: Bests


class ChameleonDraws(NamedTuple):
    guide: Array
    sees: Array
    pulls: Array
    point: Array
    sign: Array


@dataclass(frozen=True, kw_only=True)
class Chameleons(Search):
    """Chameleon swarm algorithm (Braik 2021, doi:10.1016/j.eswa.2021.114685); Li's CSA.

    A move towards personal bests or about the best point, then a strike set by a velocity. N
    evaluations a step. Checked against the author's `Chameleon.m`, in which the paper's rotation of
    the eyes is switched off, as it is here. The first strike divides by zero and so puts the whole
    swarm on the upper corner. Here it overshoots by the width of the box and not by infinity, which
    is the same after clipping.
    """

    def init(self, key: Array, state: State, problem: Problem) -> State:
        memory = ChameleonState(0.1 * state.x, jnp.zeros_like(state.x), Bests(state.x, state.f))
        return state._replace(extra=memory)

    def draw(self, key: Array, members: int, dimensions: int) -> ChameleonDraws:
        each = (members, dimensions)
        return ChameleonDraws(*uniforms(key, (members,), (members, 1), (4, members, 1), each, each))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        x, best, members = state.x, state.best_x, len(state.x)
        u, bests = self.draw(key, *x.shape), state.extra.bests.updated(x, state.f)
        t, s = clock(state, problem, members)[0], elapsed(state, problem, members)
        own, social = 2 * jnp.exp(-2 * s**2), 2 / (1 + ramp(state, problem, members))

        guide = bests.x[pick(u.guide, members)]
        stalk = x + own * u.pulls[0] * (guide - x) + social * u.pulls[1] * (best - x)
        roam = about_best(state, problem, 2 * jnp.exp(-((4 * s) ** 3)), u.point, u.sign)
        x = jnp.where(u.sees >= 0.1, stalk, roam)

        velocity = (1 - s) ** jnp.sqrt(s) * state.extra.velocity
        velocity += own * u.pulls[2] * (bests.x - x) + social * u.pulls[3] * (best - x)
        strike = (velocity**2 - state.extra.last_square) / (2 * 2590 * (1 - 1 / t))
        x = jnp.where(t > 1, x + strike, 2 * problem.high - problem.low)

        state = move_all(state, problem, x)
        memory = ChameleonState(velocity, velocity**2, bests.updated(state.x, state.f))
        return state._replace(extra=memory)
