"""The artificial gorilla troops optimiser."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random

from pvjax.optimize.operators import sweep
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import elapsed, pick, uniforms
from pvjax.optimize.selection import replace_where


class Roam(NamedTuple):
    migrates: Array
    kind: Array
    stride: Array
    others: Array
    spread: Array


class GorillaDraws(NamedTuple):
    vigour: Array
    sway: Array
    roam: Roam
    force: Array
    each_axis: Array
    violence: Array  # normal


@dataclass(frozen=True, kw_only=True)
class Gorillas(Search):
    """Artificial gorilla troops optimiser (Abdollahzadeh, Gharehchopogh and Mirjalili 2021).

    doi:10.1002/int.22535. A phase of roaming, then one of following or fighting the silverback,
    each keeping what is better. 2N evaluations a step. The candidates are kept in `extra` and are
    overwritten in order while later gorillas read them. Checked against the authors' `GTO.m`, where
    a migrant lands on the diagonal of the box. No departures.
    """

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=state.x)

    def draw(self, key: Array, gorillas: int, dimensions: int) -> GorillaDraws:
        k_roam, k_rest, k_normal = random.split(key, 3)
        one, each = (gorillas,), (gorillas, dimensions)
        roam = Roam(*uniforms(k_roam, one, one, one, (gorillas, 2), each))
        vigour, sway, force, each_axis = uniforms(k_rest, (), (), (gorillas, 1), (gorillas, 1))
        return GorillaDraws(vigour, sway, roam, force, each_axis, random.normal(k_normal, each))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        gorillas, u = len(state.x), self.draw(key, *state.x.shape)
        vigour = (jnp.cos(2 * u.vigour) + 1) * (1 - elapsed(state, problem, 2 * gorillas))
        sway = vigour * (2 * u.sway - 1)

        def roam(state: State, i: Array, u: Roam) -> State:
            x, others = state.x[i], pick(u.others, gorillas)
            migrate = problem.low + u.stride * (problem.high - problem.low)
            join = (u.stride - vigour) * state.x[others[0]] + sway * vigour * (2 * u.spread - 1) * x
            first, second = x - state.extra[others]
            revisit = x - sway * (sway * first + u.stride * second)
            y = jnp.where(u.migrates < 0.03, migrate, jnp.where(u.kind >= 0.5, join, revisit))
            return state._replace(extra=state.extra.at[i].set(y))

        def trail(mean: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            x, replaced = row
            y = x + sway * jnp.abs(mean) * (x - state.best_x)
            return mean + (y - replaced) / gorillas, y

        def keep_better(state: State, y: Array) -> State:
            state, y, f = problem.evaluate(state, y)
            return replace_where(state._replace(extra=y), f < state.f, y, f)

        state = keep_better(state, sweep(state, roam, u.roam).extra)
        _, following = lax.scan(trail, state.extra.mean(axis=0), (state.x, state.extra))
        violence = jnp.where(u.each_axis >= 0.5, u.violence, u.violence[:, :1])
        fighting = state.best_x - 3 * (2 * u.force - 1) * (state.best_x - state.x) * violence
        return keep_better(state, jnp.where(vigour >= 0.8, following, fighting))
