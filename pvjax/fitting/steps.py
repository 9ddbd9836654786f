"""Find the steps that partial shade or a mismatched cell puts into a curve."""

import numpy as np
from numpy.typing import NDArray

from pvjax.fitting.points import Points

_BINS = 24
_REACHES = (1, 2, 3, 5, 8)
_LEAST_DEPTH = 0.01  # in units of Voc and Isc


def is_stepped(points: Points, volts: NDArray, amperes: NDArray, noise: NDArray) -> NDArray:
    """Whether each curve sags below a chord by more than its `noise` [A] explains.

    Every circuit of parallel diodes gives a concave curve, and the means of its points in bins of
    voltage are concave too. So this needs no fit, and a merely poor fit does not trigger it.
    """
    curves = len(points.counts)
    v, i = points.voltage / points.spread(volts), points.current / points.spread(amperes)
    inside = (v >= 0) & (v <= 1)  # breakdown in reverse bias is convex, and is no step
    bins = points.spread(np.arange(curves) * _BINS) + np.clip(v * _BINS, 0, _BINS - 1).astype(int)
    sums = [
        np.bincount(bins, inside * values, curves * _BINS).reshape(curves, _BINS)
        for values in (1, v, i)
    ]
    filled_first = np.argsort(sums[0] == 0, axis=1, kind="stable")
    count, v, i = (np.take_along_axis(total, filled_first, axis=1) for total in sums)
    v, i = v / count, i / count

    stepped = np.zeros(curves, bool)
    for reach in _REACHES:
        left, middle, right = np.s_[:, : -2 * reach], np.s_[:, reach:-reach], np.s_[:, 2 * reach :]
        dv, di = v[right] - v[left], i[right] - i[left]
        depth = (di * (v[middle] - v[left]) - dv * (i[middle] - i[left])) / np.hypot(dv, di)
        fewest = np.minimum(count[middle], np.minimum(count[left], count[right]))
        chance = 6 * (noise / amperes)[:, None] / np.sqrt(fewest)
        stepped |= np.any(depth > np.maximum(_LEAST_DEPTH, chance), axis=1)
    return stepped
