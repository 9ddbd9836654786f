"""The slope of a series whose errors may follow the seasons and each other.

The series is a line, plus two annual harmonics, plus what the law left of the weather, plus noise
that stays correlated for days or months, plus each period's own noise. How large the parts are is
not known, so the slope is averaged over a grid of sizes, each by its restricted likelihood. Where
the data rule seasons out, the slope is nearly as sharp as plain least squares; where they cannot,
the interval widens.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import softmax, stdtr

_MOST_POINTS = 160
_MEMORIES = np.array([7, 30, 120]) / 365.25  # years over which correlated noise fades
# Variances over that of a typical period's own noise. The first of each stands for none.
_CORRELATED = np.array([0, *np.logspace(-0.5, 3.5, 7)])
_SEASONAL = np.array([1e-9, *np.logspace(-1, 4, 7)])
_PRIOR_OF_NONE = 0.5
_HARMONICS = np.array([1, 1, 0.25, 0.25])  # relative variances


class Line(NamedTuple):
    """`level @ values` is the line at the year 0, and `slope @ values` its slope."""

    level: NDArray
    slope: NDArray
    low: float  # of the slope's 95% interval
    high: float


def fit_line(
    years: NDArray, values: NDArray, errors: NDArray, weather: NDArray, season: float
) -> Line:
    """Fit to `values` with relative `errors`, at `years` that rise from 0.

    `weather` has a column for each condition, about its mean and in units of a usual season.
    The interval also allows for a season of amplitude `season` that the data cannot show.
    """
    if len(years) < 3:
        level, slope = np.linalg.pinv(np.column_stack([np.ones_like(years), years]))
        return Line(level, slope if len(years) > 1 else slope * np.nan, -np.inf, np.inf)
    pooling, variances = _pool(_discounting_outliers(years, values, errors) ** 2)
    t, y = pooling @ years, pooling @ (values - values.mean())
    annual = np.exp(2j * np.pi * t)
    design = np.column_stack(
        [
            np.ones_like(t),
            t,
            annual.real,
            annual.imag,
            (annual**2).real,
            (annual**2).imag,
            pooling @ weather,
        ]
    )
    parts = [_candidates(t, y, variances, design, memory) for memory in _MEMORIES]
    evidence, estimators, deviations = (np.concatenate(each) for each in zip(*parts, strict=True))

    belief, slopes = softmax(evidence), estimators[:, 1] @ y
    mistaken = np.linalg.norm(estimators[:, 1] @ design[:, 2:4], axis=1) / np.sqrt(2)
    deviations = np.hypot(deviations, season * mistaken)
    reach = 20 * deviations.max()

    def quantile(share: float) -> float:
        def excess(slope: float) -> float:
            return belief @ stdtr(len(t) - 2, (slope - slopes) / deviations) - share

        return brentq(excess, slopes.min() - reach, slopes.max() + reach, xtol=1e-15 * reach)

    level, slope = np.tensordot(belief, estimators, 1) @ pooling
    return Line(level, slope, quantile(0.025), quantile(0.975))


def _discounting_outliers(years: NDArray, values: NDArray, errors: NDArray) -> NDArray:
    """Larger errors for periods far from their neighbours: a week of snow, or of a dead sensor."""
    if len(years) < 9:
        return errors
    half = len(years) // 2
    slope = np.median((values[-half:] - values[:half]) / (years[-half:] - years[:half]))
    level = pd.Series(values - slope * years)
    apart = (
        np.abs(level - level.rolling(9, center=True, min_periods=1).median()).to_numpy() / errors
    )
    return errors * np.maximum(apart / max(4 * 1.4826 * np.median(apart), 1), 1) ** 2


def _pool(variances: NDArray) -> tuple[NDArray, NDArray]:
    """A matrix that averages runs of periods into few enough points, and their variances."""
    count = min(len(variances), _MOST_POINTS)
    runs = np.arange(len(variances)) * count // len(variances)
    weights = (runs == np.arange(count)[:, None]) / variances
    total = weights.sum(axis=1)
    return weights / total[:, None], np.median(total) / total


def _candidates(
    t: NDArray, y: NDArray, variances: NDArray, design: NDArray, memory: float
) -> tuple[NDArray, NDArray, NDArray]:
    """For each size of the parts: log posterior, the line's two estimators, the slope's error."""
    whiten = variances**-0.5
    correlation = np.exp(-np.abs(t[:, None] - t) / memory)
    strengths, modes = np.linalg.eigh(correlation * np.outer(whiten, whiten))
    turn = modes.T * whiten  # makes the noise independent, whatever its size
    design, y = turn @ design, turn @ y
    grids = (_CORRELATED, _SEASONAL, _SEASONAL)
    correlated, seasonal, leftover = (grid.ravel() for grid in np.meshgrid(*grids))
    weights = 1 / (1 + correlated[:, None] * strengths.clip(0))
    sizes = np.column_stack([seasonal[:, None] * _HARMONICS, *[leftover] * (design.shape[1] - 6)])
    ridge = np.pad(1 / sizes, ((0, 0), (2, 0)))
    weighted = design.T * weights[:, None]
    normal = weighted @ design + ridge[:, None] * np.eye(design.shape[1])
    covariance = np.linalg.inv(normal)
    estimators = covariance @ weighted
    found = estimators @ y
    squares = np.sum(weights * (y - found @ design.T) ** 2, 1) + np.sum(ridge * found**2, 1)
    squares = np.maximum(squares, 1e-100)

    volume = np.linalg.slogdet(normal)[1] - np.log(weights).sum(1) + np.log(sizes).sum(1)
    prior = np.prod(np.meshgrid(*map(_prior, grids)), axis=0).ravel()
    evidence = np.log(prior) - volume / 2 - (len(t) - 2) / 2 * np.log(squares)
    # The law was fitted to the same curves, so its own error hides from the series. It is about
    # that of a regression on the weather, and reaches the slope through the weather's own trend.
    line, weather = design[:, :2], design[:, 6:]
    apart = weather - line @ np.linalg.lstsq(line, weather)[0]
    leak = estimators[:, 1] @ weather
    of_law = np.sum(leak @ np.linalg.inv(apart.T @ apart + np.eye(apart.shape[1])) * leak, axis=1)
    variance = (covariance[:, 1, 1] + of_law) * squares / (len(t) - 2)
    return evidence, estimators[:, :2] @ turn, np.sqrt(variance)


def _prior(grid: NDArray) -> NDArray:
    return np.array([_PRIOR_OF_NONE, *[(1 - _PRIOR_OF_NONE) / (len(grid) - 1)] * (len(grid) - 1)])
