"""Key points and end slopes of measured curves, by a local fit at each of the three places.

Each fit has the shape that a diode gives the curve there, so it can span many points without the
bias of a line or a polynomial. None assumes that one circuit describes the whole curve.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.curves import Curves
from pvjax.datasheet.blocks import Block, blocks

ESTIMATES = ("i_sc", "v_oc", "i_mp", "v_mp", "resistance_sc", "resistance_oc")

_LEAST_POINTS = 8
# How far each window reaches, in units of the voltage and the current of the highest point.
_FLAT, _KNEE, _STEEP = 0.5, 0.15, 0.7
_SPIKE = 0.05
_FAULTS = (
    f"too few points: key points need {_LEAST_POINTS} or more",
    "the curve delivers no power: it is dark, or a sign is reversed",
    "the sweep does not pass the maximum of power",
    "the curve is too rough for its key points to be found",
)


def estimate_key_points(curves: Curves) -> pd.DataFrame:
    """One row a curve of selected points: the `ESTIMATES` [A, V, ohm], and a `fault` or "".

    The resistances are -dV/dI at short and at open circuit; the first is `inf` if the current does
    not fall there. `starts_late` and `stops_early` say that Isc or Voc lies far from the points.
    """
    counts = np.diff(curves.offsets)
    table = np.full((len(curves), len(ESTIMATES) + 3), np.nan)
    with np.errstate(all="ignore"):
        for block in blocks(curves, counts >= _LEAST_POINTS):
            table[block.rows] = np.column_stack(_estimate(block))
    *found, lowest_voltage, lowest_current, passed = table.T
    i_sc, v_oc, i_mp, v_mp, _, steep = found
    sensible = (i_mp < i_sc) & (v_mp < v_oc) & (steep > 0)
    faults = [counts < _LEAST_POINTS, np.isnan(passed), passed == 0, ~sensible]
    fault = np.array([*_FAULTS, ""], object)[np.select(faults, range(4), 4)]
    columns = {
        name: np.where(fault == "", x, np.nan) for name, x in zip(ESTIMATES, found, strict=True)
    }
    return pd.DataFrame(columns).assign(
        starts_late=(fault == "") & (lowest_voltage > 0.2 * v_oc),
        stops_early=(fault == "") & (lowest_current > 0.1 * i_sc),
        fault=fault,
    )


def _estimate(block: Block) -> list[NDArray]:
    order = np.argsort(np.where(block.mask, block.voltage, np.inf), axis=1, kind="stable")
    order = np.take_along_axis(order, np.cumsum(block.mask, axis=1) - 1, 1)
    voltage, current = (np.take_along_axis(a, order, 1) for a in (block.voltage, block.current))
    # A median of three leaves a falling curve as it is, and shows up a lone wild point.
    beside = np.pad(current, ((0, 0), (1, 1)), "edge")
    pair = beside[:, :-2], beside[:, 2:]
    calm = np.clip(current, np.minimum(*pair), np.maximum(*pair))
    power = np.where((voltage > 0) & (calm > 0), voltage * calm, 0)
    peak = power.argmax(axis=1, keepdims=True)
    lit = power.max(axis=1, keepdims=True) > 1e-3 * np.abs(voltage * calm).mean(1, keepdims=True)
    volts, amperes = (
        np.where(lit, np.take_along_axis(a, peak, 1), np.nan) for a in (voltage, calm)
    )
    x, y = voltage / volts, current / amperes
    mask = block.mask & (np.abs(current - calm) <= _SPIKE * amperes)

    flat = _window(np.abs(x), mask & (x < 1), _FLAT, 3)
    i_sc, fall = _least_squares([np.ones_like(x), -x], y, flat)
    i_sc, fall = (
        np.where(fall > 0, i_sc, _least_squares([np.ones_like(x)], y, flat)[0]),
        fall.clip(0),
    )
    diode = i_sc - fall * x - y

    steep = _window(np.abs(y), mask & (x >= 1) & (diode > 0), _STEEP, 4)
    v_oc, resistance = _open_circuit(x, y, i_sc, fall, steep)
    v_mp, lost = _knee(x, diode, i_sc, fall, _window(np.abs(x - 1), mask, _KNEE, 5))
    i_mp = i_sc - fall * v_mp - lost
    strayed = ~(np.abs(v_mp * i_mp - 1) < 0.1)
    v_mp, i_mp = np.where(strayed, 1, v_mp), np.where(strayed, 1, i_mp)

    ohms = volts / amperes
    passed = (flat.sum(axis=1) >= 2) & (steep.sum(axis=1) >= 3)
    estimates = (i_sc * amperes, v_oc * volts, i_mp * amperes, v_mp * volts)
    extent = (voltage[:, 0], current.min(axis=1), np.where(lit[:, 0], passed, np.nan))
    return [*estimates, ohms / np.abs(fall), ohms * resistance, *extent]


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
    x: NDArray, y: NDArray, i_sc: NDArray, fall: NDArray, window: NDArray
) -> tuple[NDArray, NDArray]:
    """Voc and -dV/dI there, from V = c + a ln(the diode's current) - R I."""
    at_end = i_sc - fall * x.max(axis=1, where=window & (y > 0), initial=1, keepdims=True)
    bend = np.log((i_sc - fall * x - y) / at_end)
    _, a, _ = _least_squares([np.ones_like(x), bend, -y], x, window)
    # A curve that bends the other way, or whose bend is lost in noise, gets a line.
    a = a.clip(0)
    offset, series = _least_squares([np.ones_like(x), -y], x - a * bend, window)
    v_oc = offset
    for _ in range(3):
        diode = i_sc - fall * v_oc
        v_oc = v_oc - (v_oc - offset - a * np.log(diode / at_end)) / (1 + a * fall / diode)
    return v_oc, (series + a / diode) / (1 + a * fall / diode)


def _knee(
    x: NDArray, diode: NDArray, i_sc: NDArray, fall: NDArray, window: NDArray
) -> tuple[NDArray, NDArray]:
    """Vmp and the diode's current there, which is fitted as the exponential of a cubic."""
    terms = [np.ones_like(x), step := (x - 1) / _KNEE, step * step, step * step * step]
    model = np.maximum(diode, 0.02)
    for _ in range(4):  # Gauss-Newton, since the noise is in the current and not in its logarithm
        weight = np.where(window, model**2, 0)
        cubic = _least_squares(terms, np.log(model) + (diode / model - 1).clip(-2, 2), weight)
        model = np.exp(np.polynomial.polynomial.polyval(step, cubic, tensor=False).clip(-30, 5))

    low = x.min(axis=1, where=window, initial=1, keepdims=True)
    high = x.max(axis=1, where=window, initial=1, keepdims=True)
    for _ in range(6):
        grid = low + (high - low) * np.linspace(0, 1, 17)
        lost = np.exp(np.polynomial.polynomial.polyval((grid - 1) / _KNEE, cubic, tensor=False))
        best = np.argmax(grid * (i_sc - fall * grid - lost), axis=1, keepdims=True)
        low, high = (np.take_along_axis(grid, (best + k).clip(0, 16), 1) for k in (-1, 1))
    return np.take_along_axis(grid, best, 1), np.take_along_axis(lost, best, 1)
