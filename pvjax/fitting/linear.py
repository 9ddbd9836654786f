"""Starts by linear least squares.

With the series resistance and the diodes' slopes given, the equation is linear in the other
parameters (Easwarakhanthan et al. 1986), so a coarse grid over those few finds a good start.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.models import SATURATIONS, SERIES, SHUNT, SLOPES, SOURCE
from pvjax.fitting.problem import gauss_newton
from pvjax.fitting.sample import Chart, Sample
from pvjax.optimize.linalg import descend_in_box
from pvjax.runtime.compiled import compiled
from pvjax.runtime.tiles import map_rows

_POINTS = 48  # enough to rank starts
# A diode that is off has no slope in the logarithm of its current, and could never come on.
_FAINTEST_DIODE = 1e-6


def eliminate_linear(
    nonlinear: Array, sample: Sample, relative: bool = False
) -> tuple[Array, Array]:
    """The best held parameters with this series resistance and these slopes, and their merit.

    `relative` weighs each point by its own current, as a dark curve needs.
    """
    series, slopes = nonlinear[0], nonlinear[1:]
    junction = sample.voltage + sample.current * series
    weight = sample.weight
    if relative:
        weight *= lax.rsqrt(sample.current**2 + sample.floor**2)
    diodes = [jnp.exp(-b) - jnp.exp(b * (junction - 1)) for b in slopes]
    columns = [weight * column for column in (1, -junction, *diodes)]
    model = gauss_newton(-weight * sample.current, columns)

    def linear_part(held: Array) -> Array:
        sizes = held[SATURATIONS] * jnp.exp(slopes)
        return jnp.concatenate([jnp.stack([held[SOURCE], held[SHUNT]]), sizes])

    low, high = linear_part(sample.low), linear_part(sample.high)
    # From inside the box, since a variable that starts on a wall may be held there.
    inside = jnp.clip(jnp.full_like(low, 1e-9), low, high)
    slope = model.gradient + jnp.sum(model.curvature * inside, axis=1)
    best = descend_in_box(model._replace(gradient=slope), inside, low, high)
    diodes = jnp.stack([best[2:] * jnp.exp(-slopes), slopes], axis=1).ravel()
    held = jnp.concatenate([jnp.stack([best[0], series, best[1]]), diodes])
    return held, model.value - model.decrease(best)


def nonlinear_part(held: Array) -> Array:
    """The series resistance and the slopes."""
    return jnp.concatenate([held[SERIES, None], held[SLOPES]])


def _best_of_grid(grid: Array, sample: Sample, chart: Chart, relative: bool) -> Array:
    every = max(len(sample.voltage) // _POINTS, 1)
    # The end of a sweep says most about the diode, so count the thinning from there.
    kept = jnp.arange(len(sample.voltage) // every) * every + (sample.count - 1) % every
    thinned = sample._replace(
        voltage=sample.voltage[kept], current=sample.current[kept], weight=sample.weight[kept]
    )
    grid = jnp.clip(grid, nonlinear_part(sample.low), nonlinear_part(sample.high))
    held, merit = jax.vmap(lambda point: eliminate_linear(point, thinned, relative))(grid)
    best = held[jnp.argmin(jnp.where(jnp.isnan(merit), jnp.inf, merit))]
    faintest = _FAINTEST_DIODE * jnp.exp(-best[SLOPES]) * jnp.array(chart.logarithmic)
    best = best.at[SATURATIONS].max(faintest)
    return jnp.clip(best, sample.low, sample.high)


@compiled
def linear_starts(
    samples: Sample, grids: Array, wanted: Array, *, chart: Chart, relative: bool, tile: int
) -> Array:
    """For each wanted row, the held parameters of the best point of its grid."""
    return map_rows(
        lambda grid, sample: _best_of_grid(grid, sample, chart, relative),
        wanted,
        tile,
        grids,
        samples,
    )
