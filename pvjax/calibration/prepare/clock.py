"""Find the offset between the clock of an irradiance sensor and that of the curves.

Isc is itself a reading of the light. With a *lag* of d hours, the irradiance stamped t belongs to
the curve at t + d, so a positive lag means that the weather's clock is behind.

Curves that have neighbours in time are compared with the irradiance at each lag, run by run, which
also finds a clock that is wrong only in summer. Curves that are too far apart for that still show
when the light peaks on an average day.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# Every five minutes as far as zones differ, and every minute where a clock may have drifted.
_LAGS = np.union1d(np.arange(-14 * 60, 14 * 60 + 1, 5), np.arange(-15, 16)) / 60
# The others are empirical. `tests/calibration/test_weather_checks.py` holds them.
_LEAST_LAG, _LEAST_LAG_OF_PEAKS = 2 / 60, 20 / 60  # hours
_WIDEST_GAP = 3.5  # hours between two curves, for Isc to be interpolated
_MOST_RUNS, _LEAST_ROWS, _MOST_ROWS = 24, 30, 200  # of the runs, and in each
_PAIRED = 0.6  # the share of a run's light that must have a curve at a lag, to judge that lag
# One lag is better than another if it leaves this share of the mismatch, and this much less. A
# sensor that is turned by a degree or two gains less than that on a clear day.
_BETTER, _NOTICEABLE = 0.6, 0.03
_AGREEMENT = 0.26  # hours between the lags of runs that show the same fault
_DARK = 0.02  # of the brightest
_BINS, _GROUPS, _SIGMAS = 288, 10, 4.0  # of a day, of the jackknife, and for significance


class Offset(NamedTuple):
    lag: float  # hours
    rough: bool = False  # whether it is from the average day, or from a few times of day
    between: tuple[float, float] | None = None  # the hours in which it shows, unless it is all


def find_offset(hours: NDArray, irradiance: NDArray, i_sc: NDArray) -> Offset | None:
    """From finite readings in order of time. `hours` count from any midnight."""
    if len(hours) < _LEAST_ROWS:
        return None
    irradiance, i_sc = (x.clip(0, 1.5 * np.quantile(x, 0.99)) for x in (irradiance, i_sc))
    runs = np.array_split(np.arange(len(hours)), min(len(hours) // _LEAST_ROWS, _MOST_RUNS))
    mismatch, unevenness = _mismatch(hours, irradiance, i_sc, runs)
    as_given = mismatch[:, _LAGS == 0][:, 0]
    judged = np.isfinite(as_given)
    # Light that hardly varies matches the top of any day, so it is no evidence.
    telling = np.where(_better(mismatch, unevenness), mismatch, np.inf)
    best = _LAGS[telling.argmin(axis=1)]
    off = judged & _better(telling.min(axis=1), as_given) & (np.abs(best) >= _LEAST_LAG)
    if off.any():
        lag = float(np.quantile(best[off], 0.5, method="nearest"))
        off &= np.abs(best - lag) < _AGREEMENT
        # One run in many may match by chance.
        if off.sum() >= max(min(2, judged.sum()), judged.sum() / 6):
            there = mismatch[:, np.searchsorted(_LAGS, lag)]
            partly = (_better(as_given, there) & np.isfinite(there)).sum() >= judged.sum() / 10
            first, last = (runs[k] for k in np.flatnonzero(off)[[0, -1]])
            rough = abs(lag) > _WIDEST_GAP and bool(np.median(np.diff(hours)) > _AGREEMENT)
            return Offset(lag, rough, (hours[first[0]], hours[last[-1]]) if partly else None)

    shift = _lag_of_peaks(hours, irradiance, i_sc)
    if shift is None:
        return None
    # Clouds that pass both at the same moment show a sensor that faces another way, not a clock.
    there = mismatch[:, np.abs(_LAGS - shift).argmin()]
    both = judged & np.isfinite(there)
    if both.sum() > judged.sum() / 2 and np.median(there[both] - as_given[both]) > 0:
        return None
    return Offset(shift, rough=True)


def _better(mismatch: NDArray, other: NDArray) -> NDArray:
    return mismatch < np.minimum(_BETTER * other, other - _NOTICEABLE)


def _mismatch(hours: NDArray, irradiance: NDArray, i_sc: NDArray, runs: list[NDArray]) -> NDArray:
    """The share of the light that Isc leaves unexplained, and that a constant does.

    Each has a row for each run and a column for each lag, and is infinite where pairs are too few.
    """
    instants, which = np.unique(hours, return_inverse=True)
    currents = np.bincount(which, i_sc) / np.bincount(which)
    gaps = np.diff(instants, prepend=-np.inf, append=np.inf)
    mismatch = np.full((2, len(runs), len(_LAGS)), np.inf)
    for k, run in enumerate(runs):
        rows = np.sort(np.random.default_rng(0).permutation(run)[:_MOST_ROWS])
        at = hours[rows] + _LAGS[:, None]
        # A minute to either side counts as the curve's own time, so that the day's ends pair too.
        before, after = (np.searchsorted(instants, at + x / 60) for x in (-1, 1))
        paired = (after > before) | (gaps[before] <= _WIDEST_GAP)
        light, current = irradiance[rows] * paired, np.interp(at, instants, currents) * paired
        enough = light.sum(axis=1) > _PAIRED * irradiance[rows].sum()
        enough &= (light > _DARK * irradiance.max()).sum(axis=1) >= _LEAST_ROWS / 5
        light, *others = (
            x[enough] / np.maximum(x[enough].sum(axis=1, keepdims=True), 1e-300)
            for x in (light, current, paired)
        )
        mismatch[:, k, enough] = np.abs(light - np.array(others)).sum(axis=2)
    return mismatch


def _lag_of_peaks(hours: NDArray, irradiance: NDArray, i_sc: NDArray) -> float | None:
    """How much later Isc peaks than the irradiance on an average day, if beyond doubt.

    The sun's light on a fixed plane is a + b cos(hour angle), or 0. That is fitted to Isc, and then
    moved to where it suits the irradiance, of which a wrong clock may show only a part.
    """
    angle = 2 * np.pi * np.arange(_BINS) / _BINS
    terms = np.column_stack([np.ones(_BINS), np.cos(angle), np.sin(angle)])
    bins = np.round(hours * _BINS / 24).astype(int) % _BINS
    lit = i_sc > _DARK * i_sc.max()
    moved = (np.arange(_BINS) + np.arange(_BINS)[:, None]) % _BINS

    def estimate(rows: NDArray) -> float:
        design = terms[bins[rows & lit]]
        coefficients, _, rank, _ = np.linalg.lstsq(design, i_sc[rows & lit], rcond=0.005)
        if rank < 3:  # too few times of day
            return np.nan
        days = (terms @ coefficients).clip(0)[moved]
        squares = np.maximum(days**2 @ np.bincount(bins[rows], minlength=_BINS), 1e-300)
        peaks, explained = [], []
        for x in (irradiance[rows], i_sc[rows]):
            gain = (days @ np.bincount(bins[rows], x, _BINS)) ** 2 / squares
            peaks.append(gain.argmax())
            explained.append((gain.max() - x.sum() * x.mean()) / max(len(x) * x.var(), 1e-300))
        # A stuck sensor, or one of another place, has no such day at any lag.
        if explained[1] <= 0 or explained[0] < explained[1] / 3:
            return np.nan
        return _wrapped((peaks[0] - peaks[1]) * 24 / _BINS)

    lag, group = estimate(np.ones(len(hours), bool)), np.arange(len(hours)) * _GROUPS // len(hours)
    if not abs(lag) >= _LEAST_LAG_OF_PEAKS:
        return None
    shifts = _wrapped(np.array([estimate(group != k) for k in range(_GROUPS)]) - lag)
    return float(lag) if abs(lag) > _SIGMAS * np.sqrt(_GROUPS - 1) * shifts.std() else None


def _wrapped(hours: Any) -> Any:
    return (hours + 12) % 24 - 12
