"""A curve in a few points: the means of its own in even bins along it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.fitting.solve.curve import CurveReader, FlatPoints, ScaledCurve, Segments
from pvjax.runtime.compiled import reordered
from pvjax.runtime.tiles import map_rows

BINS = 64


class Means(NamedTuple):
    """The filled bins come first, from short circuit on. The others have no means.

    They are in single precision.
    """

    points: Array  # how many each bin has
    voltage: Array
    current: Array


def bin_means(reader: CurveReader) -> Means:
    """The bins are of voltage less current, so a steep stretch has as many as a level one.

    They hold the points that deliver power. Breakdown in reverse bias is convex, and is no step.
    """

    def binned(k: Array) -> Array:
        v, _, i = reader.despiked(k)
        inside = reader.point_mask(k) & (v >= 0) & (v <= 1) & (i >= 0)
        bins = jnp.where(inside, jnp.clip((v - i + 1) * (BINS / 2), 0, BINS - 1), 0).astype(
            jnp.int32
        )
        terms = jnp.where(inside[:, None], jnp.stack([jnp.ones_like(v), v, i], axis=1), 0)
        return jnp.zeros((BINS, 3), terms.dtype).at[bins].add(terms, mode="promise_in_bounds")

    sums = reader.loop.total(binned, lambda k: k)
    filled = sums[:, 0] > 0
    places = jnp.where(filled, jnp.cumsum(filled) - 1, BINS)
    count, v, i = jnp.zeros_like(sums).at[places].set(sums, mode="drop").T
    return Means(count, v / count, i / count)


@reordered
def outline_rows(
    points: FlatPoints, curves: ScaledCurve, row_mask: Array, *, segments: Segments, tile: int
) -> Means:
    return map_rows(lambda c: bin_means(CurveReader(points, c, segments)), row_mask, tile, curves)
