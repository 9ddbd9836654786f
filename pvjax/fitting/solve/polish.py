"""Polish the masked rows of a batch."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.fitting.solve.losses import Smoothing
from pvjax.fitting.solve.parametrization import ScaledCurve
from pvjax.fitting.solve.problem import LeastSquaresProblem
from pvjax.optimize.bounded_problem import Tolerance
from pvjax.optimize.lifting import lifting
from pvjax.optimize.polishes.protocol import Polish, PolishState, advance
from pvjax.runtime.compiled import reordered
from pvjax.runtime.tiles import iterate_rows, map_rows


class PolishPath(NamedTuple):
    """The theta at which each row's polish began, the one where it stands, and the steps taken."""

    origin: Any
    theta: Any
    steps: Any

    @classmethod
    def at(cls, starts: Any) -> "PolishPath":
        return cls(starts, starts, np.zeros(len(starts), int))


class PolishResult(NamedTuple):
    """In scaled units. `loss_before` is the loss at the path's origin."""

    path: PolishPath
    loss: Any
    loss_before: Any
    smoothing: Smoothing


@lifting(reordered, "polish")
def polish_rows(
    curves: ScaledCurve,
    path: PolishPath,
    row_mask: Array,
    limit: Array,
    tolerance: Tolerance,
    *,
    problem: LeastSquaresProblem,
    polish: Polish | None,
    tiles: tuple[int, ...],
) -> PolishResult:
    """Go on to at most `limit` steps in all. No row ends worse than its origin."""
    coordinates, norm, tile = problem.parametrization, problem.objective.norm, tiles[0]
    unsmoothed = Smoothing(*jnp.ones((2, len(row_mask))))

    def to_x(theta: Array, curve: ScaledCurve) -> Array:
        return jnp.clip(coordinates.to_x(theta, curve), *coordinates.bounds(curve))

    def smoothings_at(x: Array, stage: Array) -> Smoothing:
        def smoothing(x: Array, curve: ScaledCurve) -> Smoothing:
            return norm.smoothing(problem.errors(x, curve), curve.weight, stage)

        if len(norm.stages) == 1:
            return unsmoothed
        return map_rows(smoothing, row_mask, tile, x, curves)

    def run_stage(k: Array, carry: tuple[Array, Array, Smoothing]) -> tuple[Any, Any, Smoothing]:
        x, steps, _ = carry
        smoothings = smoothings_at(x, jnp.array(norm.stages)[k])
        if polish is None:
            return x, steps, smoothings
        allowed = (limit - steps) // (len(norm.stages) - k)

        def some_steps(state: PolishState, curve: Any, smoothing: Any, allowed: Any) -> PolishState:
            # A row that has taken many steps will take more, so it is looked at less often.
            until = state.steps + jnp.maximum(polish.stride, state.steps // 4)
            bounded = problem.on(curve, smoothing)._replace(tolerance=tolerance)
            return advance(polish, state, bounded, until, allowed)

        def unfinished(state: PolishState) -> Array:
            return row_mask & ~state.done & (state.steps < allowed)

        state = jax.vmap(polish.init)(x)
        state = iterate_rows(some_steps, unfinished, tiles, state, curves, smoothings, allowed)
        return state.x, steps + state.steps, smoothings

    first = jax.vmap(to_x)(path.origin, curves)
    resumed = jax.vmap(to_x)(jax.vmap(coordinates.with_diodes_on)(path.theta, curves), curves)
    start = (resumed if polish else first, path.steps, unsmoothed)
    last, steps, smoothings = lax.fori_loop(0, len(norm.stages), run_stage, start)

    def keep_better(first: Array, last: Array, curve: ScaledCurve, smoothing: Smoothing) -> Any:
        before, after = jax.vmap(problem.on(curve, smoothing).loss)(jnp.stack([first, last]))
        before = jnp.where(jnp.isnan(before), jnp.inf, before)
        better = (after < before) & (limit > 0)
        theta = coordinates.to_theta(jnp.where(better, last, first), curve)
        theta = jnp.abs(jnp.clip(theta, curve.low, curve.high))  # -0 would be a shunt of -inf
        return theta, jnp.where(better, after, before), before

    theta, loss, before = map_rows(keep_better, row_mask, tile, first, last, curves, smoothings)
    return PolishResult(PolishPath(path.origin, theta, steps), loss, before, smoothings)
