"""The sparrow search algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import clock, order
from pvjax.optimize.protocol import Problem, Search, State, StaticFloat
from pvjax.optimize.searches.swarm.moves import side, uniforms
from pvjax.optimize.selection import Bests, set_rows


class SparrowDraws(NamedTuple):
    """`decay`, `signs` and `jump` have a row for each rank; the last two, for each sentinel."""

    alarm: Array
    decay: Array
    signs: Array
    shuffle: Array
    dodge: Array
    jump: Array  # normal
    scatter: Array  # normal


@dataclass(frozen=True, kw_only=True)
class Sparrows(Search):
    """Sparrow search algorithm (Xue and Shen 2020, doi:10.1080/21642583.2019.1708830); Li's SSA.

    Producers, then scroungers, then random sentinels move from their personal bests. N + sentinels
    evaluations a step. Checked against the authors' `SSA.m`. Departures: a small flock has at least
    one producer and at most N sentinels, and a point that a sentinel's move overwrites can be the
    one reported, though as in the program the flock forgets it.

    Attributes:
        producers: Their share of the flock.
        sentinels: Their number, which the program fixes whatever the size of the flock.
    """

    producers: StaticFloat = 0.2
    sentinels: int = 20

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=Bests(state.x, state.f))

    def draw(self, key: Array, birds: int, dimensions: int) -> SparrowDraws:
        k_uniform, k_jump, k_scatter = random.split(key, 3)
        sentinels = min(self.sentinels, birds)
        shapes = (), (birds, 1), (birds, dimensions), (birds,), (sentinels, 1)
        alarm, decay, signs, shuffle, dodge = uniforms(k_uniform, *shapes)
        jump = random.normal(k_jump, (birds, 1))
        scatter = random.normal(k_scatter, (sentinels, dimensions))
        return SparrowDraws(alarm, decay, signs, shuffle, dodge, jump, scatter)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        birds, u = len(state.x), self.draw(key, *state.x.shape)
        bests = state.extra.updated(state.x, state.f)
        ranked, rank = order(bests.f), jnp.arange(1, birds + 1)[:, None]
        home, worst = bests.x[ranked], state.x[jnp.argmax(bests.f)]
        producers = min(max(round(self.producers * birds), 1), birds - 1)
        _, iterations = clock(state, problem, birds + len(u.dodge))

        def move(state: State, who: Array, x: Array) -> State:
            state, x, f = problem.evaluate(state, x, parent=bests.x[who])
            return set_rows(state, who, x, f)

        x = jnp.where(u.alarm < 0.8, home * jnp.exp(-rank / (u.decay * iterations)), home + u.jump)
        state = move(state, ranked[:producers], x[:producers])

        food = state.x[jnp.argmin(state.f)]
        scrounge = food + jnp.mean(side(u.signs) * jnp.abs(home - food), axis=1, keepdims=True)
        x = jnp.where(rank > birds / 2, u.jump * jnp.exp((worst - home) / rank**2), scrounge)
        state = move(state, ranked[producers:], x[producers:])

        if self.sentinels:
            who = order(u.shuffle)[: self.sentinels]
            x, f, best = bests.x[who], bests.f[who, None], home[0]
            dodge = x + (2 * u.dodge - 1) * jnp.abs(x - worst) / jnp.where(
                f < bests.f.max(), f - bests.f.max(), 1e-50
            )
            flee = best + u.scatter * jnp.abs(x - best)
            state = move(state, who, jnp.where(f > bests.f.min(), flee, dodge))
        return state._replace(extra=bests.updated(state.x, state.f))
