"""The African vultures optimisation algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import levy
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import Leaders, elapsed, uniforms
from pvjax.optimize.selection import move_all


class VultureDraws(NamedTuple):
    appetite: Array
    hunger: Array
    leader: Array
    choice: Array
    strides: Array
    flight: Array  # Levy


@dataclass(frozen=True, kw_only=True)
class Vultures(Search):
    """African vultures optimisation algorithm (Abdollahzadeh, Gharehchopogh and Mirjalili 2021).

    doi:10.1016/j.cie.2021.107408. A vulture's hunger picks one of three pairs of moves about one of
    two leaders, and it moves, better or not. N evaluations a step. Checked against the authors'
    `AVOA.m`. Departures: a quotient whose divisor is zero counts as zero, and a leader's place that
    nobody has taken yet stands at the best point, not at the origin.
    """

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=Leaders.vacant(state, 2))

    def draw(self, key: Array, vultures: int, dimensions: int) -> VultureDraws:
        k_uniform, k_levy = random.split(key)
        one = (vultures, 1)
        shapes = (2,), one, one, one, (2, *one)
        appetite, hunger, leader, choice, strides = uniforms(k_uniform, *shapes)
        flight = levy(k_levy, (vultures, dimensions))
        return VultureDraws(appetite, hunger, leader, choice, strides, flight)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        x, u = state.x, self.draw(key, *state.x.shape)
        leaders, s = state.extra.updated(state), elapsed(state, problem, len(x), first=0)
        swing = jnp.sin(jnp.pi * s / 2) ** 2.5 + jnp.cos(jnp.pi * s / 2) - 1
        appetite = (2 * u.appetite[0] + 1) * (1 - s) + (4 * u.appetite[1] - 2) * swing
        hunger = appetite * (2 * u.hunger - 1)
        lead = jnp.where(u.leader < 0.8, leaders.x[0], leaders.x[1])
        first, second = u.strides
        distance = jnp.abs(2 * first * lead - x)

        def crowd(leader: Array) -> Array:
            divisor = leader - x**2
            return leader - hunger * jnp.where(divisor == 0, 0, leader * x / divisor)

        exploring = jnp.where(
            u.choice < 0.6,
            lead - hunger * distance,
            lead - hunger + first * (problem.low + second * (problem.high - problem.low)),
        )
        competing = jnp.where(
            u.choice < 0.6,
            (hunger + second) * distance - (lead - x),
            lead - lead * x * (first * jnp.cos(x) + second * jnp.sin(x)) / (2 * jnp.pi),
        )
        besieging = jnp.where(
            u.choice < 0.4,
            (crowd(leaders.x[0]) + crowd(leaders.x[1])) / 2,
            lead - hunger * jnp.abs(lead - x) * u.flight,
        )
        size = jnp.abs(hunger)
        x = jnp.where(size >= 1, exploring, jnp.where(size >= 0.5, competing, besieging))
        return move_all(state._replace(extra=leaders), problem, x)
