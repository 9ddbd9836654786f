"""The quantum-behaved particle swarm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import Bests


class QuantumDraws(NamedTuple):
    blend: Array
    distance: Array
    sign: Array


@dataclass(frozen=True, kw_only=True)
class QuantumSwarm(Search):
    """Quantum-behaved particle swarm (Sun, Feng and Xu 2004; for PV, Muralidharan 2017).

    No velocity: each coordinate is drawn from a Laplace distribution about a point between the
    particle's best and the swarm's, as wide as the particle is far from the mean personal best. N
    evaluations a step. The move was checked against omelet25/ParticleSwarmOptimization and FEALPy,
    and the schedule against the version of FEALPy that has these constants. No known departures.

    Attributes:
        contraction: Beta, the factor on that width, at the start of the run.
        contraction_change: What is added to it, evenly over the run.
    """

    contraction: float = 1.0
    contraction_change: float = -0.5

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=Bests(state.x, state.f))

    def draw(self, key: Array, particles: int, dimensions: int) -> QuantumDraws:
        return QuantumDraws(*random.uniform(key, (3, particles, dimensions)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        u, bests = self.draw(key, *state.x.shape), state.extra.updated(state.x, state.f)
        contraction = self.contraction + problem.progress(state) * self.contraction_change
        centre = u.blend * bests.x + (1 - u.blend) * state.best_x
        width = contraction * jnp.abs(bests.x.mean(axis=0) - state.x)
        offset = jnp.where(u.sign < 0.5, width, -width) * jnp.log(1 - u.distance)
        state, x, f = problem.evaluate(state, centre + offset)
        return state._replace(x=x, f=f, extra=bests.updated(x, f))
