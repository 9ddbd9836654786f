"""Differential evolution whose settings compete."""

from dataclasses import dataclass
from itertools import product

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import others, roulette
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.differential.de import cross

# (best/2 rather than rand/1, F, CR)
SETTINGS = tuple(product((0.0, 1.0), (0.5, 0.8, 1.0), (0.0, 0.5, 1.0)))
_HEAD_START = 2  # successes with which every setting is credited
_LEAST_CHANCE = 1 / (5 * len(SETTINGS))


@dataclass(frozen=True, kw_only=True)
class CompetitiveDifferential(Search):
    """Competitive differential evolution (Tvrdik and Krivy 2015, Appl. Soft Comput. 35:502).

    Each trial uses one of 18 settings, chosen by its successes so far. The counts start again when
    a setting has become too unlikely. N evaluations a step. The paper solves clustering problems;
    its k-means step has no meaning here and is left out. Reconstructed: the competition agrees
    with A. Zuend's Fortran version of Tvrdik's 2006 rule, and like it counts once a generation,
    but the 18 settings and the least chance are unchecked.
    """

    bound_rule: str = "reflect"

    fewest_members = 5

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=jnp.full(len(SETTINGS), _HEAD_START, int))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_setting, k_partners, k_cross = random.split(key, 3)
        x = state.x
        chosen = roulette(random.uniform(k_setting, (len(x),)), state.extra)
        from_best, weight, crossover = jnp.array(SETTINGS)[chosen].T[..., None]
        a, b, c, d = (x[partner] for partner in others(k_partners, len(x), 4))
        base = jnp.where(from_best, x[jnp.argmin(state.f)] + weight * (c - d), c)
        after = problem.greedy(state, cross(k_cross, x, base + weight * (a - b), crossover))
        won = (after.f < state.f) & (chosen == jnp.arange(len(SETTINGS))[:, None])
        credit = state.extra + won.sum(axis=1)
        lopsided = credit.min() < _LEAST_CHANCE * credit.sum()
        return after._replace(extra=jnp.where(lopsided, _HEAD_START, credit))
