"""What can be told of each curve before it is fitted: its scales, and whether it can be."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from pvjax.constants import SECOND_DIFFERENCE_TO_SIGMA
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.survey import PAST_AXIS, Survey

MOST_POINTS = 2**22  # in one problem, pooled or not
LEAST_LIGHT = 1e-4  # of the largest forward current: a photocurrent under this counts as none
_FURTHEST_SWEEP = 8  # in units of `v_scale`; much further, a first guess's exponentials overflow
# A meter's offset may be this large. Unlike light, it gives no plateau up to half of Voc.
# A shunted cell gives none either, and reaches 8e-4 when it is swept to three times its Voc.
_MOST_OFFSET, _PLATEAU = 5e-4, 0.85  # of that current, and of Isc


class CurveScales(NamedTuple):
    v_scale: NDArray  # about Voc, or the end of a sweep that does not reach it
    i_scale: NDArray  # about Isc; the largest current of a dark curve
    dark: NDArray
    fault: NDArray  # why the curve cannot be fitted, or ""


class HasCurves(Protocol):
    @property
    def counts(self) -> NDArray: ...
    def curves(self, rows: NDArray) -> RaggedPoints: ...


def measure_scales(points: HasCurves, found: Survey, unknowns: int) -> CurveScales:
    """The scales of curves that are to be fitted with `unknowns` free parameters."""
    (v_min, v_max, i_min, i_max), fault = found.extremes, _faults(points.counts, found, unknowns)
    # Most sweeps run from 0 V to Voc, so their extremes are their scales.
    wide = (i_min < -PAST_AXIS * np.abs(i_max)) | (v_min < -PAST_AXIS * v_max) | (i_max <= 0)
    wide &= fault == ""
    dark = is_dark(points, found, wide)
    v_scale = np.where(wide & ~dark & (found.v_oc > 0), found.v_oc, v_max)
    v_scale = np.maximum(v_scale, v_max / _FURTHEST_SWEEP)
    i_scale = np.where(dark, np.maximum(-i_min, i_max), np.where(wide, found.i_peak, i_max))
    return CurveScales(v_scale, i_scale, dark, fault)


def is_dark(points: HasCurves, found: Survey, among: NDArray | bool = True) -> NDArray:
    """Whether the current near 0 V is lost in the noise, or in the forward current."""
    i_sc, i_min = found.i_sc, found.extremes.i_min
    dark = among & (i_sc <= 0)
    if (rows := np.flatnonzero(among & ~dark & (i_sc < -PAST_AXIS * i_min))).size:
        own = points.curves(rows)
        halfway = own.most(own.current, own.voltage >= own.spread(found.v_oc[rows] / 2))
        share = np.where(halfway < _PLATEAU * i_sc[rows], _MOST_OFFSET, LEAST_LIGHT)
        least = np.fmax(3 * _quiet_noise(own), -share * i_min[rows])
        dark[rows] = i_sc[rows] < least
    return dark


def _faults(counts: NDArray, found: Survey, unknowns: int) -> NDArray:
    v_min, v_max, i_min, i_max = found.extremes
    filled, rise = counts > 0, found.i_change * np.sign(found.v_change)
    span, size = i_max - i_min, np.maximum(np.abs(i_min), np.abs(i_max))
    needed = max(unknowns + 1, 2)
    reasons = {
        "no usable points: the curve is empty, all NaN, or outside the voltage range": ~filled,
        f"too few points: {unknowns} free parameters need {needed} or more": counts < needed,
        f"too many points: the limit is {MOST_POINTS:,}": counts > MOST_POINTS,
        "the voltage is constant": v_max == v_min,
        "the current is constant": span == 0,
        f"too few different voltages: {needed} or more are needed": found.moves + 1 < needed,
        "no positive voltage: negate the voltages if their sign is reversed": v_max <= 0,
        "the current rises with the voltage: negate it, so that it is positive when the device "
        "delivers power": (rise > span / 2) & (span > size / 5),
    }
    index = np.select(list(reasons.values()), list(range(len(reasons))), len(reasons))
    return np.array([*reasons, ""], object)[index]


def noise(points: RaggedPoints) -> NDArray:
    """The scatter of each curve's current from point to point [A]."""
    bends = np.abs(points.steps(points.steps(points.current)))
    return points.median(bends) * SECOND_DIFFERENCE_TO_SIGMA


def _quiet_noise(points: RaggedPoints) -> NDArray:
    """The scatter among the smaller half of the currents."""
    size = np.abs(points.current)
    return noise(points.keep(size <= points.spread(points.median(size) * (1 + 1e-6))))


def current_floor(points: RaggedPoints, i_scale: NDArray) -> NDArray:
    """The current, in units of `i_scale`, under which noise would swamp a relative error."""
    # At 20 standard deviations, noise is 5% of the current.
    return np.fmax(20 * _quiet_noise(points) / i_scale, 1e-9)
