"""The tests of a curve's points behind the flags `stepped`, `light_changed` and `low_signal`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.constants import SECOND_DIFFERENCE_TO_SIGMA
from pvjax.fitting.solve.curve import CurveReader, FlatPoints, ScaledCurve, Segments
from pvjax.fitting.solve.outline import bin_means
from pvjax.fitting.solve.steps import noise_to_rise, noise_to_step
from pvjax.runtime.compiled import reordered
from pvjax.runtime.tiles import map_few_rows
from pvjax.schema.flags import LOUD_NOISE

WORTH_A_LOOK = 0.002  # an RMSE under this leaves no room for a step or for heavy noise


class Roughness(NamedTuple):
    stepped: Array
    rising: Array
    noisy: Array


@reordered
def roughness_rows(
    points: FlatPoints,
    curves: ScaledCurve,
    rmse: Array,
    row_mask: Array,
    *,
    segments: Segments,
    tile: int,
) -> Roughness:
    """Of the masked rows whose `rmse`, in units of Isc, leaves room for any."""

    def of_row(curve: ScaledCurve) -> Roughness:
        reader = CurveReader(points, curve, segments)
        means = bin_means(reader)
        limits = jnp.array([noise_to_step(means), noise_to_rise(means), LOUD_NOISE])
        stepped, rising, quiet = _is_noise_under(limits, reader)
        return Roughness(stepped, rising, ~quiet)

    return map_few_rows(of_row, row_mask & (rmse > WORTH_A_LOOK), tile, curves)


def _is_noise_under(limits: Array, reader: CurveReader) -> Array:
    """Whether the noise, as `prepare.scales.noise` has it, is under each limit.

    A median is under a limit if most values are, so this needs no sort.
    """

    def under(k: Array) -> Array:
        _, before, here, after = reader.with_neighbours(k)
        bends = jnp.where(reader.places(k) < reader.curve.length - 1, after - 2 * here + before, 0)
        sizes = jnp.where(reader.point_mask(k), jnp.abs(bends), jnp.inf)
        return jnp.sum(
            sizes * SECOND_DIFFERENCE_TO_SIGMA < limits[:, None], axis=1, dtype=jnp.int32
        )

    return 2 * reader.loop.total(under, lambda k: k) > reader.curve.length
