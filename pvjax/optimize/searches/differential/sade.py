"""Differential evolution that learns which of four strategies to use."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import others, ranks, roulette
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.differential.de import cross

_STRATEGIES = 4
_BINS = 50  # of CR. A histogram gives the median without a sort.
_LEAST_RATE = 0.01  # added to each success rate, so that no strategy dies out


class SadeState(NamedTuple):
    tally: Array  # [strategy, bin]: recent successes by their CR, and in a last bin the failures
    cells: Array  # [generation, member]: where in the flat tally each recent trial was counted
    generation: Array


@dataclass(frozen=True, kw_only=True)
class SelfAdaptive(Search):
    """Self-adaptive differential evolution, SaDE (Qin, Huang and Suganthan 2009).

    doi:10.1109/TEVC.2008.927706. Members are dealt among rand/1/bin, rand-to-best/2/bin,
    rand/2/bin and current-to-rand/1 by the recent success of each, and draw CR about the median of
    their strategy's successes. N evaluations a step. Checked against a copy of the authors' MATLAB
    code. Departures: the median is read from bins 0.02 wide, a trial that only ties is rejected,
    and partners are drawn for each member where that code rotates one permutation.

    Attributes:
        learning_period: The generations that are remembered. Nothing adapts until they have passed.
    """

    learning_period: int = 50
    bound_rule: str = "redraw"

    fewest_members = 6

    def init(self, key: Array, state: State, problem: Problem) -> State:
        tally = jnp.zeros((_STRATEGIES, _BINS + 1), jnp.int32)
        cells = jnp.full((max(self.learning_period, 1), len(state.x)), tally.size, jnp.int16)
        return state._replace(extra=SadeState(tally, cells, jnp.zeros((), int)))

    def lessons(self, key: Array, memory: SadeState) -> tuple[Array, Array]:
        """Each strategy's odds, and the centre of its CR: a random one if it has had no success."""
        below = jnp.cumsum(memory.tally[:, :-1], axis=1)
        wins, losses = below[:, -1], memory.tally[:, -1]
        odds = wins / jnp.maximum(wins + losses, 1) + _LEAST_RATE
        median = (jnp.sum(2 * below < wins[:, None], axis=1) + 0.5) / _BINS
        centre = jnp.where(wins > 0, median, random.uniform(key, wins.shape))
        ready = memory.generation >= self.learning_period
        return jnp.where(ready, odds, 1), jnp.where(ready, centre, 0.5)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_centre, k_deal, k_shared, k_rate, k_weight, k_partners, k_cross = random.split(key, 7)
        x, members = state.x, len(state.x)
        odds, centres = self.lessons(k_centre, state.extra)
        offset, reach = random.uniform(k_shared, (2,))
        # Stochastic universal sampling: evenly spaced pointers, dealt in a random order.
        strategy = roulette((ranks(random.uniform(k_deal, (members,))) + offset) / members, odds)
        centre, kind = centres[strategy], strategy[:, None]
        rate = centre + 0.1 * random.truncated_normal(k_rate, -centre / 0.1, (1 - centre) / 0.1)
        weight = 0.5 + 0.3 * random.normal(k_weight, (members, 1))

        a, b, c, d, e = (x[partner] for partner in others(k_partners, members, 5))
        to_best = x + weight * (x[jnp.argmin(state.f)] - x)
        base = jnp.where(kind == 1, to_best, jnp.where(kind == 3, x + reach * (a - x), a))
        mutant = base + weight * (b - c + ((kind == 1) | (kind == 2)) * (d - e))
        trial = cross(k_cross, x, mutant, jnp.where(kind == 3, 1, rate[:, None]))
        after = problem.greedy(state, trial)
        return after._replace(extra=record(state.extra, strategy, rate, after.f < state.f))


def record(memory: SadeState, strategy: Array, rate: Array, won: Array) -> SadeState:
    """Count a generation's trials in place of the oldest generation's."""
    column = jnp.where(won, jnp.minimum((rate * _BINS).astype(int), _BINS - 1), _BINS)
    cells = (strategy * (_BINS + 1) + column).astype(memory.cells.dtype)
    oldest = memory.generation % len(memory.cells)
    tally = memory.tally.ravel().at[cells].add(1).at[memory.cells[oldest]].add(-1, mode="drop")
    return SadeState(
        tally.reshape(memory.tally.shape), memory.cells.at[oldest].set(cells), memory.generation + 1
    )
