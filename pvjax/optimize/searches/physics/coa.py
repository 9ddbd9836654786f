"""Chaos optimisation, with chains that work alone or together."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import coin, logistic, others
from pvjax.optimize.protocol import Problem, Search, State


@dataclass(frozen=True, kw_only=True)
class Chaos(Search):
    """Chaos optimisation algorithm (Li and Jiang 1998, Cybern. Syst. 29:409), on N chains.

    Each coordinate of each chain follows its own logistic map. The first carrier wave spreads the
    maps over the box, and the second over a window about the chain's best point. N evaluations a
    step. Reconstructed: the two waves agree with a third-party Python version, but the length of
    the first and the geometric shrinking of the window are our choices.

    Attributes:
        first_wave: The share of the budget that is spent on the whole box.
        first_window: The window's width when the second wave begins, as a share of the box.
        last_window: Its width at the end.
        exchange: After each move a chain also takes coordinates from another, or a point between
            the two, which costs N more evaluations. This is the mutative-scale parallel form
            (Yuan, Xiang and He 2014), reconstructed from an outline.
    """

    first_wave: float = 0.2
    first_window: float = 0.5
    last_window: float = 1e-3
    exchange: bool = False

    def least_population(self, dimensions: int) -> int:
        return 2 if self.exchange else 1

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=random.uniform(key, state.x.shape))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        z, width = logistic(state.extra), problem.high - problem.low
        late = (problem.progress(state) - self.first_wave) / (1 - self.first_wave)
        window = self.first_window ** (1 - late) * self.last_window**late
        x = jnp.where(late < 0, problem.low + z * width, state.x + window * (z - 0.5) * width)
        state = problem.greedy(state._replace(extra=z), x)
        if not self.exchange:
            return state
        k_partner, k_merges, k_swapped, k_between = random.split(key, 4)
        (partner,) = others(k_partner, len(x), 1)
        between, swapped = random.uniform(k_between, (len(x), 1)), coin(k_swapped, x.shape)
        share = jnp.where(coin(k_merges, (len(x), 1)), between, swapped)
        return problem.greedy(state, state.x + share * (state.x[partner] - state.x))
