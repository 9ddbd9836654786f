"""When each point was measured, for circuits that store charge."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.constants import OVERFLOW_MARKER
from pvjax.curves import flatten
from pvjax.errors import InputError, unknown
from pvjax.fitting.prepare.points import RaggedPoints

_BAD_TIMES = "the times are not one for each point, or do not rise from point to point"
_WHAT_TO_GIVE = (
    "Give sweep_rate= in V/s (--sweep-rate), a column named sweep_rate, or times= with each "
    "point's time in seconds"
)


def check_timing(model: Any, times: Any, sweep_rate: Any) -> None:
    """Refuse what can be refused before the curves are read."""
    if times is None and sweep_rate is None:
        return
    if not model.timed:
        raise InputError(
            "times and sweep_rate are for a circuit that stores charge. Add model='capacitive' "
            "(--model capacitive), or leave them out."
        )
    if times is not None and sweep_rate is not None:
        raise InputError("Give times or sweep_rate, not both.")
    if isinstance(sweep_rate, Real) and not 0 < abs(float(sweep_rate)) < np.inf:
        raise InputError(f"sweep_rate must be a speed above 0, in V/s, not {sweep_rate}.")


def point_times(
    points: RaggedPoints, table: pd.DataFrame, times: Any, sweep_rate: Any
) -> tuple[NDArray, NDArray]:
    """Every point's time [s], and for each curve why its times cannot be used, or ""."""
    measured = np.isfinite(points.voltage) & np.isfinite(points.current)
    if times is None:
        return _from_rate(points, measured, _rates(table, sweep_rate))
    if not isinstance(times, str):
        return _as_given(points, measured, times, by_curve=False)
    column = table[times] if times in table else pd.Series(None, table.index, object)
    lists: Any = [[] if null else row for row, null in zip(column, column.isna(), strict=True)]
    return _as_given(points, measured, lists, by_curve=True)


def why_untimed(points: RaggedPoints, table: pd.DataFrame, times: Any, sweep_rate: Any) -> str:
    """Why not one of these curves can be timed, or "" if some can."""
    if not len(table):
        return ""
    for column in (times, sweep_rate):
        if isinstance(column, str) and column not in table:
            return str(unknown("column", column, table.columns))
    if times is None and sweep_rate is None and "sweep_rate" not in table:
        return f"A capacitance shows only at a known speed of sweep. {_WHAT_TO_GIVE}."
    _, fault = point_times(points, table, times, sweep_rate)
    return f"No curve can be timed: {fault[0]}. {_WHAT_TO_GIVE}." if (fault != "").all() else ""


def _rates(table: pd.DataFrame, given: Any) -> NDArray:
    if isinstance(given, str | None):
        given = table.get("sweep_rate" if given is None else given, np.nan)
    try:
        rates = pd.to_numeric(pd.Series(np.ravel(given)), errors="coerce")
        return np.abs(np.broadcast_to(rates.to_numpy(float, na_value=np.nan), len(table)))
    except (TypeError, ValueError):
        raise InputError("sweep_rate must be a number, one a curve, or a column's name.") from None


def _from_rate(points: RaggedPoints, measured: NDArray, rates: NDArray) -> tuple[NDArray, NDArray]:
    """Each curve's clock starts at 0, and runs on as the voltage moves either way."""
    usable = (rates > 0) & (rates < np.inf)
    measured = measured & (np.abs(points.voltage) < OVERFLOW_MARKER)
    some, time = points.keep(measured), np.full(len(measured), np.nan)
    curve = some.spread(np.arange(len(rates)))
    time[measured] = pd.Series(some.strides).groupby(curve).cumsum() / some.spread(rates)
    return time, np.where(usable, "", "the sweep rate is not a number above 0").astype(object)


def _as_given(
    points: RaggedPoints, measured: NDArray, given: Any, by_curve: bool
) -> tuple[NDArray, NDArray]:
    """`by_curve` says that `given` has an entry for each curve, even if none is of its length."""
    if getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError("times must be numbers, in seconds.")
    time, counts = flatten(given, "times")
    if len(counts) == 1 and np.all(points.counts == counts):
        time = np.tile(time, len(points.counts))
    elif len(counts) == len(points.counts) and (by_curve or np.any(counts == points.counts)):
        matching = counts == points.counts
        given, time = time, np.full(len(measured), np.nan)
        time[points.spread(matching)] = given[np.repeat(matching, counts)]
    elif time.shape != measured.shape or (len(counts) > 1 and np.any(counts != points.counts)):
        raise InputError("times must have the shape of the currents: one for each point.")
    some, kept = points.keep(measured), time[measured]
    steps = some.steps(kept)
    wrong = some.total(~np.isfinite(kept) | (steps < 0) | ((steps == 0) & (some.strides > 0))) > 0
    return time, np.where(wrong, _BAD_TIMES, "").astype(object)


def intervals(points: RaggedPoints) -> NDArray:
    """The time since the point before. It is infinite where a sweep starts from rest.

    That is at a curve's first point, and in a pool wherever the clock starts again.
    """
    assert points.time is not None
    steps = points.steps(points.time)
    steps[points.starts[points.counts > 0]] = np.inf
    return np.where((steps < 0) | ((steps == 0) & (points.strides > 0)), np.inf, steps)


def time_scales(points: RaggedPoints, v_scale: NDArray) -> NDArray:
    """How long each curve's sweep takes to cover `v_scale` at its mean speed [s]; 1 if untimed."""
    if points.time is None:
        return np.ones(len(v_scale))
    steps = intervals(points)
    moving = np.isfinite(steps) & (points.strides > 0)
    seconds, travel = (points.total(np.where(moving, x, 0)) for x in (steps, points.strides))
    return v_scale * seconds / travel
