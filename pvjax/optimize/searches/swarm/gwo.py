"""The grey wolf optimiser."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import Leaders, elapsed
from pvjax.optimize.selection import move_all


class WolfDraws(NamedTuple):
    """Draws for each leader, wolf and coordinate."""

    stride: Array
    weight: Array


def encircle(leaders: Leaders, x: Array, s: Array, u: WolfDraws) -> Array:
    """The mean of one move about each of the three leaders, at the share `s` of the run."""
    lead = leaders.x[:, None]
    moves = lead - 2 * (1 - s) * (2 * u.stride - 1) * jnp.abs(2 * u.weight * lead - x)
    return (moves[0] + moves[1] + moves[2]) / 3


@dataclass(frozen=True, kw_only=True)
class GreyWolves(Search):
    """Grey wolf optimiser (Mirjalili, Mirjalili and Lewis 2014).

    doi:10.1016/j.advengsoft.2013.12.007. Every wolf moves about three leaders, better or not. N
    evaluations a step. Checked against the authors' `GWO.m`. One departure: a leader's place that
    nobody has taken yet stands at the best point, not at the origin.
    """

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=Leaders.vacant(state, 3))

    def draw(self, key: Array, wolves: int, dimensions: int) -> WolfDraws:
        return WolfDraws(*random.uniform(key, (2, 3, wolves, dimensions)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        leaders, s = state.extra.updated(state), elapsed(state, problem, len(state.x), first=0)
        x = encircle(leaders, state.x, s, self.draw(key, *state.x.shape))
        return move_all(state._replace(extra=leaders), problem, x)
