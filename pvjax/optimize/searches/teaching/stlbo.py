"""Simplified teaching-learning-based optimisation."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import coin, others
from pvjax.optimize.protocol import Problem, Search, State


@dataclass(frozen=True, kw_only=True)
class SimplifiedTeaching(Search):
    """Simplified teaching-learning (Niu, Zhang and Li 2014, Int. J. Hydrogen Energy 39:3837).

    The teacher's phase is one trial: the best member, each coordinate multiplied by `2z` with a
    chance that falls from 1 to 0, where `z` follows the logistic map. It replaces the worst member
    if better. Then all learners try `x + u (x_better - x_worse)` from two others. N + 1 evaluations
    a step. Checked against `FitHeuristic.pas` of l432/Shcottky. The paper, which was not seen, may
    add `2z - 1` instead of multiplying.
    """

    population: int = 20

    fewest_members = 3

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=random.uniform(key))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_changed, k_partners, k_stride = random.split(key, 3)
        chaos, teacher = 4 * state.extra * (1 - state.extra), state.x[jnp.argmin(state.f)]
        changed = coin(k_changed, teacher.shape, 1 - problem.progress(state))
        trial = jnp.where(changed, 2 * chaos * teacher, teacher)
        state = problem.greedy(state._replace(extra=chaos), trial, member=jnp.argmax(state.f))

        x, (one, other) = state.x, others(k_partners, len(state.x), 2)
        downhill = jnp.where(state.f[one] < state.f[other], 1, -1)[:, None] * (x[one] - x[other])
        return problem.greedy(state, x + random.uniform(k_stride, (len(x), 1)) * downhill)
