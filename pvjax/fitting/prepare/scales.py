"""What can be told of each curve before it is fitted: its scales, and whether it can be."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvjax.fitting.prepare.points import RaggedPoints

MOST_POINTS = 2**22  # in one problem, pooled or not
PAST_AXIS = 0.05  # of Isc or Voc: how far a sweep may cross an axis and still count as ending there
LEAST_LIGHT = 1e-4  # of the largest forward current: a photocurrent under this counts as none
# A second difference of white noise has 6 times its variance, and a normal variable's median size
# is 0.6745 standard deviations.
_SECOND_DIFFERENCE_TO_SIGMA = 1 / (0.6745 * 6**0.5)


class CurveScales(NamedTuple):
    v_scale: NDArray  # about Voc, or the end of a sweep that does not reach it
    i_scale: NDArray  # about Isc; the largest current of a dark curve
    dark: NDArray
    fault: NDArray  # why the curve cannot be fitted, or ""


def measure_scales(points: RaggedPoints, unknowns: int) -> CurveScales:
    """The scales of curves that are to be fitted with `unknowns` free parameters."""
    v_min, v_scale, i_min, i_scale = (extreme.copy() for extreme in points.extremes)
    fault = _faults(points, unknowns)
    dark = np.zeros(len(fault), bool)

    # Most sweeps run from 0 V to Voc, so their extremes are their scales. The others need a look.
    wide = (i_min < -PAST_AXIS * np.abs(i_scale)) | (v_min < -PAST_AXIS * v_scale) | (i_scale <= 0)
    rows = np.flatnonzero(wide & (fault == ""))
    some = points.curves(rows)
    dark[rows] = is_dark(some)
    peak = some.most(some.current, some.voltage >= 0)
    v_oc = some.most(some.voltage, some.current >= some.spread(-PAST_AXIS * peak))
    v_scale[rows] = np.where(dark[rows] | (v_oc <= 0), v_scale[rows], v_oc)
    i_scale[rows] = np.where(dark[rows], np.maximum(-i_min[rows], i_scale[rows]), peak)
    return CurveScales(v_scale, i_scale, dark, fault)


def is_dark(points: RaggedPoints) -> NDArray:
    """Whether the current near 0 V is lost in the noise, or in the forward current."""
    _, v_max, i_min, _ = points.extremes
    forward = points.voltage >= 0
    near_zero = points.least(points.voltage, forward) + 0.03 * v_max
    opening = forward & (points.voltage <= points.spread(near_zero))
    i_sc = points.total(points.current * opening) / points.total(opening)
    faint = i_sc < np.fmax(3 * _quiet_noise(points), -LEAST_LIGHT * i_min)
    return (i_sc <= 0) | (faint & (i_sc < -PAST_AXIS * i_min))


def _faults(points: RaggedPoints, unknowns: int) -> NDArray:
    v_min, v_max, i_min, i_max = points.extremes
    counts, filled = points.counts, points.counts > 0
    first, last = points.starts[filled], (points.starts + counts - 1)[filled]
    rise = np.zeros(len(counts))
    direction = np.sign(points.voltage[last] - points.voltage[first])
    rise[filled] = (points.current[last] - points.current[first]) * direction
    span, size = i_max - i_min, np.maximum(np.abs(i_min), np.abs(i_max))
    needed = max(unknowns + 1, 2)
    reasons = {
        "no usable points: the curve is empty, all NaN, or outside the voltage range": ~filled,
        f"too few points: {unknowns} free parameters need {needed} or more": counts < needed,
        f"too many points: the limit is {MOST_POINTS:,}": counts > MOST_POINTS,
        "the voltage is constant": v_max == v_min,
        "the current is constant": span == 0,
        f"too few different voltages: {needed} or more are needed": (
            points.total(points.strides > 0) + 1 < needed
        ),
        "no positive voltage: negate the voltages if their sign is reversed": v_max <= 0,
        "the current rises with the voltage: negate it, so that it is positive when the device "
        "delivers power": (rise > span / 2) & (span > size / 5),
    }
    index = np.select(list(reasons.values()), list(range(len(reasons))), len(reasons))
    return np.array([*reasons, ""], object)[index]


def noise(points: RaggedPoints) -> NDArray:
    """The scatter of each curve's current from point to point [A]."""
    bends = np.abs(points.steps(points.steps(points.current)))
    return points.median(bends) * _SECOND_DIFFERENCE_TO_SIGMA


def _quiet_noise(points: RaggedPoints) -> NDArray:
    """The scatter among the smaller half of the currents."""
    size = np.abs(points.current)
    return noise(points.keep(size <= points.spread(points.median(size) * (1 + 1e-6))))


def current_floor(points: RaggedPoints, i_scale: NDArray) -> NDArray:
    """The current, in units of `i_scale`, under which noise would swamp a relative error."""
    # At 20 standard deviations, noise is 5% of the current.
    return np.fmax(20 * _quiet_noise(points) / i_scale, 1e-9)
