"""A primal-dual interior-point method."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.numerics.linalg import Quadratic, solve
from pvjax.numerics.loops import choose
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes import LEAST_DAMPING, POOR_GAIN
from pvjax.optimize.polishes.protocol import (
    PolishState,
    damp,
    predicted_reduction,
    unevaluated,
    unstarted,
    usable,
)
from pvjax.optimize.polishes.trr import TO_BOUNDARY, final_step

# All are empirical. Larger values make steps more cautious, and so take more of them.
_FIRST_DAMPING = 1e-4
_LEAST_FACTOR, _AFTER_FAILURE = 0.1, 8  # on the damping
_GAP = 0.01  # the share of the remaining decrease that the barrier may withhold
_PUSH = 0.01  # how far a point is moved off a bound, as a share of its residuals or of the box


class Iterate(NamedTuple):
    x: Array
    quadratic: Quadratic


class InteriorPointState(NamedTuple):
    trial: Array  # the point that the next step evaluates
    predicted: Array  # the reduction there of the cost plus the barrier
    iterate: Iterate  # not always the best point: the barrier may lead uphill
    weight: Array  # of the barrier
    multipliers: Array  # of the lower and the upper bounds, (2, dimensions)
    damping: Array
    final: Array  # whether the trial is the final Gauss-Newton step


@dataclass(frozen=True, kw_only=True)
class InteriorPoint:
    """Newton's method on the cost plus a logarithmic barrier (Fiacco and McCormick 1968).

    In the primal-dual form (Nocedal and Wright 2006, chapter 19), with Gauss-Newton curvature and
    Marquardt's damping in place of a line search. One residual and Jacobian a step. With the slacks
    s = x - low and t = high - x, and their multipliers y and z, it lowers

        f(x) - mu * sum(log s + log t)

    by steps d that solve

        (H + damping * diag(H) + diag(y / s + z / t)) d = -g + mu / s - mu / t,

    after which y = (mu - y d) / s and z = (mu + z d) / t. The weight mu follows the reduction that
    is still to be had. The damping follows the gain ratio by the cubic rule of Nielsen 1999
    (report IMM-REP-1999-05), with limits of our own. A last Gauss-Newton step puts variables on the
    bounds that the method only approaches.
    """

    iterations: int = 300
    stride: int = 4

    def init(self, x: Array) -> PolishState:
        zero, multipliers = jnp.zeros((), x.dtype), jnp.zeros((2, len(x)), x.dtype)
        iterate, damping = Iterate(x, unevaluated(x)), zero + _FIRST_DAMPING
        own = InteriorPointState(x, zero, iterate, zero, multipliers, damping, jnp.array(False))
        return unstarted(x, own)

    def step(self, state: PolishState, problem: BoundedProblem, limit: Array) -> PolishState:
        trial, predicted, iterate, weight, multipliers, damping, was_final = state.extra
        at_trial = problem.quadratic(trial)
        better = usable(at_trial) & (at_trial.value <= state.value)
        best = choose(better, (trial, at_trial.value), (state.x, state.value))

        before, after = _slacks(iterate.x, problem), _slacks(trial, problem)
        barrier_fall = weight * jnp.sum(jnp.where(after == before, 0, jnp.log(after / before)))
        fall = iterate.quadratic.value - at_trial.value
        fall += jnp.where(was_final | (weight == 0), 0, barrier_fall)
        accepted = usable(at_trial) & (fall > 0)
        gain = jnp.where(predicted > 0, jnp.minimum(fall / predicted, 1), 1)
        factor = jnp.maximum(_LEAST_FACTOR, 1 - (2 * gain - 1) ** 3)
        damping = jnp.maximum(damping * jnp.where(accepted, factor, _AFTER_FAILURE), LEAST_DAMPING)
        x, quadratic = iterate = choose(accepted, Iterate(trial, at_trial), iterate)

        weight = _GAP * predicted_reduction(quadratic, x, problem.low, problem.high) / len(x)
        trial, predicted, multipliers = _newton(iterate, weight, multipliers, damping, problem)
        gaining = accepted & (gain > POOR_GAIN)
        trial, final = final_step(quadratic, x, trial, predicted, gaining, problem)
        own = InteriorPointState(trial, predicted, iterate, weight, multipliers, damping, final)
        done = final & (was_final | jnp.all(trial == x))
        return PolishState(*best, state.steps + 1, done, own)


def _slacks(x: Array, problem: BoundedProblem) -> Array:
    return jnp.stack([x - problem.low, problem.high - x])


def _newton(
    iterate: Iterate, weight: Array, multipliers: Array, damping: Array, problem: BoundedProblem
) -> tuple[Array, Array, Array]:
    """The next trial, the reduction predicted for the whole step, and the new multipliers."""
    (x, quadratic), (low, high) = iterate, (problem.low, problem.high)
    diagonal = jnp.diagonal(quadratic.curvature)
    free = (low < high) & (diagonal > 0)
    # The barrier is infinite on a bound, so the step is taken as if from a little way inside.
    push = _PUSH * jnp.minimum(high - low, jnp.sqrt(2 * quadratic.value / diagonal))
    slacks = _slacks(x, problem)
    margins = jnp.where(free, jnp.where(slacks > 0, slacks, push), jnp.inf)
    multipliers = jnp.where(multipliers > 0, multipliers, weight / margins)
    stiffness, force = multipliers / margins, weight / margins

    barrier = jnp.diag(stiffness.sum(axis=0))
    gradient = quadratic.gradient - force[0] + force[1]
    with_barrier = Quadratic(quadratic.value, gradient, quadratic.curvature + barrier)
    move = solve(damp(quadratic, damping, low, high).curvature + barrier, -gradient, free)
    slack_move = jnp.stack([move, -move])
    share = jnp.min(jnp.where(slack_move < 0, -TO_BOUNDARY * margins / slack_move, 1), initial=1)
    multipliers = jnp.maximum(force - stiffness * slack_move, (1 - TO_BOUNDARY) * multipliers)
    return jnp.clip(x + share * move, low, high), with_barrier.decrease(move), multipliers
