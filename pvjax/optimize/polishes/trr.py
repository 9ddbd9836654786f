"""The trust-region reflective method."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, vmap

from pvjax.numerics.linalg import Quadratic, active_set_step, solve
from pvjax.numerics.loops import bounded_while, choose
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes import GOOD_GAIN, LEAST_DAMPING, POOR_GAIN
from pvjax.optimize.polishes.protocol import PolishState, unevaluated, unstarted, usable

# The share of the way to a bound that a step may go: the fraction-to-the-boundary rule (Nocedal and
# Wright 2006, chapter 19). SciPy's trust-region reflective method has it as its least.
TO_BOUNDARY = 0.995
# A step may exceed the radius by this factor, and is sought with so many shifts at most. Both are
# empirical, and trade solves against a precision that the radius does not have.
_RADIUS_SLACK, _MOST_SHIFTS = 1.1, 12


class TrustRegionState(NamedTuple):
    trial: Array  # the point that the next step evaluates
    predicted: Array  # the reduction of the cost there
    length: Array  # of the step to it, in the units of the radius
    quadratic: Quadratic  # at the best point
    radius: Array
    final: Array  # whether the trial is the final Gauss-Newton step


@dataclass(frozen=True, kw_only=True)
class TrustRegionReflective:
    """Trust-region reflective least squares (Coleman and Li 1996, doi:10.1137/0806023).

    One residual and Jacobian a step. The trust region narrows along a variable as that nears the
    bound ahead of it. With v the distances to those bounds and D = diag(sqrt(v)), it seeks d = D s:

        minimise (D g)'s + s'(D H D + C)s / 2   with   |s| <= radius,   C = D diag(|g| / v) D.

    The step is the best of three: that solution cut short of the first bound, its reflection there,
    and the scaled gradient step. The radius follows the gain ratio.

    Departures: variables are measured by their effect on the residuals, and a bound further off
    than the residuals are large counts as that far, so that units and wide bounds do not matter.
    A last Gauss-Newton step puts variables on the bounds that the method only approaches.
    """

    iterations: int = 300
    stride: int = 4

    def init(self, x: Array) -> PolishState:
        one = jnp.ones((), x.dtype)
        own = TrustRegionState(x, 0 * one, 0 * one, unevaluated(x), one, jnp.array(False))
        return unstarted(x, own)

    def step(self, state: PolishState, problem: BoundedProblem, limit: Array) -> PolishState:
        trial, predicted, length, quadratic, radius, was_final = state.extra
        at_trial = problem.quadratic(trial)
        better = usable(at_trial) & (at_trial.value <= state.value)
        gain = jnp.where(better, (state.value - at_trial.value) / predicted, 0)
        grown = jnp.where(gain > GOOD_GAIN, jnp.maximum(radius, 2 * length), radius)
        radius = jnp.where(gain > POOR_GAIN, grown, length / 4)
        x, quadratic = choose(better, (trial, at_trial), (state.x, quadratic))

        # A variable's span is the move that changes the residuals by their own size, or the box.
        low, high = problem.low, problem.high
        size, effect = jnp.sqrt(2 * quadratic.value), jnp.sqrt(jnp.diagonal(quadratic.curvature))
        ahead = jnp.where(quadratic.gradient < 0, high - x, x - low)
        span = jnp.where(effect > 0, jnp.minimum(size / effect, high - low), 0)
        unit = jnp.sqrt(span * jnp.minimum(ahead, span))
        # Coleman and Li's extra curvature, which comes from differentiating the scaling.
        bound_term = jnp.where(unit > 0, jnp.abs(quadratic.gradient) * unit**2 / ahead, 0)
        curvature = quadratic.curvature * unit * unit[:, None] + jnp.diag(bound_term)
        scaled = Quadratic(quadratic.value, quadratic.gradient * unit, curvature)

        move = _best_move(scaled, radius, (low - x) / unit, (high - x) / unit)
        predicted = scaled.decrease(move)
        trial = jnp.clip(x + unit * move, low, high)
        trial, final = final_step(quadratic, x, trial, predicted, gain > POOR_GAIN, problem)
        own = TrustRegionState(trial, predicted, jnp.linalg.norm(move), quadratic, radius, final)
        done = final & (was_final | jnp.all(trial == x))
        return PolishState(x, quadratic.value, state.steps + 1, done, own)


def final_step(
    quadratic: Quadratic,
    x: Array,
    trial: Array,
    predicted: Array,
    gaining: Array,
    problem: BoundedProblem,
) -> tuple[Array, Array]:
    """`trial`, or the bounded Gauss-Newton step once there is no more to gain; and which it is.

    While steps are `gaining` what they should, a small `predicted` is a plateau and not the end.
    """
    target = active_set_step(quadratic, x, problem.low, problem.high)
    stalled = ~gaining & problem.tolerance.negligible(predicted, quadratic.value)
    final = stalled | problem.tolerance.negligible(quadratic.decrease(target - x), quadratic.value)
    return jnp.where(final, target, trial), final


def _best_move(quadratic: Quadratic, radius: Array, low: Array, high: Array) -> Array:
    """The best of the three steps from the origin, in the ball and short of `low` and `high`."""

    def room(start: Array, direction: Array) -> Array:
        bound = jnp.where(direction < 0, low, high)
        return jnp.where(direction == 0, jnp.inf, (bound - start) / direction)

    def along(start: Array, direction: Array) -> Array:
        square, cross = jnp.sum(direction**2), jnp.sum(start * direction)
        spare = jnp.maximum(radius**2 - jnp.sum(start**2), 0)
        to_sphere = (jnp.sqrt(cross**2 + square * spare) - cross) / square
        bend = jnp.sum(quadratic.curvature * direction, axis=1)
        slope = jnp.sum(quadratic.gradient * direction + bend * start)
        to_lowest = -slope / jnp.sum(bend * direction)
        most = jnp.minimum(to_sphere, room(start, direction).min())
        move = start + jnp.clip(to_lowest, 0, most) * direction
        return move * jnp.minimum(TO_BOUNDARY * room(origin, move).min(), 1)

    origin, whole = jnp.zeros_like(low), _within_ball(quadratic, radius)
    rooms = room(origin, whole)
    share = jnp.minimum(rooms.min(), 1)
    starts = jnp.stack([origin, share * whole, origin])
    directions = jnp.stack([whole, jnp.where(rooms <= share, -whole, whole), -quadratic.gradient])
    moves = jnp.nan_to_num(vmap(along)(starts, directions))
    return moves[jnp.argmax(vmap(quadratic.decrease)(moves))]


def _within_ball(quadratic: Quadratic, radius: Array) -> Array:
    """The quadratic's minimum within about `radius`, by Newton's method on the diagonal shift.

    With M = H + shift * I and s = -M^-1 g, the root of 1 / |s| = 1 / radius is approached by

        shift += (|s| / radius - 1) |s|^2 / (s' M^-1 s)

    (Moré and Sorensen 1983, doi:10.1137/0904038). From below, the shifts rise steadily to the root.
    """
    free = jnp.diagonal(quadratic.curvature) > 0

    def refine(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, shift, tries = carry
        matrix = quadratic.curvature + shift * jnp.eye(len(free))
        move = solve(matrix, -quadratic.gradient, free)
        square = jnp.sum(move**2)
        excess = (jnp.sqrt(square) / radius - 1) * square
        shift += excess / jnp.sum(move * solve(matrix, move, free))
        return move, shift, tries + 1

    def too_long(carry: tuple[Array, Array, Array]) -> Array:
        move, _, tries = carry
        outside = jnp.linalg.norm(move) > _RADIUS_SLACK * radius
        return (tries == 0) | (outside & (tries < _MOST_SHIFTS))

    first = (quadratic.gradient, LEAST_DAMPING * quadratic.value, jnp.zeros((), int))
    return bounded_while(too_long, refine, first, _MOST_SHIFTS)[0]
