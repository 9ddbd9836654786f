"""The tests of a curve's points behind the flags `stepped` and `low_signal`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.constants import SECOND_DIFFERENCE_TO_SIGMA
from pvjax.fitting.solve.curve import CurveReader, FlatPoints, ScaledCurve, Segments
from pvjax.numerics.linalg import totals
from pvjax.runtime.compiled import reordered
from pvjax.runtime.tiles import map_few_rows
from pvjax.schema.flags import LOUD_NOISE

_WORTH_A_LOOK = 0.002  # an RMSE under this leaves no room for a step or for heavy noise
# The test for steps: its bins of voltage, the half-lengths of its chords in bins, and the least sag
# in units of Voc and Isc. A curve has about 80 chords, so noise must not pass for one in millions.
_BINS, _REACHES, _LEAST_DEPTH, _SIGMAS = 24, (1, 2, 3, 5, 8), 0.01, 6


class Roughness(NamedTuple):
    stepped: Array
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
    """Of the masked rows whose `rmse`, in units of Isc, leaves room for either."""

    def of_row(curve: ScaledCurve) -> Roughness:
        reader = CurveReader(points, curve, segments)
        stepped, quiet = _is_noise_under(jnp.array([_noise_to_sag(reader), LOUD_NOISE]), reader)
        return Roughness(stepped, ~quiet)

    return map_few_rows(of_row, row_mask & (rmse > _WORTH_A_LOOK), tile, curves)


def _is_noise_under(limits: Array, reader: CurveReader) -> Array:
    """Whether the noise, as `prepare.scales.noise` has it, is under each limit.

    A median is under a limit if most values are, so this needs no sort.
    """

    def under(k: Array) -> Array:
        places, (here, before, earlier) = reader.places(k), (reader(k, n).current for n in range(3))
        bends = jnp.where(places > 0, here - before, 0) - jnp.where(places > 1, before - earlier, 0)
        sizes = jnp.where(reader.point_mask(k), jnp.abs(bends), jnp.inf)
        return jnp.sum(sizes * SECOND_DIFFERENCE_TO_SIGMA < limits[:, None], axis=1)

    return 2 * reader.loop.total(under, lambda k: k) > reader.curve.length


def _noise_to_sag(reader: CurveReader) -> Array:
    """The noise that it would take to explain the curve's sag below a chord; 0 without one.

    Every circuit of parallel diodes gives a concave curve, and the means of its points in bins of
    voltage are concave too. So this needs no fit, and a merely poor fit does not trigger it.
    """

    def binned(k: Array) -> Array:
        v, i = reader(k).voltage, reader(k).current
        # Breakdown in reverse bias is convex, and is no step.
        inside = reader.point_mask(k) & (v >= 0) & (v <= 1)
        bins = jnp.where(inside, jnp.minimum(jnp.floor(v * _BINS), _BINS - 1), -1)

        def of_bin(number: Array) -> list[Array]:
            return totals([jnp.where(bins == number, x, 0) for x in (1.0, v, i)])

        return jnp.stack(jax.vmap(of_bin)(jnp.arange(_BINS, dtype=bins.dtype)))

    sums = reader.loop.total(binned, lambda k: k)
    # The filled bins come first. The others have no means, and so are in no chord.
    filled = jnp.cumsum(sums[0] > 0)
    count, v, i = sums.at[:, jnp.sum(filled <= jnp.arange(_BINS)[:, None], axis=1)].get(
        mode="fill", fill_value=0
    )
    means = jnp.stack([count, v / count, i / count])
    left, middle, right = (
        jnp.hstack([means[:, k * reach : _BINS - (2 - k) * reach] for reach in _REACHES])
        for k in range(3)
    )
    (_, dv, di), (_, v, i) = right - left, middle - left
    depth = (di * v - dv * i) / jnp.sqrt(dv**2 + di**2)
    fewest = jnp.minimum(middle[0], jnp.minimum(left[0], right[0]))
    return jnp.max(jnp.where(depth > _LEAST_DEPTH, depth * jnp.sqrt(fewest) / _SIGMAS, 0))
