"""The whale optimisation algorithm and its chaotic form."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import sweep
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import elapsed, pick, spiral, uniforms
from pvjax.optimize.selection import move_all


class WhaleDraws(NamedTuple):
    choice: Array
    stride: Array
    weight: Array
    angle: Array
    guides: Array


@dataclass(frozen=True, kw_only=True)
class Whales(Search):
    """Whale optimisation algorithm (Mirjalili and Lewis 2016).

    doi:10.1016/j.advengsoft.2016.01.008. A whale spirals about the best point, or encircles it or,
    on a long stride, other whales, which may already have moved. N evaluations a step. Checked
    against the authors' `WOA.m`. No departures.
    """

    def draw(self, key: Array, whales: int, dimensions: int) -> WhaleDraws:
        one = (whales,)
        return WhaleDraws(*uniforms(key, one, one, one, one, (whales, dimensions)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        return _swim(state, problem, self.draw(key, *state.x.shape))


@dataclass(frozen=True, kw_only=True)
class ChaoticWhales(Whales):
    """Chaotic whale optimisation (Oliva, Abd El Aziz and Hassanien 2017, Appl. Energy 200:141).

    A Singer map, advanced once a step from a random start, chooses between spiralling and
    encircling for all whales. N evaluations a step. Checked against a third party's implementation
    (`FitHeuristic.pas` in l432/Shcottky). The paper was not seen, and may drive more by the map.

    Attributes:
        gain: The map's mu, from 0.9 to 1.08.
    """

    gain: float = 1.0

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=random.uniform(key))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        z = state.extra
        z = self.gain * (7.86 * z - 23.31 * z**2 + 28.75 * z**3 - 13.3 * z**4)
        u = self.draw(key, *state.x.shape)._replace(choice=jnp.full(len(state.x), z))
        return _swim(state._replace(extra=z), problem, u)


def _swim(state: State, problem: Problem, draws: WhaleDraws) -> State:
    whales, dimensions = state.x.shape
    s, best = elapsed(state, problem, whales), state.best_x

    def move(state: State, i: Array, u: WhaleDraws) -> State:
        x, stride = state.x[i], 2 * (1 - s) * (2 * u.stride - 1)
        others = state.x[pick(u.guides, whales), jnp.arange(dimensions)]
        centre = jnp.where(jnp.abs(stride) < 1, best, others)
        encircling = centre - stride * jnp.abs(2 * u.weight * centre - x)
        spiralling = best + jnp.abs(best - x) * spiral(u.angle, s)
        y = jnp.where(u.choice < 0.5, encircling, spiralling)
        return state._replace(x=state.x.at[i].set(y))

    return move_all(state, problem, sweep(state, move, draws).x)
