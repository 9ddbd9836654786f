"""Curves as the compiled code sees them: a row of numbers each, and all their points end to end.

The points are never copied into a padded table. A program cuts, scales and pads those that it
needs as it reads them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.numerics.segments import IN_BOUNDS, SegmentLoop

Result = TypeVar("Result")


class FlatPoints(NamedTuple):
    """The points of many curves, in volts, amperes and seconds. Other numbers lie between them."""

    voltage: Array
    current: Array
    weight: Array | None = None  # multiplies residuals; None if all points count alike
    interval: Array | None = None  # as `Device` has it, for a timed circuit


class ScaledCurve(NamedTuple):
    """A curve, scaled so that Voc and Isc are near 1.

    In a batch each field has rows, and the last four are None. `CurveReader` fills them in.
    """

    start: Array  # where its points begin among the `FlatPoints`
    length: Array  # the number of points, without the padding
    v_scale: Array  # the volts in one unit of `voltage`
    i_scale: Array  # the amperes in one unit of `current`
    unit_weight: Array  # the factor that makes the squares of the weights sum to 1
    least_current: Array  # above 0 if the sweep ends before Voc, and below if it goes beyond
    current_floor: Array  # the least current that relative and logarithmic errors resolve
    low: Array  # the bounds of theta
    high: Array
    t_scale: Any = None  # the seconds in one unit of `interval`, for a timed circuit
    least_voltage: Any = None  # if there is one, the points under it have no weight
    # The points. The padding repeats the last of them, with no weight.
    voltage: Any = None
    current: Any = None
    weight: Any = None
    interval: Any = None

    @property
    def scales(self) -> tuple[Array, Array, Any]:
        return self.v_scale, self.i_scale, 1.0 if self.t_scale is None else self.t_scale

    def end_junction(self, r_series: Array) -> Array:
        """The junction voltage where the terminal voltage is 1."""
        return 1 + jnp.maximum(self.least_current, 0) * r_series


@dataclass(frozen=True)
class Segments:
    """How a program reads a curve: `width` points at once.

    Attributes:
        looped: Whether it loops over as many segments as the curve has. Otherwise one holds it all.
        single: Whether the points, and so all the work on them, are in float32.
    """

    width: int
    looped: bool = False
    single: bool = False


class CurveReader:
    """The points of one row of a batch. Called with a segment's number, it gives that segment."""

    def __init__(self, points: FlatPoints, curve: ScaledCurve, segments: Segments) -> None:
        self.points, self.curve, self.segments = points, curve, segments
        self.loop = SegmentLoop()
        if segments.looped:
            self.loop = SegmentLoop.over(curve.length, segments.width)

    def __call__(self, k: Any) -> ScaledCurve:
        first, width = self.curve.start + k * self.segments.width, self.segments.width
        inside = self.point_mask(k)

        def read(values: Array) -> Array:
            some = lax.dynamic_slice_in_dim(values, first, width, allow_negative_indices=False)
            last = self.curve.start + self.curve.length - 1
            return jnp.where(inside, some, values.at[last].get(**IN_BOUNDS))

        return self._scaled(read, inside)

    def at(self, places: Array, inside: Array) -> ScaledCurve:
        """With the points at these places, of which only those `inside` have weight."""
        places = self.curve.start + jnp.clip(places, 0, self.curve.length - 1)
        return self._scaled(lambda values: values.at[places].get(**IN_BOUNDS), inside)

    def with_neighbours(self, k: Any) -> tuple[Array, Array, Array, Array]:
        """A segment's voltages; and the currents before, at and after each, in single precision.

        A point at an end of the curve is its own neighbour there. The padding is not filled in.
        """
        curve, places, width = self.curve, self.places(k), self.segments.width

        def read(values: Array, scale: Array) -> Array:
            first = curve.start + k * width - 1
            some = lax.dynamic_slice_in_dim(values, first, width + 2, allow_negative_indices=False)
            return jnp.float32(some * (1 / scale))

        current = read(self.points.current, curve.i_scale)
        before, here, after = (current[n : n + width] for n in range(3))
        before = jnp.where(places > 0, before, here)
        after = jnp.where(places < curve.length - 1, after, here)
        return read(self.points.voltage, curve.v_scale)[1:-1], before, here, after

    def despiked(self, k: Any) -> tuple[Array, Array, Array]:
        """`with_neighbours`, as the voltages, the currents and the medians of three currents.

        The medians leave a falling curve as it is, and take out a lone wild point.
        """
        voltage, before, here, after = self.with_neighbours(k)
        nearer = jnp.where((before > after) == (here > before), before, after)
        return voltage, here, jnp.where((here > before) == (here > after), nearer, here)

    def places(self, k: Any) -> Array:
        """Where in the curve the points of a segment are."""
        return k * self.segments.width + jnp.arange(self.segments.width)

    def point_mask(self, k: Any) -> Array:
        return jnp.arange(self.segments.width) < self.curve.length - k * self.segments.width

    def whole(self) -> ScaledCurve:
        assert not self.segments.looped
        return self(0)

    def total(self, function: Callable[[ScaledCurve], Result]) -> Result:
        """The sum of `function` over the segments."""
        return self.loop.total(function, self)

    def _scaled(self, read: Callable[[Array], Array], inside: Array) -> ScaledCurve:
        points, curve = self.points, self.curve
        voltage = read(points.voltage) * (1 / curve.v_scale)
        current = read(points.current) * (1 / curve.i_scale)
        counted = inside
        if curve.least_voltage is not None:
            counted &= voltage >= curve.least_voltage
        given = 1 if points.weight is None else read(points.weight)
        arrays = [voltage, current, jnp.where(counted, given * curve.unit_weight, 0)]
        if self.segments.single:
            arrays = [array.astype(jnp.float32) for array in arrays]
        interval = None
        if points.interval is not None:
            interval = jnp.where(inside, read(points.interval) / curve.t_scale, jnp.inf)
        return curve._replace(
            voltage=arrays[0], current=arrays[1], weight=arrays[2], interval=interval
        )


def as_batch(padded: ScaledCurve) -> tuple[FlatPoints, ScaledCurve]:
    """Rows that hold their own scaled points, as flat points and rows that lie in them."""
    rows, width = padded.voltage.shape
    points = jax.tree.map(jnp.ravel, FlatPoints(padded.voltage, padded.current, padded.weight))
    ones = jnp.ones_like(padded.v_scale)
    places: dict[str, Any] = {
        "start": width * jnp.arange(rows),
        "voltage": None,
        "current": None,
        "weight": None,
    }
    return points, padded._replace(v_scale=ones, i_scale=ones, unit_weight=ones, **places)
