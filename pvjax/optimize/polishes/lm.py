"""Bounded Levenberg-Marquardt."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, tree

from pvjax.numerics.linalg import Quadratic, active_set_step
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes.protocol import PolishState, damp, least_penalty, unstarted

_LEAST_DAMPING = 1e-14
# A detour should drop to the valley's floor, not move along it.
_DETOUR_DAMPING = 100


class Memory(NamedTuple):
    trial: Array  # the point that the next step evaluates
    expected: Array  # how far the model at the best point said that the cost would fall
    model: Quadratic  # at the best point
    damping: Array
    detours: Array  # steps taken from points worse than the best


@dataclass(frozen=True, kw_only=True)
class LevenbergMarquardt:
    """Levenberg-Marquardt with Marquardt's scaling (1963, doi:10.1137/0111030), in a box.

    One residual and Jacobian a step. A long step along a curved valley ends on the valley's side
    and looks like a failure, though one more step would reach the floor far ahead. So the search
    may go on from a worse point for a few `detours` before it turns back and raises the damping
    (the watchdog of Chamberlain et al. 1982, doi:10.1007/BFb0120945).
    """

    iterations: int = 300
    stride: int = 1
    damping: float = 1e-4
    detours: int = 2

    def init(self, x: Array) -> PolishState:
        zero = jnp.zeros((), x.dtype)
        model = Quadratic(zero + jnp.inf, jnp.zeros_like(x), jnp.zeros((len(x), len(x)), x.dtype))
        return unstarted(x, Memory(x, zero, model, zero + self.damping, jnp.zeros((), int)))

    def step(self, state: PolishState, surface: BoundedProblem, limit: Array) -> PolishState:
        trial, expected, model, damping, detours = state.extra
        found = surface.quadratic(trial)
        usable = jnp.isfinite(found.value + jnp.trace(found.curvature))
        better = usable & (found.value < state.value)
        detour = usable & ~better & (detours < self.detours)
        gain = (state.value - found.value) / expected
        eased = jnp.where(gain > 0.75, 0.1, jnp.where(gain > 0.25, 0.4, 2))
        damping *= jnp.where(better, eased, jnp.where(detour, 1, 10))
        damping = jnp.maximum(damping, _LEAST_DAMPING)

        x, model = _either(better, (trial, found), (state.x, model))
        origin, local = _either(detour, (trial, found), (x, model))
        damped = damp(
            local, damping * jnp.where(detour, _DETOUR_DAMPING, 1), surface.low, surface.high
        )
        trial = active_set_step(damped, origin, surface.low, surface.high)
        expected = jnp.where(detour, expected, model.decrease(trial - x))

        # On a plateau it is the damping's floor that keeps the step short, not the optimum.
        stiffness = jnp.diagonal(model.curvature)
        flat = jnp.any(
            (stiffness > 0) & (stiffness < least_penalty(model, surface.low, surface.high))
        )
        settled = surface.tolerance.negligible(expected, model.value)
        held_back = settled & flat & better & (damping > _LEAST_DAMPING)
        damping *= jnp.where(held_back, 1e-3, 1)
        memory = Memory(trial, expected, model, damping, jnp.where(detour, detours + 1, 0))
        return PolishState(x, model.value, state.steps + 1, settled & ~held_back, memory)


def _either(first: Array, one: tuple, other: tuple) -> tuple:
    return tree.map(lambda a, b: jnp.where(first, a, b), one, other)
