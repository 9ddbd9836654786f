"""Arrays that hold several curves, as columns with one list a curve."""

import numpy as np
import pyarrow as pa

from pvjax.errors import InputError
from pvjax.io.parsing.arrays import Floats, Mask

AXES = ("voltage", "current")
DRIFTING = ("irradiance", "temperature")  # averaged over a sweep
LEAST_POINTS = 5  # for numbers without a telling name to be a possible curve

_LINES_JUDGED = 200
_CLEAR_LEAD = 0.05


def axis_of_points(voltage: Floats, current: Floats) -> int | None:
    """Along which axis the points of a curve run. None if the two shapes do not fit."""
    stack, other = (voltage, current) if voltage.ndim >= current.ndim else (current, voltage)
    if other.shape == stack.shape:
        axes = [k for k, size in enumerate(stack.shape) if size > 2] or [stack.ndim - 1]
        return max(axes, key=lambda k: (round(_sweep(voltage, k), 1), stack.shape[k], k))
    axes = [k for k, size in enumerate(stack.shape) if other.shape == (size,)]
    if len(axes) < 2:
        return axes[0] if axes else None
    scores = sorted((_sweep(stack, k) * _directness(stack, k), k) for k in axes)
    if scores[-1][0] - scores[-2][0] < _CLEAR_LEAD:
        raise InputError(
            "It has as many curves as points, and either its rows or its columns could be the "
            "curves. Save the voltages and the currents as arrays of the same shape."
        )
    return scores[-1][1]


def as_rows(stack: np.ndarray, axis: int) -> np.ndarray:
    """One curve a row."""
    moved = np.moveaxis(stack, axis, -1)
    return moved.reshape(int(np.prod(moved.shape[:-1])), moved.shape[-1])


def measured(currents: list[np.ndarray]) -> Mask:
    """The points that have any current. NaN fills out the shorter curves."""
    return np.logical_or.reduce([~np.isnan(rows) for rows in currents])


def as_lists(rows: np.ndarray, keep: Mask | None = None) -> pa.Array:
    keep = np.ones(rows.shape, bool) if keep is None else keep
    offsets = np.concatenate([[0], np.cumsum(keep.sum(axis=1))])
    return pa.LargeListArray.from_arrays(offsets, rows[keep].astype(np.float64, copy=False))


def averages(rows: np.ndarray, keep: Mask) -> pa.Array:
    known = keep & ~np.isnan(rows)
    counts = known.sum(axis=1)
    return pa.array(np.sum(rows, 1, where=known) / np.maximum(counts, 1), mask=counts == 0)


def _lines(stack: Floats, axis: int) -> Floats:
    rows = as_rows(stack, axis)
    return rows[:: len(rows) // _LINES_JUDGED + 1].astype(np.float64)


def _range(lines: Floats) -> Floats:
    return np.fmax.reduce(lines, 1) - np.fmin.reduce(lines, 1)


def _usual_share(parts: Floats, wholes: Floats) -> float:
    shares = parts[wholes > 0] / wholes[wholes > 0]
    return float(np.median(np.minimum(shares, 1))) if len(shares) else 0.0


def _sweep(stack: Floats, axis: int) -> float:
    """The usual range along an axis, as a share of the largest value. A whole sweep has 1."""
    lines = _lines(stack, axis)
    return _usual_share(_range(lines), np.fmax.reduce(np.abs(lines), 1))


def _directness(stack: Floats, axis: int) -> float:
    """1 if the values along an axis only rise or only fall, and less the more they turn."""
    lines = _lines(stack, axis)
    return _usual_share(_range(lines), np.nansum(np.abs(np.diff(lines)), axis=1))
