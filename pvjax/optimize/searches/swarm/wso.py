"""The white shark optimiser."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.particle.pso import ParticleState
from pvjax.optimize.searches.swarm.moves import elapsed, follow, pick, ramp, side, uniforms
from pvjax.optimize.selection import Bests, move_all

# The constants of the authors' program.
_TAU = 4.11
_CONSTRICTION = 2 / abs(2 - _TAU - (_TAU**2 - 4 * _TAU) ** 0.5)
_FREQUENCY = 0.07 + (0.75 - 0.07) / (0.75 + 0.07)


class SharkDraws(NamedTuple):
    guide: Array
    pull: Array
    rest: Array
    school: Array
    distance: Array
    sign: Array
    shrink: Array


@dataclass(frozen=True, kw_only=True)
class WhiteSharks(Search):
    """White shark optimiser (Braik et al. 2022, doi:10.1016/j.knosys.2022.108457).

    Each shark is drawn to the personal best of a random one. Sharks outside the box swim on
    unevaluated, so a step takes at most N evaluations. Checked against the authors' `WSO.m`, whose
    active velocity rule is followed. Departures: the schedules count N evaluations as an iteration,
    however many steps those take, and the rare schooling move uses the true best point, where the
    program by a slip uses the personal best of the shark that was best at the start.
    """

    bound_rule: str = "skip"

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=ParticleState(jnp.zeros_like(state.x), Bests(state.x, state.f)))

    def draw(self, key: Array, sharks: int, dimensions: int) -> SharkDraws:
        one, each = (sharks,), (sharks, dimensions)
        return SharkDraws(*uniforms(key, one, (4, sharks), one, each, (2, *each), each, each))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        x, sharks = state.x, len(state.x)
        u, bests = self.draw(key, *x.shape), state.extra.bests.updated(x, state.f)
        pull = jnp.abs(2 * u.pull[0] - u.pull[1] - u.pull[2]) / (1 + 2 * u.pull[3])
        chase = pull[:, None] * (bests.x[pick(u.guide, sharks)] - x)
        velocity = _CONSTRICTION * state.extra.velocity + chase
        rests = u.rest[:, None] < 1 / (6.25 + ramp(state, problem, sharks))
        x = jnp.where(rests, jnp.clip(x, problem.low, problem.high), x + velocity / _FREQUENCY)

        schools = u.school < -jnp.expm1(-0.0005 * elapsed(state, problem, sharks))
        distance = u.distance[0] * u.distance[1] * jnp.abs(state.best_x - x)
        near_best = state.best_x + side(u.sign) * distance
        own, ahead = (u.shrink / 2).at[0].set(1), (u.shrink / 2).at[0].set(0)
        x = follow(x[0], jnp.where(schools, own * near_best, x), jnp.where(schools, ahead, 0))

        state = move_all(state, problem, x)
        return state._replace(extra=ParticleState(velocity, bests.updated(state.x, state.f)))
