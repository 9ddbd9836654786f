"""Independent particle swarms, and the centre of their answers."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.operators import ranks
from pvjax.optimize.protocol import Problem, State
from pvjax.optimize.searches.particle.pso import ParticleState, ParticleSwarm
from pvjax.optimize.selection import Bests


@dataclass(frozen=True, kw_only=True)
class ClusteredSwarms(ParticleSwarm):
    """Particle swarms with cluster analysis (Sandrolini, Artioli and Reggiani 2010).

    Appl. Energy 87:442. The population is dealt into swarms that never hear of each other. After
    each flight the centre of the largest cluster of their answers is evaluated too: N + 1
    evaluations a step. Reconstructed from an outline, and the way of clustering is ours. The paper
    reports the centre and its spread; here the centre is the result only if no point beats it.

    Attributes:
        swarms: How many share the population.
    """

    population: int = 60
    swarms: int = 6

    def least_population(self, dimensions: int) -> int:
        return 2 * self.swarms

    def step(self, key: Array, state: State, problem: Problem) -> State:
        swarm = jnp.arange(len(state.x)) % self.swarms
        bests = state.extra.bests.updated(state.x, state.f)
        state, velocity = self.fly(key, state, problem, bests, self._answers(bests, swarm).x[swarm])
        bests = bests.updated(state.x, state.f)
        state, _, _ = problem.evaluate(state, dominant_centre(self._answers(bests, swarm)))
        return state._replace(extra=ParticleState(velocity, bests))

    def _answers(self, bests: Bests, swarm: Array) -> Bests:
        """The best point of each swarm."""
        # Finite, so that a swarm with no loss yet still picks one of its own.
        losses = jnp.minimum(bests.f, jnp.finfo(bests.f.dtype).max)
        mine = swarm == jnp.arange(self.swarms)[:, None]
        leaders = jnp.argmin(jnp.where(mine, losses, jnp.inf), axis=1)
        return Bests(bests.x[leaders], bests.f[leaders])


def dominant_centre(answers: Bests) -> Array:
    """The mean of the largest cluster among the better two thirds of the answers.

    A cluster is an answer with those within one standard deviation of it, as a root mean square
    over the coordinates. Of equal clusters, the one around the lowest loss wins.
    """
    count, rank = len(answers.f), ranks(answers.f)
    kept = rank < count - count // 3
    spread = jnp.std(answers.x, axis=0, where=kept[:, None])
    apart = (answers.x[:, None] - answers.x) / jnp.where(spread > 0, spread, 1)
    near = kept & kept[:, None] & (jnp.mean(apart**2, axis=2) <= 1)
    cluster = near[jnp.argmax(near.sum(axis=1) * count - rank)]
    return jnp.mean(answers.x, axis=0, where=cluster[:, None])
