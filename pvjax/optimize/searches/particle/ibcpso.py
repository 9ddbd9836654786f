"""The particle swarm with an inverse barrier at the bounds."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.protocol import Problem, State
from pvjax.optimize.searches.particle.pso import ParticleState, ParticleSwarm
from pvjax.optimize.selection import Bests


@dataclass(frozen=True, kw_only=True)
class BarrierSwarm(ParticleSwarm):
    """Particle swarm with an inverse barrier (Soon and Low 2012, IEEE TPEL 27:3975).

    The particles rank points by the loss plus `barrier * sum(1 / z + 1 / (1 - z))`, where `z` is
    the place in the box from 0 to 1, and points outside are not evaluated. At most N evaluations a
    step. The result is the point of lowest plain loss. Reconstructed: the paper, which fits
    datasheet conditions and not curves, was not seen. The barrier's weight is ours, and so is the
    speed limit, without which the early swarm flies out of the box.

    Attributes:
        barrier: The weight, in the unit of the loss.
    """

    inertia: float = 0.9
    inertia_change: float = -0.5
    cognitive: float = 2.0
    social: float = 2.0
    speed_limit: float = 0.2
    bound_rule: str = "skip"
    barrier: float = 1e-7

    def init(self, key: Array, state: State, problem: Problem) -> State:
        memory = super().init(key, state, problem).extra
        return state._replace(extra=memory._replace(bests=Bests(*self._barred(state, problem))))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        bests = state.extra.bests.updated(*self._barred(state, problem))
        state, velocity = self.fly(key, state, problem, bests, bests.x[jnp.argmin(bests.f)])
        bests = bests.updated(*self._barred(state, problem))
        return state._replace(extra=ParticleState(velocity, bests))

    def _barred(self, state: State, problem: Problem) -> tuple[Array, Array]:
        """The population, and its losses with the barrier. A fixed variable adds nothing."""
        width = problem.high - problem.low
        z = (state.x - problem.low) / width
        barriers = jnp.where((z > 0) & (z < 1), self.barrier / (z * (1 - z)), jnp.inf)
        return state.x, state.f + jnp.sum(barriers, axis=1, where=width > 0)
