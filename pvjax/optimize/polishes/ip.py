"""A primal-dual interior-point method."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.numerics.linalg import Quadratic, solve
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes.nr import blank_model, choose, usable
from pvjax.optimize.polishes.protocol import PolishState, damp, predicted_reduction, unstarted
from pvjax.optimize.polishes.trr import STEP_BACK, land

_FIRST_DAMPING, _LEAST_DAMPING = 1e-4, 1e-14
_GAP = 0.01  # the share of the remaining decrease that the barrier may withhold
_PUSH = 0.01  # how far a point is moved off a wall, as a share of its residuals or of the box


class Iterate(NamedTuple):
    x: Array
    model: Quadratic


class Memory(NamedTuple):
    trial: Array  # the point that the next step evaluates
    expected: Array  # how far the model says that it lowers the cost plus the barrier
    iterate: Iterate  # not always the best point: the barrier may lead uphill
    weight: Array  # of the barrier
    multipliers: Array  # of the lower and the upper walls, (2, dimensions)
    damping: Array
    landing: Array  # whether the trial is the closing Gauss-Newton step


@dataclass(frozen=True, kw_only=True)
class InteriorPoint:
    """Newton's method on the cost plus a logarithmic barrier (Fiacco and McCormick 1968).

    In the primal-dual form (Nocedal and Wright 2006, chapter 19), with Gauss-Newton curvature and
    Marquardt's damping in place of a line search. One residual and Jacobian a step. The barrier's
    weight follows the decrease that is still to be had. A last Gauss-Newton step puts variables on
    the walls that the method only approaches.
    """

    iterations: int = 300
    stride: int = 4

    def init(self, x: Array) -> PolishState:
        zero, multipliers = jnp.zeros((), x.dtype), jnp.zeros((2, len(x)), x.dtype)
        iterate, damping = Iterate(x, blank_model(x)), zero + _FIRST_DAMPING
        return unstarted(x, Memory(x, zero, iterate, zero, multipliers, damping, jnp.array(False)))

    def step(self, state: PolishState, surface: BoundedProblem, limit: Array) -> PolishState:
        trial, expected, iterate, weight, multipliers, damping, landed = state.extra
        found = surface.quadratic(trial)
        better = usable(found) & (found.value <= state.value)
        best = choose(better, (trial, found.value), (state.x, state.value))

        before, after = _slacks(iterate.x, surface), _slacks(trial, surface)
        relief = weight * jnp.sum(jnp.where(after == before, 0, jnp.log(after / before)))
        fall = iterate.model.value - found.value + jnp.where(landed | (weight == 0), 0, relief)
        accepted = usable(found) & (fall > 0)
        gain = jnp.where(expected > 0, jnp.minimum(fall / expected, 1), 1)
        factor = jnp.where(accepted, jnp.maximum(0.1, 1 - (2 * gain - 1) ** 3), 8)
        damping = jnp.maximum(damping * factor, _LEAST_DAMPING)
        x, model = iterate = choose(accepted, Iterate(trial, found), iterate)

        weight = _GAP * predicted_reduction(model, x, surface.low, surface.high) / len(x)
        trial, expected, multipliers = _newton(iterate, weight, multipliers, damping, surface)
        trial, landing = land(model, x, trial, expected, accepted & (gain > 0.25), surface)
        memory = Memory(trial, expected, iterate, weight, multipliers, damping, landing)
        done = landing & (landed | jnp.all(trial == x))
        return PolishState(*best, state.steps + 1, done, memory)


def _slacks(x: Array, surface: BoundedProblem) -> Array:
    return jnp.stack([x - surface.low, surface.high - x])


def _newton(
    iterate: Iterate, weight: Array, multipliers: Array, damping: Array, surface: BoundedProblem
) -> tuple[Array, Array, Array]:
    """The next trial, the decrease that the whole step expects, and the new multipliers."""
    (x, model), (low, high) = iterate, (surface.low, surface.high)
    diagonal = jnp.diagonal(model.curvature)
    free = (low < high) & (diagonal > 0)
    # The barrier is infinite on a wall, so the step is taken as if from a little way inside.
    push = _PUSH * jnp.minimum(high - low, jnp.sqrt(2 * model.value / diagonal))
    slacks = _slacks(x, surface)
    margins = jnp.where(free, jnp.where(slacks > 0, slacks, push), jnp.inf)
    multipliers = jnp.where(multipliers > 0, multipliers, weight / margins)
    stiffness, force = multipliers / margins, weight / margins

    walls = jnp.diag(stiffness.sum(axis=0))
    barred = Quadratic(model.value, model.gradient - force[0] + force[1], model.curvature + walls)
    damped = damp(model, damping, low, high).curvature + walls
    move = solve(damped, -barred.gradient, free)
    opening = jnp.stack([move, -move])
    share = jnp.min(jnp.where(opening < 0, -STEP_BACK * margins / opening, 1), initial=1)
    multipliers = jnp.maximum(force - stiffness * opening, (1 - STEP_BACK) * multipliers)
    return jnp.clip(x + share * move, low, high), barred.decrease(move), multipliers
