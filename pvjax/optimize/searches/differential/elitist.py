"""Differential evolution in which parents and trials compete all together."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import order, others, ranks
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.differential.de import cross


@dataclass(frozen=True, kw_only=True)
class ElitistDifferential(Search):
    """Improved differential evolution of Vo-Duy et al. 2016 (Compos. Struct. 147:42).

    Mutation is rand/1 until the mean loss is close to the best, and then current-to-best/1. The
    best N of parents and trials survive. N evaluations a step. Reconstructed from an outline; so
    are the threshold and the ranges from which each member draws F (0.4 to 1) and CR (0.7 to 1).

    Attributes:
        switch: How close the mean loss must be to the best, as a share of the best.
    """

    switch: float = 1e-3
    bound_rule: str = "reflect"

    fewest_members = 4

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_weight, k_rate, k_partners, k_cross = random.split(key, 4)
        x, best = state.x, jnp.argmin(state.f)
        weight = random.uniform(k_weight, (len(x), 1), minval=0.4)
        crossover = random.uniform(k_rate, (len(x), 1), minval=0.7)
        a, b, c = others(k_partners, len(x), 3)
        close = state.f.mean() - state.f[best] <= self.switch * jnp.abs(state.f[best])
        mutant = jnp.where(close, x + weight * (x[best] - x), x[a]) + weight * (x[b] - x[c])
        state, trial, f = problem.evaluate(state, cross(k_cross, x, mutant, crossover))
        # The k-th best trial challenges the k-th worst parent, so survivors keep their rows.
        rival = order(f)[len(x) - 1 - ranks(state.f)]
        won = f[rival] < state.f
        x = jnp.where(won[:, None], trial[rival], x)
        return state._replace(x=x, f=jnp.minimum(f[rival], state.f))
