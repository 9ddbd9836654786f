"""The modified particle swarm, which also mutates its best point."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.protocol import Problem, State
from pvjax.optimize.searches.particle.pso import ParticleSwarm
from pvjax.optimize.selection import Bests

_MUTANTS, _EXPECTED_SUCCESSES = 5, 2


class MutatingSwarmState(NamedTuple):
    velocity: Array
    bests: Bests
    width: Array


@dataclass(frozen=True, kw_only=True)
class MutatingSwarm(ParticleSwarm):
    """Modified particle swarm (Hamid, Rahim and Selvaraj 2016, after Fan and Zahara 2007).

    The inertia is uniform on [0.5, 1]. After each flight, five Gaussian mutants of the best point
    are tried; their width grows if more than two beat it and shrinks if fewer do. N + 5 evaluations
    a step. Reconstructed: neither paper was seen, and the first width is our choice.

    Attributes:
        mutation_width: The first standard deviation, as a share of the box.
        mutation_shrink: The factor by which the width shrinks, and whose inverse widens it.
    """

    inertia: float = 0.5
    inertia_change: float = 0.5
    inertia_rule: Literal["linear", "random", "adaptive"] = "random"
    cognitive: float = 2.0
    social: float = 2.0
    mutation_width: float = 0.1
    mutation_shrink: float = 0.85

    def init(self, key: Array, state: State, problem: Problem) -> State:
        velocity, bests = super().init(key, state, problem).extra
        width = jnp.asarray(self.mutation_width, state.x.dtype)
        return state._replace(extra=MutatingSwarmState(velocity, bests, width))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_flight, k_mutants = random.split(key)
        width = state.extra.width
        state = super().step(k_flight, state, problem)
        best_x, best_f = state.best_x, state.best_f
        noise = random.normal(k_mutants, (_MUTANTS, len(best_x))) * (problem.high - problem.low)
        state, _, f = problem.evaluate(state, best_x + width * noise, parent=best_x)
        width *= self.mutation_shrink ** jnp.sign(_EXPECTED_SUCCESSES - jnp.sum(f < best_f))
        velocity, bests = state.extra
        return state._replace(extra=MutatingSwarmState(velocity, bests, width))
