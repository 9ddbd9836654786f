"""Everything that the table says about a fit, computed afresh from its parameters."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.circuits.device import key_points_of
from pvjax.circuits.key_points import KeyPoints
from pvjax.fitting import uncertainty
from pvjax.fitting.noise import relative_variance
from pvjax.fitting.norms import RootMeanSquare, Shape
from pvjax.fitting.objectives import OBJECTIVES, current_error
from pvjax.fitting.problem import Form, gauss_newton
from pvjax.fitting.sample import Chart, Sample, network_of
from pvjax.optimize.linalg import descend_in_box
from pvjax.optimize.polishes.protocol import damp
from pvjax.runtime.compiled import compiled, reordered
from pvjax.runtime.tiles import map_rows

# Residuals this small, in units of Isc, are an exact fit whatever their slope says.
_EXACT = 1e-10


class Assessment(NamedTuple):
    """In scaled units. The covariance is of the held parameters."""

    rmse: Array
    mae: Array
    max_error: Array
    converged: Array
    uncertainty: uncertainty.Uncertainty


def _assess(held: Array, sample: Sample, shape: Shape, form: Form, weighted: bool) -> Assessment:
    chart, objective = form.chart, form.objective
    low, high = chart.box(sample)
    x = jnp.clip(chart.point(held, sample), low, high)
    real = jnp.arange(len(sample.voltage)) < sample.length

    residuals, columns, sources = form.linearize(x, sample, shape)
    model = gauss_newton(residuals, columns)
    step = descend_in_box(damp(model, 1e-8, low, high), x, low, high) - x
    converged = model.decrease(step) <= objective.norm.slack * model.value + _EXACT**2

    if objective == OBJECTIVES["current"] and not weighted:
        errors = jnp.abs(residuals) * jnp.sqrt(sample.length * 1.0)
    else:
        circuit = chart.circuit(held, sample.interval)
        errors = jnp.where(real, jnp.abs(current_error(circuit, sample)), 0)

    if objective.norm != RootMeanSquare():
        _, columns, sources = form.linearize(x, sample, None)
        residuals = objective.norm.influence(form.errors(x, sample), sample.weight, shape)
        model = gauss_newton(residuals, columns)
    if weighted or not (objective.amperes and form.pointwise):
        # The user may have chosen the weights, or the objective, to make the noise even.
        sources = [*sources, 1.0 * real]
    size = jnp.sqrt(relative_variance(residuals, sources, real))
    found = uncertainty.estimate(
        residuals, columns, model.curvature, low < high, sample.length, size
    )
    covariance = found.covariance
    if not objective.norm.smooth:
        # Any other estimate has the variance of least squares plus that of its distance from it.
        step = descend_in_box(damp(model, 1e-8, low, high), x, low, high) - x
        covariance += jnp.outer(step, step)
    covariance = uncertainty.sandwich(jax.jacfwd(chart.held)(x, sample), covariance)

    return Assessment(
        jnp.sqrt(jnp.sum(errors**2) / sample.length),
        jnp.sum(errors) / sample.length,
        jnp.max(errors),
        converged,
        found._replace(covariance=covariance),
    )


@reordered
def assess_rows(
    samples: Sample,
    held: Array,
    shapes: Shape,
    wanted: Array,
    *,
    form: Form,
    weighted: bool,
    tile: int,
) -> Assessment:
    return map_rows(
        partial(_assess, form=form, weighted=weighted), wanted, tile, held, samples, shapes
    )


@compiled
def key_point_rows(
    held: Array, wanted: Array, *, tile: int, chart: Chart | None = None
) -> KeyPoints:
    """Parallel diodes need no `chart`."""
    circuit = chart.circuit if chart else network_of
    return map_rows(lambda held: key_points_of(circuit(held)), wanted, tile, held)
