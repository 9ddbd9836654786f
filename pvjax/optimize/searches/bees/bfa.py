"""Bacterial foraging."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import anywhere, coin, order, ranks
from pvjax.optimize.protocol import Problem, Search, State, TracedInt
from pvjax.optimize.selection import replace_where


class BacteriaState(NamedTuple):
    heading: Array
    swims: Array  # left in each bacterium's present run
    tumbles: Array  # made in this generation
    health: Array  # the sum of the losses at which its runs ended
    dispersed: Array  # whose next move is to a uniform point
    generation: Array


@dataclass(frozen=True, kw_only=True)
class BacterialForaging(Search):
    """Bacterial foraging (Passino 2002, doi:10.1109/MCS.2002.1004010).

    A bacterium tumbles, moving one stride in a random direction, and swims on while its loss falls.
    When all have made their tumbles, the half with the lower sum of losses replaces the other.
    Every few generations some are dispersed. Within a generation bacteria are independent, so a
    step is one stride of each that has any left: at most N evaluations.

    Checked against an adapted copy of the author's MATLAB program, in its mode without attraction
    between cells. The stride and the tumbles depend on the problem there; the defaults are ours.

    Attributes:
        stride: The length of a move, as a share of the box.
        swims: The most moves that follow a tumble.
        tumbles: The tumbles of each bacterium in a generation.
        generations: The generations between dispersals.
        dispersal: The chance that a bacterium is then moved to a uniform point.
    """

    stride: float = 0.01
    swims: TracedInt = 4
    tumbles: TracedInt = 10
    generations: TracedInt = 4
    dispersal: float = 0.25

    def init(self, key: Array, state: State, problem: Problem) -> State:
        none = jnp.zeros(len(state.x), int)
        heading, dispersed, generation = jnp.zeros_like(state.x), none > 0, jnp.zeros((), int)
        memory = BacteriaState(heading, none, none, state.f, dispersed, generation)
        return state._replace(extra=memory)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_heading, k_landing, k_dispersal = random.split(key, 3)
        heading, swims, tumbles, health, dispersed, generation = state.extra
        tumbling = ~dispersed & (swims == 0) & (tumbles < self.tumbles)
        moving = dispersed | tumbling | (swims > 0)
        turn = random.uniform(k_heading, state.x.shape, minval=-1)
        turn /= jnp.linalg.norm(turn, axis=1, keepdims=True)
        heading = jnp.where(tumbling[:, None], turn, heading)

        aim = state.x + self.stride * heading * (problem.high - problem.low)
        aim = jnp.where(dispersed[:, None], anywhere(k_landing, problem, (len(aim),)), aim)
        state, x, f = problem.evaluate(state, aim, moving)
        swims = jnp.where(~dispersed & (f < state.f), jnp.where(tumbling, self.swims, swims - 1), 0)
        health += jnp.where(moving & (swims == 0), f, 0)
        tumbles += tumbling
        memory = BacteriaState(heading, swims, tumbles, health, jnp.zeros_like(moving), generation)
        state = replace_where(state, moving, x, f)
        return self._reproduce(k_dispersal, state._replace(extra=memory))

    def _reproduce(self, key: Array, state: State) -> State:
        """Begin the next generation, if this one is over."""
        memory, bacteria = state.extra, len(state.x)
        over = jnp.all((memory.tumbles >= self.tumbles) & (memory.swims == 0))
        surplus = ranks(memory.health) - (bacteria - bacteria // 2)
        mother = jnp.where(
            over & (surplus >= 0), order(memory.health)[surplus], jnp.arange(bacteria)
        )
        generation = memory.generation + over
        due = over & (generation % self.generations == 0)
        dispersed = due & coin(key, (bacteria,), self.dispersal)
        memory = memory._replace(
            tumbles=jnp.where(over, 0, memory.tumbles),
            health=jnp.where(over, jnp.where(dispersed, 0, state.f[mother]), memory.health),
            dispersed=dispersed,
            generation=generation,
        )
        return state._replace(x=state.x[mother], f=state.f[mother], extra=memory)
