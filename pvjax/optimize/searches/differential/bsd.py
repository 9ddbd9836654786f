"""Bernstein-search differential evolution."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import order, others, ranks
from pvjax.optimize.protocol import Problem, Search, State


@dataclass(frozen=True, kw_only=True)
class Bernstein(Search):
    """Bernstein-search differential evolution (Civicioglu and Besdok 2019).

    doi:10.1016/j.eswa.2019.112831. It has no settings: a Bernstein polynomial of a uniform draw
    decides how many coordinates move. N evaluations a step. Checked against a copy of the authors'
    `algo_bsd.m`. One departure: the two permutations of partners are two shifts round a random
    ring of the members, where that code draws permutations until they differ everywhere.
    """

    bound_rule: str = "redraw"

    fewest_members = 3

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_members, k_axes, k_kind, k_normal, k_shifts, k_damping = random.split(key, 6)
        x, (members, dimensions) = state.x, state.x.shape
        b, degree, pull, seat = random.uniform(k_members, (4, members, 1))
        axes, mix = random.uniform(k_axes, (2, *x.shape))
        share = jnp.where(
            degree**3 <= 1 / 3, b**2, jnp.where(degree**3 <= 2 / 3, 2 * b * (1 - b), (1 - b) ** 2)
        )
        moves = ranks(axes) < share * dimensions

        cubes = random.normal(k_normal, (dimensions + members,)) ** 3
        by_axis = random.uniform(k_damping, (dimensions,)) ** 3 * jnp.abs(cubes[:dimensions])
        u, v = random.uniform(k_kind, (2,))
        weight = jnp.where(u**3 < v, by_axis, cubes[dimensions:, None])

        ring, seats = order(seat[:, 0]), ranks(seat[:, 0])
        # Member 0's partners are two different shifts, neither of them zero.
        one, other = (x[ring[(seats + s[0]) % members]] for s in others(k_shifts, members, 2))
        blend = mix * one + (1 - mix) * other
        aim = blend + pull**3 * (x[jnp.argmin(state.f)] - blend)
        return problem.greedy(state, x + weight * moves * (aim - x))
