"""Weighted superposition attraction."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import clock, coin, ranks
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import move_all


@dataclass(frozen=True, kw_only=True)
class Superposition(Search):
    """Weighted superposition attraction (Baykasoglu and Akpinar 2017, Appl. Soft Comput. 56:520).

    Agents step towards a target, the sum of all positions weighted by rank. Steps are in
    proportion to the distance from the origin. N + 1 evaluations a step. Checked against a
    third-party MATLAB version, `jWeightedSuperpositionAttraction`. No departures by default.

    Attributes:
        preference: Tau: the agent of rank i has the weight i ** -preference.
        stride: The first step, as a share of each coordinate.
        drift: Phi: how fast the stride changes.
        shrinking: Lambda: the chance that the stride falls in an iteration. Otherwise it grows.
        normalize: Make the weights sum to 1. Without this the target of a box of positive numbers
            lies in its upper corner, wherever the optimum is.
    """

    preference: float = 0.8
    stride: float = 0.035
    drift: float = 0.001
    shrinking: float = 0.75
    normalize: bool = False

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=jnp.asarray(self.stride, state.x.dtype))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_follow, k_wander, k_stride = random.split(key, 3)
        x, f = state.x, state.f
        now, _ = clock(state, problem, len(x) + 1)
        weights = (jnp.arange(1.0, len(x) + 1) ** -self.preference)[ranks(f)]
        if self.normalize:
            weights /= weights.sum()
        state, target, loss = problem.evaluate(state, jnp.sum(weights[:, None] * x, axis=0))

        follows = (f >= loss) | coin(k_follow, f.shape, jnp.exp(f - loss))
        wander = jnp.where(coin(k_wander, x.shape), 1, -1)
        direction = jnp.where(follows[:, None], jnp.sign(target - x), wander)
        change = jnp.where(coin(k_stride, (), self.shrinking), -self.drift, self.drift)
        stride = state.extra * (1 + change * jnp.exp((now + 1) / now))
        return move_all(state._replace(extra=stride), problem, x + stride * direction * jnp.abs(x))
