"""Key points and end slopes of measured curves, by a local fit at each of the three places.

Each fit has the shape that a diode gives the curve there, so it can span many points without the
bias of a line or a polynomial. None assumes that one circuit describes the whole curve.

With x and y for the voltage and the current in units of those of the point of most power:

    near short circuit   y = i_sc - g_sc * x
    near open circuit    x = c + a * ln(diode) - r * y,   where diode = i_sc - g_sc * x - y
    near the maximum     diode = exp(a cubic in x)

The numbers here are empirical. A wider window averages more noise away, and has more bias.
"""

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from pvjax.datasheet.prepare.padding import padded_curves
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.schema.flags import EARLY_STOP, LATE_START

ESTIMATES = ("i_sc", "v_oc", "i_mp", "v_mp", "resistance_sc", "resistance_oc")

_LEAST_POINTS = 8
# How far each window reaches, in units of the voltage and the current of the highest point.
_FLAT, _KNEE, _STEEP = 0.5, 0.15, 0.7
_SPIKE = 0.05  # of that current: a point so far from the median of three is left out
_STRAYED = 0.1  # of that power: a fitted maximum so far from it gives way to the point itself
_DARK = 1e-3  # the most power, over the mean of |V I|, at which a curve still delivers none
_FAULTS = (
    f"too few points: key points need {_LEAST_POINTS} or more",
    "the curve delivers no power: it is dark, or a sign is reversed",
    "the sweep does not pass the maximum of power",
    "the curve is too rough for its key points to be found",
)


def estimate_key_points(points: RaggedPoints) -> pd.DataFrame:
    """One row a curve of selected points: the `ESTIMATES` [A, V, ohm], and a `fault` or "".

    The resistances are -dV/dI at short and at open circuit; the first is `inf` if the current does
    not fall there. `starts_late` and `stops_early` say that Isc or Voc lies far from the points.
    """
    enough = points.counts >= _LEAST_POINTS
    table = np.full((len(enough), len(ESTIMATES) + 3), np.nan)
    with np.errstate(all="ignore"):
        for rows, voltage, current, point_mask in padded_curves(points, enough):
            table[rows] = np.column_stack(_estimate(voltage, current, point_mask))
    *estimates, lowest_voltage, lowest_current, passed = table.T
    i_sc, v_oc, i_mp, v_mp, _, r_oc = estimates
    sensible = (i_mp < i_sc) & (v_mp < v_oc) & (r_oc > 0)
    faults = [~enough, np.isnan(passed), passed == 0, ~sensible]
    fault = np.array([*_FAULTS, ""], object)[np.select(faults, range(4), 4)]
    return pd.DataFrame(np.where(fault == "", estimates, np.nan).T, columns=ESTIMATES).assign(
        starts_late=(fault == "") & (lowest_voltage > LATE_START * v_oc),
        stops_early=(fault == "") & (lowest_current > EARLY_STOP * i_sc),
        fault=fault,
    )


def _estimate(voltage: NDArray, current: NDArray, point_mask: NDArray) -> list[NDArray]:
    """The `ESTIMATES`, the least voltage and current, and whether the sweep passes its maximum.

    The last is NaN for a curve that delivers no power.
    """
    order = np.argsort(np.where(point_mask, voltage, np.inf), axis=1, kind="stable")
    order = np.take_along_axis(order, np.cumsum(point_mask, axis=1) - 1, 1)
    voltage, current = (np.take_along_axis(a, order, 1) for a in (voltage, current))
    # A median of three leaves a falling curve as it is, and shows up a lone wild point.
    beside = np.pad(current, ((0, 0), (1, 1)), "edge")
    pair = beside[:, :-2], beside[:, 2:]
    smoothed = np.clip(current, np.minimum(*pair), np.maximum(*pair))
    power = np.where((voltage > 0) & (smoothed > 0), voltage * smoothed, 0)
    peak = power.argmax(axis=1, keepdims=True)
    mean_power = np.abs(voltage * smoothed).mean(axis=1, keepdims=True)
    lit = power.max(axis=1, keepdims=True) > _DARK * mean_power
    v_scale = np.where(lit, np.take_along_axis(voltage, peak, 1), np.nan)
    i_scale = np.where(lit, np.take_along_axis(smoothed, peak, 1), np.nan)
    x, y = voltage / v_scale, current / i_scale
    mask = point_mask & (np.abs(current - smoothed) <= _SPIKE * i_scale)

    flat = _window(np.abs(x), mask & (x < 1), _FLAT, 3)
    i_sc, g_sc = _least_squares([np.ones_like(x), -x], y, flat)
    i_sc = np.where(g_sc > 0, i_sc, _least_squares([np.ones_like(x)], y, flat)[0])
    g_sc = g_sc.clip(0)  # a current that rises is taken as level, at its mean
    diode = i_sc - g_sc * x - y

    steep = _window(np.abs(y), mask & (x >= 1) & (diode > 0), _STEEP, 4)
    v_oc, r_oc = _open_circuit(x, y, i_sc, g_sc, steep)
    v_mp, lost = _knee(x, diode, i_sc, g_sc, _window(np.abs(x - 1), mask, _KNEE, 5))
    i_mp = i_sc - g_sc * v_mp - lost
    strayed = ~(np.abs(v_mp * i_mp - 1) < _STRAYED)
    v_mp, i_mp = np.where(strayed, 1, v_mp), np.where(strayed, 1, i_mp)

    r_scale = v_scale / i_scale
    passed = (flat.sum(axis=1) >= 2) & (steep.sum(axis=1) >= 3)
    estimates = (i_sc * i_scale, v_oc * v_scale, i_mp * i_scale, v_mp * v_scale)
    extent = (voltage[:, 0], current.min(axis=1), np.where(lit[:, 0], passed, np.nan))
    return [*estimates, r_scale / np.abs(g_sc), r_scale * r_oc, *extent]


def _window(distance: NDArray, allowed: NDArray, reach: float, least: int) -> NDArray:
    """The allowed points within `reach`, or else the `least` nearest ones."""
    distance = np.where(allowed, distance, np.inf)
    nearest = np.partition(distance, least - 1, axis=1)[:, least - 1, None]
    return allowed & (distance <= np.maximum(nearest, reach))


def _least_squares(terms: list[NDArray], target: NDArray, weight: NDArray) -> NDArray:
    """The coefficient of each term, as a column with one row a curve."""
    rows = np.where(weight[:, None] > 0, np.stack([*terms, target], axis=1), 0)
    gram = (rows[:, :-1] * weight[:, None]) @ rows.transpose(0, 2, 1)
    broken = ~np.isfinite(gram).all(axis=(1, 2), keepdims=True)
    gram, identity = np.where(broken, 0, gram), np.eye(len(terms))
    matrix = gram[..., :-1] * (1 + 1e-13 * identity) + 1e-200 * identity  # never singular
    return np.where(broken, np.nan, np.linalg.solve(matrix, gram[..., -1:])).transpose(1, 0, 2)


def _open_circuit(
    x: NDArray, y: NDArray, i_sc: NDArray, g_sc: NDArray, window: NDArray
) -> tuple[NDArray, NDArray]:
    """Voc and -dV/dI there, from V = c + a ln(the diode's current) - R I."""
    at_end = i_sc - g_sc * x.max(axis=1, where=window & (y > 0), initial=1, keepdims=True)
    bend = np.log((i_sc - g_sc * x - y) / at_end)
    _, a, _ = _least_squares([np.ones_like(x), bend, -y], x, window)
    # A curve that bends the other way, or whose bend is lost in noise, gets a line.
    a = a.clip(0)
    offset, r_series = _least_squares([np.ones_like(x), -y], x - a * bend, window)
    v_oc = offset
    for _ in range(3):  # Newton's method
        diode = i_sc - g_sc * v_oc
        v_oc = v_oc - (v_oc - offset - a * np.log(diode / at_end)) / (1 + a * g_sc / diode)
    return v_oc, (r_series + a / diode) / (1 + a * g_sc / diode)


def _knee(
    x: NDArray, diode: NDArray, i_sc: NDArray, g_sc: NDArray, window: NDArray
) -> tuple[NDArray, NDArray]:
    """Vmp and the diode's current there, which is fitted as the exponential of a cubic."""
    terms = [np.ones_like(x), step := (x - 1) / _KNEE, step * step, step * step * step]
    fitted = np.maximum(diode, 0.02)
    for _ in range(4):  # Gauss-Newton, since the noise is in the current and not in its logarithm
        weight = np.where(window, fitted**2, 0)
        cubic = _least_squares(terms, np.log(fitted) + (diode / fitted - 1).clip(-2, 2), weight)
        fitted = np.exp(polyval(step, cubic, tensor=False).clip(-30, 5))

    low = x.min(axis=1, where=window, initial=1, keepdims=True)
    high = x.max(axis=1, where=window, initial=1, keepdims=True)
    for _ in range(6):  # each grid is eight times finer than the last
        grid = low + (high - low) * np.linspace(0, 1, 17)
        lost = np.exp(polyval((grid - 1) / _KNEE, cubic, tensor=False))
        best = np.argmax(grid * (i_sc - g_sc * grid - lost), axis=1, keepdims=True)
        low, high = (np.take_along_axis(grid, (best + k).clip(0, 16), 1) for k in (-1, 1))
    return np.take_along_axis(grid, best, 1), np.take_along_axis(lost, best, 1)
