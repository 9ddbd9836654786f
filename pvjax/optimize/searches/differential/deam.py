"""Differential evolution with an electromagnetism-like mutation."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, nn, random

from pvjax.optimize.operators import others, shortfall
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.differential.de import cross

_STEEPNESS = 12  # of the sigmoid that turns a change in the loss into F and CR


class DeamState(NamedTuple):
    first_spread: Array
    last_best: Array


@dataclass(frozen=True, kw_only=True)
class ElectromagneticDifferential(Search):
    """Hybrid of differential evolution and electromagnetism, DEAM (Muhsen et al. 2015).

    Mutation is rand/1 while the population is spread out. After that a random member is drawn to
    or driven from two others, by their difference in loss. F and CR are 0.75 while the best loss
    stands still, and fall towards 0.5 when it drops. N evaluations a step; the papers have ten
    members for each dimension. Reconstructed from an outline. The same authors' DEIM is applied
    to two diodes; we know of no other difference, so it is an alias.

    Attributes:
        switch: The share of its first spread below which the population counts as gathered.
    """

    switch: float = 0.28
    population: int = 50
    bound_rule: str = "redraw"

    fewest_members = 4

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=DeamState(_spread(state.x), state.f.min()))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_rates, k_partners, k_cross = random.split(key, 3)
        x, best, memory = state.x, state.f.min(), state.extra
        change = jnp.where(best < memory.last_best, best - memory.last_best, 0)
        felt = _STEEPNESS * change * (1 - random.uniform(k_rates, (2, len(x), 1)))
        weight, crossover = (1 + nn.sigmoid(felt)) / 2

        a, b, c = others(k_partners, len(x), 3)
        gap = shortfall(state.f)[:, None]
        force = (x[b] - x[a]) * (gap[a] - gap[b]) + (x[c] - x[a]) * (gap[a] - gap[c])
        gathered = _spread(x) < self.switch * memory.first_spread
        mutant = x[a] + jnp.where(gathered, force, weight * (x[b] - x[c]))
        state = state._replace(extra=memory._replace(last_best=best))
        return problem.greedy(state, cross(k_cross, x, mutant, crossover))


def _spread(x: Array) -> Array:
    return jnp.sqrt(jnp.sum(jnp.var(x, axis=0)))
