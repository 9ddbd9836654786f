"""The improved grey wolf optimiser."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, vmap

from pvjax.optimize.operators import ranks, roulette
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.gwo import WolfDraws, encircle
from pvjax.optimize.searches.swarm.moves import Leaders, elapsed, uniforms
from pvjax.optimize.selection import Bests, replace_where


class LearningWolfDraws(NamedTuple):
    hunt: WolfDraws
    neighbour: Array
    stride: Array
    shuffle: Array


@dataclass(frozen=True, kw_only=True)
class LearningWolves(Search):
    """Improved grey wolf optimiser (Nadimi-Shahraki, Taghian and Mirjalili 2021).

    doi:10.1016/j.eswa.2020.113917. Each wolf tries the grey wolf move and a move learnt, coordinate
    by coordinate, from the wolves within that move's length, and keeps the best of its three
    points. 2N evaluations a step. Checked against the authors' `IGWO.m`. One departure: a leader's
    place that nobody has taken yet stands at the best point, not at the origin.
    """

    bound_rule: str = "midpoint"

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=Leaders.vacant(state, 3))

    def draw(self, key: Array, wolves: int, dimensions: int) -> LearningWolfDraws:
        each = (wolves, dimensions)
        hunt, *rest = uniforms(key, (2, 3, *each), each, each, (wolves,))
        return LearningWolfDraws(WolfDraws(*hunt), *rest)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        x, u = state.x, self.draw(key, *state.x.shape)
        leaders, s = state.extra.updated(state), elapsed(state, problem, 2 * len(x), first=0)
        state, hunted, f_hunted = problem.evaluate(state, encircle(leaders, x, s, u.hunt))

        apart = sum((column[:, None] - column) ** 2 for column in x.T)
        near = apart <= jnp.sum((x - hunted) ** 2, axis=1, keepdims=True)
        neighbours = vmap(roulette)(u.neighbour, near.astype(jnp.int32))
        lesson = jnp.take_along_axis(x, neighbours, axis=0) - x[ranks(u.shuffle)]
        state, learnt, f_learnt = problem.evaluate(state, x + u.stride * lesson)

        x, f = Bests(learnt, f_learnt).updated(hunted, f_hunted)
        return replace_where(state._replace(extra=leaders), f < state.f, x, f)
