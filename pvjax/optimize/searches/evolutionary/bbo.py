"""Biogeography-based optimization, plain and with mutation strategies."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import anywhere, coin, headcount, logistic, others, ranks, roulette
from pvjax.optimize.protocol import Problem, Search, State, StaticFloat
from pvjax.optimize.selection import next_generation, replace_rows


@dataclass(frozen=True, kw_only=True)
class Biogeography(Search):
    """Biogeography-based optimization (Simon 2008, doi:10.1109/TEVC.2008.919004).

    Coordinates migrate from good habitats to poor ones, at rates that are linear in rank. N
    evaluations a step. Migration and mutation are checked against mealpy's `OriginalBBO`. Unlike
    there, habitats are ranked every generation and a new one need not beat the old.

    Attributes:
        mutation: The chance that a coordinate is redrawn.
        elites: The best habitats, which survive in place of the worst new ones.
    """

    mutation: float = 0.01
    elites: int = 2

    def least_population(self, dimensions: int) -> int:
        return max(self.elites + 1, 2)

    def migrate(self, key: Array, state: State, problem: Problem, native: Array) -> Array:
        """The new habitats. A coordinate that neither immigrates nor mutates is `native`'s."""
        k_arrives, k_donor, k_mutated, k_fresh = random.split(key, 4)
        x = state.x
        immigration = (ranks(state.f) + 1) / (len(x) + 1)
        donor = roulette(random.uniform(k_donor, x.shape), 1 - immigration)
        arrives = coin(k_arrives, x.shape, immigration[:, None])
        new = jnp.where(arrives, jnp.take_along_axis(x, donor, axis=0), native)
        mutated = coin(k_mutated, x.shape, self.mutation)
        return jnp.where(mutated, anywhere(k_fresh, problem, (len(x),)), new)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        habitats = self.migrate(key, state, problem, state.x)
        return next_generation(state, problem, habitats, self.elites)


@dataclass(frozen=True, kw_only=True)
class MutatingBiogeography(Biogeography):
    """Biogeography-based optimization with mutation strategies (Niu, Zhang and Li 2014).

    A coordinate that does not immigrate takes a differential step, and chaotic trials about the
    best habitat follow each generation. N evaluations a step, and the trials. Reconstructed from
    an outline: the constants are ours, as is the trials' reach of one standard deviation.

    Attributes:
        pull: The share of the way to the best habitat that the differential step goes.
        weight: Its factor on the difference of two habitats.
        trials: The chaotic trials, as a share of the population.
    """

    pull: float = 0.5
    weight: float = 0.5
    trials: StaticFloat = 0.1

    def least_population(self, dimensions: int) -> int:
        return max(self.elites + 1, 3)

    def init(self, key: Array, state: State, problem: Problem) -> State:
        members, dimensions = state.x.shape
        chaos = random.uniform(key, (headcount(self.trials, members), dimensions))
        return state._replace(extra=chaos)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_partners, k_migration = random.split(key)
        x = state.x
        plus, minus = others(k_partners, len(x), 2)
        native = x + self.pull * (x[jnp.argmin(state.f)] - x) + self.weight * (x[plus] - x[minus])
        habitats = self.migrate(k_migration, state, problem, native)
        state = next_generation(state, problem, habitats, self.elites)

        best, chaos = jnp.argmin(state.f), logistic(state.extra)
        trials = state.x[best] + (2 * chaos - 1) * jnp.std(state.x, axis=0)
        state, trials, f = problem.evaluate(state, trials, parent=state.x[best])
        gain = jnp.where(f.min() < state.f[best], f.min(), jnp.inf)
        return replace_rows(state._replace(extra=chaos), best, trials[jnp.argmin(f)], gain)
