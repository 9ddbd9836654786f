"""Symbiotic organisms search."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import anywhere, coin, indices, ranks, sweep
from pvjax.optimize.protocol import Problem, Search, State


class SymbiosisDraws(NamedTuple):
    partners: Array  # one for each of the three phases
    benefit: Array  # 1 or 2, for each of the mutual pair
    strides: Array  # for the mutual pair and for commensalism
    mutated: Array  # the coordinates in which the parasite differs
    mutation: Array


@dataclass(frozen=True, kw_only=True)
class Symbiosis(Search):
    """Symbiotic organisms search (Cheng and Prayogo 2014, doi:10.1016/j.compstruc.2014.03.007).

    In turn, each organism meets three random partners. With the first, both try
    `x + u (g - I mean)`, I being 1 or 2. With the second it tries `x + (2u - 1)(g - x_j)`. The
    third is challenged by a copy of it with some coordinates redrawn. 4N evaluations a step.

    Checked against a copy of the authors' MATLAB program. As the "discrete" search of Bouali,
    Schulte and Mami (2019) it is a reconstruction: what they changed is not known to us.
    """

    def draw(self, key: Array, problem: Problem, organisms: int) -> SymbiosisDraws:
        k_partners, k_benefit, k_strides, k_count, k_axes, k_mutation = random.split(key, 6)
        dimensions = len(problem.low)
        offsets = 1 + indices(k_partners, (organisms, 3), organisms - 1)
        count = 1 + indices(k_count, (organisms, 1), dimensions)
        return SymbiosisDraws(
            (jnp.arange(organisms)[:, None] + offsets) % organisms,
            1 + coin(k_benefit, (organisms, 2, 1)),
            random.uniform(k_strides, (organisms, 3, dimensions)),
            ranks(random.uniform(k_axes, (organisms, dimensions))) < count,
            anywhere(k_mutation, problem, (organisms,)),
        )

    def step(self, key: Array, state: State, problem: Problem) -> State:
        def meet(state: State, i: Array, draws: SymbiosisDraws) -> State:
            mate, host, victim = draws.partners
            best, pair = state.best_x, jnp.stack([i, mate])
            gain = draws.strides[:2] * (best - draws.benefit * state.x[pair].mean(axis=0))
            state = problem.greedy(state, state.x[pair] + gain, member=pair)
            gain = (2 * draws.strides[2] - 1) * (best - state.x[host])
            state = problem.greedy(state, state.x[i] + gain, member=i)
            parasite = jnp.where(draws.mutated, draws.mutation, state.x[i])
            return problem.greedy(state, parasite, member=victim)

        return sweep(state, meet, self.draw(key, problem, len(state.x)))
