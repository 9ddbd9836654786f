"""What is done with a curve's points before it is fitted: read Isc, and cut the sweep at Voc."""

from collections.abc import Collection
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
    if (curves := given.curves) is None:
        stated = pd.to_numeric(given.table["i_sc"].iloc[rows], errors="coerce")
        return np.where(given.damaged[rows], np.nan, stated.to_numpy(float, na_value=np.nan))
    parts = []
    for some in np.array_split(rows, len(rows) // _CURVES_AT_ONCE + 1):
        counts = curves.offsets[some + 1] - curves.offsets[some]
        places = spans(curves.offsets[some], counts)
        voltage, current = curves.voltage[places], curves.current[places]
        points = RaggedPoints(voltage, current, None, counts)
        forward = (voltage >= 0) & (np.maximum(voltage, np.abs(current)) < OVERFLOW_MARKER)
        with np.errstate(invalid="ignore"):
            end = points.least(voltage, forward) + _OPENING * points.most(voltage, forward)
            opening = forward & (voltage <= points.spread(end))
            parts.append(points.total(np.where(opening, current, 0)) / points.total(opening))
    return np.where(given.damaged[rows], np.nan, np.concatenate(parts))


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
