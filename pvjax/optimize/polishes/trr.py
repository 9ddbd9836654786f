"""The trust-region reflective method."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, vmap

from pvjax.numerics.linalg import Quadratic, active_set_step, solve
from pvjax.numerics.loops import bounded_while
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes.nr import blank_model, choose, usable
from pvjax.optimize.polishes.protocol import PolishState, unstarted

STEP_BACK = 0.995  # the share of the way to a wall that a step may go
_LEAST_SHIFT, _MOST_SHIFTS = 1e-14, 12


class Memory(NamedTuple):
    trial: Array  # the point that the next step evaluates
    expected: Array  # how far the model says that it lowers the cost
    length: Array  # of the step to it, in the units of the radius
    model: Quadratic  # at the best point
    radius: Array
    landing: Array  # whether the trial is the closing Gauss-Newton step


@dataclass(frozen=True, kw_only=True)
class TrustRegionReflective:
    """Trust-region reflective least squares (Coleman and Li 1996, doi:10.1137/0806023).

    One residual and Jacobian a step. The trust region narrows along a variable as that nears the
    wall that it is heading for. The step is the best of three: the trust-region step cut short of
    the first wall, its reflection there, and the scaled gradient step.

    Departures: variables are measured by their effect on the residuals, and a wall further off
    than the residuals are large counts as that far, so that units and wide bounds do not matter.
    A last Gauss-Newton step puts variables on the walls that the method only approaches.
    """

    iterations: int = 300
    stride: int = 4

    def init(self, x: Array) -> PolishState:
        one = jnp.ones((), x.dtype)
        return unstarted(x, Memory(x, 0 * one, 0 * one, blank_model(x), one, jnp.array(False)))

    def step(self, state: PolishState, surface: BoundedProblem, limit: Array) -> PolishState:
        trial, expected, length, model, radius, landed = state.extra
        found = surface.quadratic(trial)
        better = usable(found) & (found.value <= state.value)
        gain = jnp.where(better, (state.value - found.value) / expected, 0)
        grown = jnp.where(gain > 0.75, jnp.maximum(radius, 2 * length), radius)
        radius = jnp.where(gain > 0.25, grown, length / 4)
        x, model = choose(better, (trial, found), (state.x, model))

        # A variable's span is the move that changes the residuals by their own size, or the box.
        low, high = surface.low, surface.high
        size, effect = jnp.sqrt(2 * model.value), jnp.sqrt(jnp.diagonal(model.curvature))
        ahead = jnp.where(model.gradient < 0, high - x, x - low)
        span = jnp.where(effect > 0, jnp.minimum(size / effect, high - low), 0)
        unit = jnp.sqrt(span * jnp.minimum(ahead, span))
        # Coleman and Li's extra curvature, which comes from differentiating the scaling.
        wall_term = jnp.where(unit > 0, jnp.abs(model.gradient) * unit**2 / ahead, 0)
        curvature = model.curvature * unit * unit[:, None] + jnp.diag(wall_term)
        scaled = Quadratic(model.value, model.gradient * unit, curvature)

        move = _best_move(scaled, radius, (low - x) / unit, (high - x) / unit)
        expected = scaled.decrease(move)
        trial = jnp.clip(x + unit * move, low, high)
        trial, landing = land(model, x, trial, expected, gain > 0.25, surface)
        memory = Memory(trial, expected, jnp.linalg.norm(move), model, radius, landing)
        done = landing & (landed | jnp.all(trial == x))
        return PolishState(x, model.value, state.steps + 1, done, memory)


def land(
    model: Quadratic,
    x: Array,
    trial: Array,
    expected: Array,
    gaining: Array,
    surface: BoundedProblem,
) -> tuple[Array, Array]:
    """`trial`, or the bounded Gauss-Newton step once there is no more to gain; and which it is.

    While steps are `gaining` what they should, a small `expected` is a plateau and not the end.
    """
    target = active_set_step(model, x, surface.low, surface.high)
    stalled = ~gaining & surface.tolerance.negligible(expected, model.value)
    landing = stalled | surface.tolerance.negligible(model.decrease(target - x), model.value)
    return jnp.where(landing, target, trial), landing


def _best_move(model: Quadratic, radius: Array, low: Array, high: Array) -> Array:
    """The best of the three steps from the origin, in the ball and short of `low` and `high`."""

    def room(start: Array, heading: Array) -> Array:
        wall = jnp.where(heading < 0, low, high)
        return jnp.where(heading == 0, jnp.inf, (wall - start) / heading)

    def along(start: Array, heading: Array) -> Array:
        square, cross = jnp.sum(heading**2), jnp.sum(start * heading)
        spare = jnp.maximum(radius**2 - jnp.sum(start**2), 0)
        to_sphere = (jnp.sqrt(cross**2 + square * spare) - cross) / square
        bend = jnp.sum(model.curvature * heading, axis=1)
        to_lowest = -jnp.sum(model.gradient * heading + bend * start) / jnp.sum(bend * heading)
        most = jnp.minimum(to_sphere, room(start, heading).min())
        move = start + jnp.clip(to_lowest, 0, most) * heading
        return move * jnp.minimum(STEP_BACK * room(origin, move).min(), 1)

    origin, whole = jnp.zeros_like(low), _within_ball(model, radius)
    rooms = room(origin, whole)
    share = jnp.minimum(rooms.min(), 1)
    starts = jnp.stack([origin, share * whole, origin])
    headings = jnp.stack([whole, jnp.where(rooms <= share, -whole, whole), -model.gradient])
    moves = jnp.nan_to_num(vmap(along)(starts, headings))
    return moves[jnp.argmax(vmap(model.decrease)(moves))]


def _within_ball(model: Quadratic, radius: Array) -> Array:
    """The model's minimum within about `radius`, by Newton's method on the diagonal shift.

    Moré and Sorensen 1983, doi:10.1137/0904038. From below, the shifts rise steadily to the root.
    """
    free = jnp.diagonal(model.curvature) > 0

    def refine(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, shift, tries = carry
        matrix = model.curvature + shift * jnp.eye(len(free))
        move = solve(matrix, -model.gradient, free)
        square = jnp.sum(move**2)
        shift += (
            (jnp.sqrt(square) / radius - 1) * square / jnp.sum(move * solve(matrix, move, free))
        )
        return move, shift, tries + 1

    def too_long(carry: tuple[Array, Array, Array]) -> Array:
        move, _, tries = carry
        return (tries == 0) | (jnp.linalg.norm(move) > 1.1 * radius) & (tries < _MOST_SHIFTS)

    first = (model.gradient, _LEAST_SHIFT * model.value, jnp.zeros((), int))
    return bounded_while(too_long, refine, first, _MOST_SHIFTS)[0]
