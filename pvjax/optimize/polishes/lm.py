"""Bounded Levenberg-Marquardt."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.numerics.linalg import Quadratic, active_set_step
from pvjax.numerics.loops import choose
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes import GOOD_GAIN, LEAST_DAMPING, POOR_GAIN
from pvjax.optimize.polishes.protocol import (
    PolishState,
    damp,
    least_penalty,
    unevaluated,
    unstarted,
)

# Factors on the damping. A tenth and ten are the customary ones, and the others are empirical:
# lowering it faster saves steps near the optimum, and wastes more on rejected trials far from it.
_AFTER_GOOD, _AFTER_FAIR, _AFTER_POOR, _AFTER_FAILURE = 0.1, 0.4, 2, 10
_DURING_DETOUR = 100  # a detour should drop to the valley's floor, not move along it
_ON_PLATEAU = 1e-3


class MarquardtState(NamedTuple):
    trial: Array  # the point that the next step evaluates
    predicted: Array  # the reduction of the cost there, by the quadratic at the best point
    quadratic: Quadratic  # at the best point
    damping: Array
    detours: Array  # steps taken from points worse than the best
    first_value: Array  # the cost where it started, once it has taken a step


@dataclass(frozen=True, kw_only=True)
class LevenbergMarquardt:
    """Levenberg-Marquardt with Marquardt's scaling (1963, doi:10.1137/0111030), in a box.

    One residual and Jacobian a step. The step d comes from the active-set method for

        minimise g'd + d'(H + damping * diag(H))d / 2   with   low <= x + d <= high.

    The damping falls or rises with the gain ratio: the actual reduction over the predicted one.

    A long step along a curved valley ends on the valley's side and looks like a failure, though one
    more step would reach the floor far ahead. So the method may go on from a worse point for a few
    `detours` before it turns back and raises the damping (the watchdog of Chamberlain et al. 1982,
    doi:10.1007/BFb0120945).

    Attributes:
        iterations: The most steps.
        stride: The steps between two looks at which problems have finished.
        damping: The damping of the first step.
        detours: The most steps in a row from points that are worse than the best.
    """

    iterations: int = 300
    stride: int = 1
    damping: float = 1e-4
    detours: int = 2

    def init(self, x: Array) -> PolishState:
        zero = jnp.zeros((), x.dtype)
        count, unknown = jnp.zeros((), int), unevaluated(x)
        own = MarquardtState(x, zero, unknown, zero + self.damping, count, unknown.value)
        return unstarted(x, own)

    def step(self, state: PolishState, problem: BoundedProblem, limit: Array) -> PolishState:
        trial, predicted, quadratic, damping, detours, first_value = state.extra
        low, high = problem.low, problem.high
        at_trial = problem.quadratic(trial)
        finite = jnp.isfinite(at_trial.value + jnp.trace(at_trial.curvature))
        better = finite & (at_trial.value < state.value)
        detour = finite & ~better & (detours < self.detours)
        gain = (state.value - at_trial.value) / predicted
        good, fair = gain > GOOD_GAIN, gain > POOR_GAIN
        factor = jnp.where(good, _AFTER_GOOD, jnp.where(fair, _AFTER_FAIR, _AFTER_POOR))
        damping *= jnp.where(better, factor, jnp.where(detour, 1, _AFTER_FAILURE))
        damping = jnp.maximum(damping, LEAST_DAMPING)

        x, quadratic = choose(better, (trial, at_trial), (state.x, quadratic))
        origin, at_origin = choose(detour, (trial, at_trial), (x, quadratic))
        damped = damp(at_origin, damping * jnp.where(detour, _DURING_DETOUR, 1), low, high)
        trial = active_set_step(damped, origin, low, high)
        predicted = jnp.where(detour, predicted, quadratic.decrease(trial - x))

        # On a plateau it is the damping's floor that keeps the step short, not the optimum.
        diagonal = jnp.diagonal(quadratic.curvature)
        flat = jnp.any((diagonal > 0) & (diagonal < least_penalty(quadratic, low, high)))
        converged = problem.tolerance.negligible(predicted, quadratic.value)
        plateau = converged & flat & better & (damping > LEAST_DAMPING)
        damping *= jnp.where(plateau, _ON_PLATEAU, 1)
        detours = jnp.where(detour, detours + 1, 0)
        first_value = jnp.where(state.steps == 0, at_trial.value, first_value)
        own = MarquardtState(trial, predicted, quadratic, damping, detours, first_value)
        return PolishState(x, quadratic.value, state.steps + 1, converged & ~plateau, own)
