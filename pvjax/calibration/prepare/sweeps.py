"""What is done with a curve's points before it is fitted: read Isc and Voc, and cut it at Voc."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.prepare.measurements import Measurements
from pvjax.constants import OVERFLOW_MARKER
from pvjax.curves import Curves
from pvjax.fitting.prepare.points import RaggedPoints, spans
from pvjax.fitting.prepare.scales import is_dark
from pvjax.fitting.prepare.selection import select
from pvjax.fitting.survey import PAST_AXIS, survey
from pvjax.schema.flags import Flag

_OPENING = 0.05  # of the highest voltage: a stretch that is flat, and has a few points to average
_NEAR_VOC = 0.2  # of Isc; empirical: from a current this low, a fit finds Voc well
_CURVES_AT_ONCE = 4096  # which bounds the memory


def short_circuit(given: Measurements, rows: NDArray) -> NDArray:
    """Isc of these rows [A], with no circuit: the mean current where forward bias begins."""
    return _of_each(given, rows, "i_sc", _opening_current)


def open_circuit(given: Measurements, rows: NDArray) -> NDArray:
    """Voc of these rows [V], with no circuit: where a line through the last points meets 0 A."""
    return _of_each(given, rows, "v_oc", _closing_voltage)


def _of_each(
    given: Measurements, rows: NDArray, column: str, read: Callable[[RaggedPoints], NDArray]
) -> NDArray:
    """What `read` finds in the forward points of each curve. A table has only its `column`."""
    if (curves := given.curves) is None:
        stated = pd.to_numeric(given.table[column].iloc[rows], errors="coerce")
        return np.where(given.damaged[rows], np.nan, stated.to_numpy(float, na_value=np.nan))
    parts = []
    for some in np.array_split(rows, len(rows) // _CURVES_AT_ONCE + 1):
        counts = curves.offsets[some + 1] - curves.offsets[some]
        places = spans(curves.offsets[some], counts)
        voltage, current = curves.voltage[places], curves.current[places]
        forward = (voltage >= 0) & (np.maximum(voltage, np.abs(current)) < OVERFLOW_MARKER)
        with np.errstate(all="ignore"):
            parts.append(read(RaggedPoints(voltage, current, None, counts).keep(forward)))
    return np.where(given.damaged[rows], np.nan, np.concatenate(parts))


def _opening_current(points: RaggedPoints) -> NDArray:
    end = points.least(points.voltage) + _OPENING * points.most(points.voltage)
    return _mean(points, points.current, points.voltage <= points.spread(end))


def _closing_voltage(points: RaggedPoints) -> NDArray:
    voltage, current = points.voltage, points.current
    end = np.minimum(points.least(voltage, current <= 0), points.most(voltage))
    closing = (voltage >= (1 - _OPENING) * points.spread(end)) & (voltage <= points.spread(end))
    v, i, vi, ii = (
        _mean(points, x, closing) for x in (voltage, current, voltage * current, current**2)
    )
    crossing = v - i * (vi - v * i) / (ii - i**2)
    return np.where(np.abs(crossing / end - 1) < _OPENING, crossing, end)


def _mean(points: RaggedPoints, values: NDArray, among: NDArray) -> NDArray:
    return points.total(np.where(among, values, 0)) / points.total(among)


def cut_at_voc(curves: Curves, excluded: Collection[str]) -> Curves:
    """Without the points far beyond Voc, whose large currents would outweigh all the others.

    A curve stays whole if those points earn it one of the `excluded` flags.
    """
    points = RaggedPoints(curves.voltage, curves.current, None, np.diff(curves.offsets))
    # Ordinary curves cost only these two passes. One with a NaN gets the closer look.
    ordinary = points.least(points.current) >= -PAST_AXIS * points.most(points.current)
    if not (rows := np.flatnonzero(~ordinary)).size:
        return curves
    last = np.full(len(curves), np.inf)
    for some in np.array_split(rows, len(rows) // _CURVES_AT_ONCE + 1):
        with np.errstate(all="ignore"):
            last[some] = _last_voltage(points.curves(some), excluded)
    kept = points.keep(~(points.voltage > points.spread(last)))
    offsets = np.append(0, np.cumsum(kept.counts))
    return replace(curves, voltage=kept.voltage, current=kept.current, offsets=offsets)


def _last_voltage(given: RaggedPoints, excluded: Collection[str]) -> NDArray:
    points, clipped = select(given, None, None)
    found = survey(points)
    i_min, beyond = found.extremes.i_min, points.voltage > points.spread(found.v_oc)
    # A sweep that leaps over Voc needs its first point on the other side.
    leaps = points.least(points.current, ~beyond) > _NEAR_VOC * found.i_sc
    last = np.where(leaps, points.least(points.voltage, beyond), found.v_oc)
    whole = ~(i_min < -PAST_AXIS * found.i_peak) | ~(last > 0) | is_dark(points, found)
    whole |= clipped & (Flag.clipped.name in excluded)
    whole |= (i_min < -found.i_peak) & (Flag.beyond_voc.name in excluded)
    return np.where(whole, np.inf, last)
