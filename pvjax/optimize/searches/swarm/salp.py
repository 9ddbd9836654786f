"""The salp swarm algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import about_best, elapsed, follow
from pvjax.optimize.selection import move_all


class SalpDraws(NamedTuple):
    point: Array
    sign: Array


@dataclass(frozen=True, kw_only=True)
class Salps(Search):
    """Salp swarm algorithm (Mirjalili et al. 2017, doi:10.1016/j.advengsoft.2017.07.002); Li's SS.

    The front half of the chain scatters about the best point, and each salp behind moves halfway to
    the one ahead. N evaluations a step. Checked against the authors' program, `SS.m` in
    VG-TechCenter/Optimizers. One departure: iterations count from 1, where it starts at 2.
    """

    def draw(self, key: Array, salps: int, dimensions: int) -> SalpDraws:
        return SalpDraws(*random.uniform(key, (2, salps // 2, dimensions)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        u, s = self.draw(key, *state.x.shape), elapsed(state, problem, len(state.x))
        front = about_best(state, problem, 2 * jnp.exp(-((4 * s) ** 2)), u.point, u.sign)
        back = state.x[len(front) :]
        back = follow(front[-1], back / 2, jnp.full(len(back), 0.5))
        return move_all(state, problem, jnp.concatenate([front, back]))
