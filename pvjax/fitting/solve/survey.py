"""The survey of a block's curves, on the device."""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.fitting.solve.curve import FlatPoints
from pvjax.fitting.survey import Extremes, Survey, survey
from pvjax.runtime.compiled import reordered
from pvjax.runtime.tiles import map_rows


class _PaddedPoints:
    """One curve as a `Surveyable`."""

    def __init__(self, points: FlatPoints, start: Array, length: Array, width: int) -> None:
        def read(values: Array, first: Array) -> Array:
            return lax.dynamic_slice_in_dim(values, first, width, allow_negative_indices=False)

        self._length, self._inside = length, jnp.arange(width) < length
        self.voltage, self.current = read(points.voltage, start), read(points.current, start)
        stride = jnp.abs(self.voltage - read(points.voltage, start - 1))
        self.strides = jnp.where(jnp.arange(width) > 0, stride, 0)

    @cached_property
    def extremes(self) -> Extremes:
        v, i = self.voltage, self.current
        return Extremes(self.least(v), self.most(v), self.least(i), self.most(i))

    def most(self, values: Array, where: Any = None) -> Array:
        # A maximum of integers runs in vectors. One of floats does not, because of NaN.
        bits = lax.bitcast_convert_type(jnp.where(self._among(where), values, -jnp.inf), np.int64)
        return lax.bitcast_convert_type(_in_order(jnp.max(_in_order(bits))), values.dtype)

    def least(self, values: Array, where: Any = None) -> Array:
        return -self.most(-values, where)

    def total(self, values: Array) -> Array:
        return jnp.sum(jnp.where(self._inside, values, 0))

    def change(self, values: Array) -> Array:
        return values[self._length - 1] - values[0]

    def spread(self, per_curve: Array) -> Array:
        return per_curve

    def _among(self, where: Any) -> Array:
        return self._inside if where is None else self._inside & where


def _in_order(bits: Array) -> Array:
    """The bits of floats, changed so that they order as the floats do. It is its own inverse."""
    return jnp.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)


@reordered
def survey_rows(
    points: FlatPoints, starts: Array, lengths: Array, row_mask: Array, *, width: int, tile: int
) -> Survey:
    """The place before a curve's first must be among `points`."""

    def of_row(start: Array, length: Array) -> Survey:
        return survey(_PaddedPoints(points, start, length, width))

    return map_rows(of_row, row_mask, tile, starts, lengths)
