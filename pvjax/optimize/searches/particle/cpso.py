"""The particle swarm with a chaotic search when it stalls."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random

from pvjax.optimize.protocol import Problem, State, TracedInt
from pvjax.optimize.searches.particle.pso import ParticleSwarm
from pvjax.optimize.selection import Bests

# Keeps an orbit off the map's fixed points, and off the orbit that the last stall followed.
_JITTER = 1e-3


class ChaoticSwarmState(NamedTuple):
    velocity: Array
    bests: Bests
    steps: Array  # since the last new best point


@dataclass(frozen=True, kw_only=True)
class ChaoticSwarm(ParticleSwarm):
    """Chaos particle swarm (Huang et al. 2011).

    When the best loss stalls, the swarm waits for a step while N iterates of `z = 4 z (1 - z)` are
    tried, starting from the best point's place in the box. The best of them replaces the worst
    particle. N evaluations a step. Reconstructed: the paper was not seen, and the test for a stall,
    the length of the orbit and the particle replaced are our choices.

    Attributes:
        patience: Flights without a new best point that make a stall.
    """

    patience: TracedInt = 5

    def init(self, key: Array, state: State, problem: Problem) -> State:
        velocity, bests = super().init(key, state, problem).extra
        return state._replace(extra=ChaoticSwarmState(velocity, bests, jnp.zeros((), int)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_flight, k_orbit = random.split(key)
        old_velocity, bests, steps = state.extra
        bests, stalled = bests.updated(state.x, state.f), steps >= self.patience
        velocity = self.accelerate(k_flight, state, problem, bests, state.best_x)
        aim = jnp.where(stalled, _orbit(k_orbit, state, problem), state.x + velocity)
        after, velocity = self.land(state, problem, aim, velocity)

        lowest, worst = jnp.argmin(after.f), jnp.argmax(state.f)
        x = jnp.where(stalled, state.x.at[worst].set(after.x[lowest]), after.x)
        f = jnp.where(stalled, state.f.at[worst].set(after.f[lowest]), after.f)
        velocity, bests = jnp.where(stalled, old_velocity, velocity), bests.updated(x, f)
        steps = jnp.where(stalled | (after.best_f < state.best_f), 0, steps + 1)
        return after._replace(x=x, f=f, extra=ChaoticSwarmState(velocity, bests, steps))


def _orbit(key: Array, state: State, problem: Problem) -> Array:
    """One point a particle, along the logistic map's orbit from the best point."""
    width = problem.high - problem.low
    z = jnp.where(width > 0, (state.best_x - problem.low) / width, 0)
    z += _JITTER * (random.uniform(key, z.shape) - z)

    def iterate(z: Array, _: None) -> tuple[Array, Array]:
        z = 4 * z * (1 - z)
        return z, problem.low + z * width

    return lax.scan(iterate, z, length=len(state.x))[1]
