"""Everything that the table says about a fit, computed afresh from its parameters."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.base import KeyPoints
from pvjax.fitting.solve.covariance import Uncertainty, estimate_covariance, relative_variance
from pvjax.fitting.solve.losses import RootMeanSquare, Smoothing
from pvjax.fitting.solve.objectives import OBJECTIVES, current_error
from pvjax.fitting.solve.parametrization import Parametrization, ScaledCurve
from pvjax.fitting.solve.problem import LeastSquaresProblem
from pvjax.numerics.linalg import Quadratic, active_set_step, gauss_newton, sandwich
from pvjax.optimize.polishes.protocol import damp
from pvjax.runtime.compiled import compiled, reordered
from pvjax.runtime.tiles import map_rows

# Residuals this small, in units of Isc, are an exact fit whatever their gradient says.
_EXACT = 1e-10
_LEAST_DAMPING = 1e-8  # keeps a Gauss-Newton step finite where the curvature is singular


class Assessment(NamedTuple):
    """In scaled units. The covariance is of theta."""

    rmse: Array
    mae: Array
    max_error: Array
    converged: Array
    uncertainty: Uncertainty


def _assess(
    theta: Array,
    curve: ScaledCurve,
    smoothing: Smoothing,
    problem: LeastSquaresProblem,
    weighted: bool,
) -> Assessment:
    coordinates, objective = problem.parametrization, problem.objective
    low, high = coordinates.bounds(curve)
    x = jnp.clip(coordinates.to_x(theta, curve), low, high)
    point_mask = jnp.arange(len(curve.voltage)) < curve.length

    def next_step(quadratic: Quadratic) -> Array:
        return active_set_step(damp(quadratic, _LEAST_DAMPING, low, high), x, low, high) - x

    residuals, columns, sensitivities = problem.linearize(x, curve, smoothing)
    quadratic = gauss_newton(residuals, columns)
    reduction = quadratic.decrease(next_step(quadratic))
    converged = reduction <= objective.norm.slack * quadratic.value + _EXACT**2

    if objective == OBJECTIVES["current"] and not weighted:
        errors = jnp.abs(residuals) * jnp.sqrt(curve.length * 1.0)
    else:
        solver = coordinates.model.solver_at(theta, curve.interval)
        errors = jnp.where(point_mask, jnp.abs(current_error(solver, curve)), 0)

    if objective.norm != RootMeanSquare():
        _, columns, sensitivities = problem.linearize(x, curve, None)
        residuals = objective.norm.influence(problem.errors(x, curve), curve.weight, smoothing)
        quadratic = gauss_newton(residuals, columns)
    if weighted or not (objective.in_amperes and problem.pointwise):
        # The user may have chosen the weights, or the objective, to make the noise even.
        sensitivities = [*sensitivities, 1.0 * point_mask]
    noise = jnp.sqrt(relative_variance(residuals, sensitivities, point_mask))
    uncertainty = estimate_covariance(
        residuals, columns, quadratic.curvature, low < high, curve.length, noise
    )
    covariance = uncertainty.covariance
    if not objective.norm.smooth:
        # Any other estimate has the variance of least squares plus that of its distance from it.
        step = next_step(quadratic)
        covariance += jnp.outer(step, step)
    # The delta method carries the covariance from x to theta.
    covariance = sandwich(jax.jacfwd(coordinates.to_theta)(x, curve), covariance)

    return Assessment(
        jnp.sqrt(jnp.sum(errors**2) / curve.length),
        jnp.sum(errors) / curve.length,
        jnp.max(errors),
        converged,
        uncertainty._replace(covariance=covariance),
    )


@reordered
def assess_rows(
    curves: ScaledCurve,
    theta: Array,
    smoothings: Smoothing,
    row_mask: Array,
    *,
    problem: LeastSquaresProblem,
    weighted: bool,
    tile: int,
) -> Assessment:
    assess = partial(_assess, problem=problem, weighted=weighted)
    return map_rows(assess, row_mask, tile, theta, curves, smoothings)


@compiled
def key_point_rows(
    theta: Array, row_mask: Array, *, parametrization: Parametrization, tile: int
) -> KeyPoints:
    model = parametrization.model
    return map_rows(lambda theta: model.solver_at(theta, None).key_points(), row_mask, tile, theta)
