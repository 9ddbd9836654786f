"""Improved free search differential evolution."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import indices, order, others
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import replace_rows


@dataclass(frozen=True, kw_only=True)
class FreeSearchDifferential(Search):
    """Improved free search differential evolution (Ayala et al. 2015, Energy 93:1515).

    Each member tries a difference, scaled by a normal draw, about a member of the better half.
    The worse half then move to their opposites within the population's extent, and the best tries
    a normal step as wide as the better half. N + N // 2 + 1 evaluations a step. Reconstructed from
    an outline: the halves and the width of that step are our choices.
    """

    fewest_members = 3

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_base, k_partners, k_normal = random.split(key, 3)
        x, members = state.x, len(state.x)
        good = members - members // 2
        normal = random.normal(k_normal, (members + 1, x.shape[1]))
        base = order(state.f)[indices(k_base, (members,), good)]
        plus, minus = others(k_partners, members, 2)
        state = problem.greedy(state, x[base] + normal[1:] * (x[plus] - x[minus]))

        x, ranking = state.x, order(state.f)
        local = x[ranking[0]] + normal[0] * jnp.std(x[ranking[:good]], axis=0)
        opposites = x.min(axis=0) + x.max(axis=0) - x[ranking[good:]]
        rows = jnp.concatenate([ranking[:1], ranking[good:]])
        state, new, f = problem.evaluate(state, jnp.vstack([local, opposites]), parent=x[rows])
        f = f.at[0].set(jnp.where(f[0] < state.f.min(), f[0], jnp.inf))  # the best moves only down
        return replace_rows(state, rows, new, f)
