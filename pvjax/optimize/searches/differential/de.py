"""Classic differential evolution."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import binomial_mask, others
from pvjax.optimize.protocol import Problem, Search, State


@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(Search):
    """Differential evolution, rand/1/bin (Storn and Price 1997, doi:10.1023/A:1008202821328).

    N evaluations a step, generation by generation. A trial that only ties is rejected.

    Attributes:
        weight: F, the factor on the difference of two members.
        crossover: CR, the chance that a coordinate comes from the mutant.
    """

    weight: float = 0.5
    crossover: float = 0.9
    bound_rule: str = "midpoint"

    def least_population(self, dimensions: int) -> int:
        return 4

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_partners, k_cross = random.split(key)
        x = state.x
        base, plus, minus = others(k_partners, len(x), 3)
        mutant = x[base] + self.weight * (x[plus] - x[minus])
        crossed = binomial_mask(k_cross, (len(x), x.shape[1]), self.crossover)
        return problem.greedy(state, jnp.where(crossed, mutant, x))
