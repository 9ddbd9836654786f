"""Flower pollination, plain and with bees."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import anywhere, coin, levy, sweep, two_different
from pvjax.optimize.protocol import Problem, Search, State, TracedInt
from pvjax.optimize.searches.bees.abc import scout, visit, without_failures


class Pollen(NamedTuple):
    """A move: `pull (g - x) + mix (x[first] - x[second])`."""

    pull: Array
    mix: Array
    first: Array
    second: Array


@dataclass(frozen=True, kw_only=True)
class FlowerPollination(Search):
    """Flower pollination algorithm (Yang 2012, doi:10.1007/978-3-642-32894-7_27).

    In turn, each flower tries a global move, `x + gamma Levy (g - x)`, or a local one,
    `x + u (x_a - x_b)`. N evaluations a step. Checked against copies of the author's `fpa_demo.m`,
    in which the switch probability of 0.8 is that of the local move. Departures from it: the local
    move starts from the flower, not from its last rejected trial, and a tie is rejected.

    Attributes:
        global_chance: The chance of the global move.
        levy_scale: gamma.
    """

    global_chance: float = 0.2
    levy_scale: float = 0.01

    def local_pull(self, key: Array, flowers: int) -> Array:
        """The pull to the best point in a local move."""
        return jnp.zeros((flowers, 1))

    def draw(self, key: Array, flowers: int, dimensions: int) -> Pollen:
        k_far, k_levy, k_pull, k_mix, k_first, k_second = random.split(key, 6)
        far = coin(k_far, (flowers, 1), self.global_chance)
        flight = self.levy_scale * levy(k_levy, (flowers, dimensions))
        first, second = two_different(k_first, k_second, flowers, flowers)
        mix = jnp.where(far, 0, random.uniform(k_mix, (flowers, 1)))
        return Pollen(jnp.where(far, flight, self.local_pull(k_pull, flowers)), mix, first, second)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        def pollinate(state: State, i: Array, pollen: Pollen) -> State:
            return problem.greedy(state, _carried(state, i, pollen), member=i)

        return sweep(state, pollinate, self.draw(key, *state.x.shape))


@dataclass(frozen=True, kw_only=True)
class BeePollination(FlowerPollination):
    """Bee pollinator flower pollination (Ram, Babu, Dragicevic and Rajasekar 2017).

    Flower pollination whose local move gains `u (g - x)`, and in which a scout redraws a flower
    that fails too often. N evaluations a step, and one for a scout. Reconstructed from an outline:
    the paper was not seen.

    Attributes:
        limit: The failures in a row beyond which a flower is redrawn; 0 means N D.
    """

    limit: TracedInt = 0

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return without_failures(state)

    def local_pull(self, key: Array, flowers: int) -> Array:
        return random.uniform(key, (flowers, 1))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        def pollinate(state: State, i: Array, pollen: Pollen) -> State:
            return visit(state, problem, i, _carried(state, i, pollen))

        k_pollen, k_scout = random.split(key)
        state = sweep(state, pollinate, self.draw(k_pollen, *state.x.shape))
        return scout(state, problem, self.limit, anywhere(k_scout, problem, (1,)))


def _carried(state: State, i: Array, pollen: Pollen) -> Array:
    x = state.x
    mixed = pollen.mix * (x[pollen.first] - x[pollen.second])
    return x[i] + pollen.pull * (state.best_x - x[i]) + mixed
