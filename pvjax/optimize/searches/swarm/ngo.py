"""Northern goshawk optimisation, and the two moves that it shares with the pelicans."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.operators import sweep
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import elapsed, pick, uniforms


class GoshawkDraws(NamedTuple):
    prey: Array
    intensity: Array
    stride: Array
    chase: Array


def attack(x: Array, prey: Array, prey_is_better: Array, u: GoshawkDraws) -> Array:
    """Towards a better prey, from once or twice `x`; away from any other."""
    towards = prey - (1 + pick(u.intensity, 2)) * x
    return x + u.stride * jnp.where(prey_is_better, towards, x - prey)


def chase(x: Array, radius: Array, u: GoshawkDraws) -> Array:
    """Each coordinate changed by up to the share `radius` of itself."""
    return x + radius * (2 * u.chase - 1) * x


@dataclass(frozen=True, kw_only=True)
class Goshawks(Search):
    """Northern goshawk optimisation (Dehghani, Hubalovsky and Trojovsky 2021).

    doi:10.1109/ACCESS.2021.3133286. Each hawk in turn attacks a random member and then searches
    close by, keeping what is better. 2N evaluations a step. Checked against the authors' `NGO.m`.
    No departures.

    Attributes:
        radius: Of the close search at the start, as a share of each coordinate.
    """

    radius: float = 0.02

    def draw(self, key: Array, hawks: int, dimensions: int) -> GoshawkDraws:
        one, each = (hawks,), (hawks, dimensions)
        return GoshawkDraws(*uniforms(key, one, one, each, each))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        hawks = len(state.x)
        radius = self.radius * (1 - elapsed(state, problem, 2 * hawks))

        def hunt(state: State, i: Array, u: GoshawkDraws) -> State:
            prey = pick(u.prey, hawks)
            x = attack(state.x[i], state.x[prey], state.f[prey] < state.f[i], u)
            state = problem.greedy(state, x, member=i)
            return problem.greedy(state, chase(state.x[i], radius, u), member=i)

        return sweep(state, hunt, self.draw(key, *state.x.shape))
