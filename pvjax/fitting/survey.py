"""What one look at its points tells of a curve.

The rules here use only arithmetic and the methods of `Surveyable`. So the device applies them to
every curve, and NumPy applies the same ones to the few curves that then need their points edited.
"""

from typing import Any, NamedTuple, Protocol

from pvjax.constants import OVERFLOW_MARKER

PAST_AXIS = 0.05  # of Isc or Voc: how far a sweep may cross an axis and still count as ending there
# How level a run of clipped points is, as a share of the range of currents. A compliance limit
# leaves some noise, and a tracer that reads 0 leaves almost none.
LEVEL_AT_LIMIT, _LEVEL_AT_ZERO = 5e-3, 2e-4
_LEAST_RUN_AT_ZERO = 0.02  # of the highest voltage
_OPENING = 0.03  # of the highest voltage: the stretch of a sweep whose mean current stands for Isc
_WANDERING = 4  # a sweep whose voltage travels this many times its range is in no order


class Extremes(NamedTuple):
    v_min: Any
    v_max: Any
    i_min: Any
    i_max: Any


class Surveyable(Protocol):
    """Points, and ways from a value at each point to a value for each curve and back."""

    @property
    def voltage(self) -> Any: ...
    @property
    def current(self) -> Any: ...
    @property
    def strides(self) -> Any: ...
    @property
    def extremes(self) -> Extremes: ...
    def most(self, values: Any, where: Any = None) -> Any: ...
    def least(self, values: Any, where: Any = None) -> Any: ...
    def total(self, values: Any) -> Any: ...
    def change(self, values: Any) -> Any: ...
    def spread(self, per_curve: Any) -> Any: ...


class Survey(NamedTuple):
    """One value a curve, in volts and amperes."""

    extremes: Extremes
    moves: Any  # how often the voltage changes from one point to the next
    v_change: Any  # from the first point to the last
    i_change: Any
    i_peak: Any  # the largest current in forward bias
    i_sc: Any  # the mean current where forward bias begins
    v_oc: Any  # the highest voltage at which the current has not gone far below zero
    irregular: Any  # whether `select` may have to drop or sort points; the rest is then void


class LevelRun(NamedTuple):
    """The points of each curve that have about its lowest current."""

    level: Any  # for each point, whether it is one
    tolerance: Any  # [A]
    negative: Any  # whether that current is well below zero
    onset: Any  # their lowest voltage
    suspect: Any  # whether they end the sweep, and are enough to be an instrument's limit


def survey(points: Surveyable) -> Survey:
    voltage, current, (_, v_max, _, _) = points.voltage, points.current, points.extremes
    forward = voltage >= 0
    peak = points.most(current, forward)
    opening = forward & (
        voltage <= points.spread(points.least(voltage, forward) + _OPENING * v_max)
    )
    missing = points.total(~((abs(voltage) < OVERFLOW_MARKER) & (abs(current) < OVERFLOW_MARKER)))
    return Survey(
        points.extremes,
        points.total(points.strides > 0),
        points.change(voltage),
        points.change(current),
        peak,
        points.total(current * opening) / points.total(opening),
        points.most(voltage, current >= points.spread(-PAST_AXIS * peak)),
        (missing > 0) | wanders(points) | level_run(points).suspect,
    )


def wanders(points: Surveyable) -> Any:
    """Whether a curve's points are in no order."""
    v_min, v_max, _, _ = points.extremes
    return (v_max > v_min) & (points.total(points.strides) > _WANDERING * (v_max - v_min))


def level_run(points: Surveyable) -> LevelRun:
    _, v_max, i_min, i_max = points.extremes
    span, negative = i_max - i_min, i_min < -PAST_AXIS * abs(i_max)
    tolerance = span * (negative * LEVEL_AT_LIMIT + ~negative * _LEVEL_AT_ZERO)
    level = points.current <= points.spread(i_min + tolerance)
    onset = points.least(points.voltage, level)
    suspect = (i_min <= tolerance) & (span > 0) & (points.total(level) + negative >= 3)
    suspect &= points.most(points.voltage, ~level) < onset
    suspect &= negative | (v_max - onset > _LEAST_RUN_AT_ZERO * abs(v_max))
    return LevelRun(level, tolerance, negative, onset, suspect)
