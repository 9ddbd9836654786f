"""The bird mating optimizer and its simplified form."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random
from jax.typing import ArrayLike

from pvjax.optimize.operators import (
    anywhere,
    coin,
    headcount,
    indices,
    logistic,
    one_axis,
    order,
    ranks,
    roulette,
    two_different,
)
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import replace_rows

_MATES = 3  # of a polygynous or polyandrous bird


@dataclass(frozen=True, kw_only=True)
class BirdMating(Search):
    """Bird mating optimizer (Askarzadeh and Rezazadeh 2013, Sol. Energy 90:123).

    By rank, 5% of the birds breed alone, 5% are females with three mates, 50% males with one and
    30% males with three. The last 10% are replaced from a logistic map and then take one mate. A
    brood replaces its parent if it is better. 1.1 N evaluations a step. Reconstructed: the shares,
    the mating and the mutation agree with a third-party Python version, but the replacement, the
    lone breeding and the choice of a single mate by rank are unchecked.

    Attributes:
        first_weight: The factor on the way to a mate at the start.
        last_weight: The same at the end.
        mutation: The chance that one coordinate of a mated bird's brood is redrawn.
    """

    first_weight: float = 2.5
    last_weight: float = 0.25
    mutation: float = 0.1

    fewest_members = 5

    def init(self, key: Array, state: State, problem: Problem) -> State:
        birds, dimensions = state.x.shape
        return state._replace(extra=random.uniform(key, (headcount(0.1, birds), dimensions)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_mates, k_single, k_reach, k_mutated, k_axis, k_fresh, k_alone = random.split(key, 7)
        (birds, dimensions), progress = state.x.shape, problem.progress(state)
        alone, monogamous = headcount(0.05, birds), birds // 2
        females, rank, chaos = 2 * alone, jnp.arange(birds), logistic(state.extra)
        place, ranking, promiscuous = ranks(state.f), order(state.f), birds - len(chaos)
        state, x, f = problem.evaluate(state, problem.low + chaos * (problem.high - problem.low))
        state = replace_rows(state._replace(extra=chaos), ranking[promiscuous:], x, f)

        x, female = state.x[ranking], rank < females
        mates = indices(k_mates, (_MATES, birds), jnp.where(female, monogamous, females))
        mates += female * females
        single = ~female & ((rank < females + monogamous) | (rank >= promiscuous))
        favourite = roulette(random.uniform(k_single, (birds,)), females - rank[:females])
        # A bird that is its own mate adds nothing to the sum.
        mates = jnp.where(single, jnp.stack([favourite] + [rank] * (_MATES - 1)), mates)
        weight = self.first_weight + (self.last_weight - self.first_weight) * progress
        brood = x + weight * sum(random.uniform(k_reach, (_MATES, *x.shape)) * (x[mates] - x))

        mutated = coin(k_mutated, (birds, 1), self.mutation)
        mutated &= one_axis(k_axis, birds, dimensions)
        brood = jnp.where(mutated, anywhere(k_fresh, problem, (birds,)), brood)
        lone = _breed_alone(k_alone, x[:alone], 0.9 - 0.8 * progress, 0.001 + 0.009 * progress)
        return problem.greedy(state, brood.at[:alone].set(lone)[place])


@dataclass(frozen=True, kw_only=True)
class SimpleBirdMating(Search):
    """Simplified bird mating optimizer (Askarzadeh and Coelho 2015, Energy Convers. Manag. 89:608).

    The best tenth of the birds are females and breed alone. The next seven tenths mate with one of
    them, and the rest with two. It has no settings. N evaluations a step. Checked against the
    paper, which leaves open whether a brood draws once or for each coordinate: we draw for each.
    One departure: there are at least two females.
    """

    fewest_members = 3

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_first, k_second, k_reach, k_alone = random.split(key, 4)
        x, place, birds = state.x[order(state.f)], ranks(state.f), len(state.x)
        females = headcount(0.1, birds, least=2)
        first, second = two_different(k_first, k_second, birds, females)
        twice = jnp.arange(birds)[:, None] >= females + headcount(0.7, birds)
        u, v = random.uniform(k_reach, (2, *x.shape))
        brood = x + u * (x[first] - x) + twice * v * (x[second] - x)
        lone = _breed_alone(k_alone, x[:females], 0.5, 0.1 * u[:females])
        return problem.greedy(state, brood.at[:females].set(lone)[place])


def _breed_alone(key: Array, x: Array, chance: ArrayLike, reach: ArrayLike) -> Array:
    """Parthenogenesis: each coordinate, with `chance`, changes by up to `reach` of itself."""
    changes, u, v = random.uniform(key, (3, *x.shape))
    return x * (1 + (changes < chance) * reach * (u - v))
