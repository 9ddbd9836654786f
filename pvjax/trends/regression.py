"""The slope of a series whose errors may follow the seasons and each other.

The series y at the times t is a linear mixed model:

    y = level + slope t + Z u + e,    u ~ N(0, s^2 S),    e ~ N(0, s^2 (V + c R))

The columns of Z are two annual harmonics and the weather, of which the law may have left a little.
Their coefficients u are random effects, with a diagonal S. V holds each period's own variance, and
R_ij = exp(-|t_i - t_j| / tau) is noise that lasts for days or months.

The variance components S, c and tau are not known, and a year of data cannot settle them. So the
slope is averaged over a grid of them, each weighted by its prior and its restricted likelihood
(REML). That is the likelihood with the line integrated out (Harville 1974, Biometrika 61, 383).
Where the data rule seasons out, the slope is nearly as sharp as plain least squares; where they
cannot, the interval widens.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import softmax, stdtr

from pvjax.constants import MAD_TO_SIGMA

# The grid and its prior are empirical. Wider ones give safer and longer intervals, and
# `test_a_lines_interval_covers_about_as_often_as_it_claims` holds both the coverage and the length.
_CORRELATION_TIMES = np.array([7, 30, 120]) / 365.25  # tau [years]
# Variances over that of a typical period's own noise. The first of each stands for none.
_CORRELATED = np.array([0, *np.logspace(-0.5, 3.5, 7)])  # c
_SEASONAL = np.array([1e-9, *np.logspace(-1, 4, 7)])  # S, of the harmonics and of the weather
_PRIOR_OF_NONE = 0.5
_HARMONICS = np.array([1, 1, 0.25, 0.25])  # relative variances: the second has half the amplitude
_MOST_POINTS = 160  # three years of weeks; the time taken grows as the cube
# Empirical: a running median over this many periods ignores a fault of up to four of them. A period
# counts less once it is this many robust standard deviations from that median.
_WINDOW, _OUTLYING = 9, 4
_LINE, _ANNUAL, _WEATHER = slice(0, 2), slice(2, 4), slice(6, None)  # columns of the design [X Z]


class FittedLine(NamedTuple):
    """`level @ values` is the line at the year 0, and `slope @ values` its slope."""

    level: NDArray
    slope: NDArray
    low: float  # of the slope's 95% interval
    high: float


def fit_line(
    years: NDArray, values: NDArray, errors: NDArray, weather: NDArray, season: float
) -> FittedLine:
    """Fit the mixed model. The slope's posterior is a mixture of Student's t, one a grid point.

    Args:
        years: The times, which rise from 0.
        errors: The standard errors of `values`, up to a common factor.
        weather: One column for each condition, about its mean and in units of a usual season.
        season: The amplitude of a season that the data cannot show. The interval allows for it.
    """
    if len(years) < 3:
        level, slope = np.linalg.pinv(np.column_stack([np.ones_like(years), years]))
        return FittedLine(level, slope if len(years) > 1 else slope * np.nan, -np.inf, np.inf)
    pooling, variances = _pool(_discounting_outliers(years, values, errors) ** 2)
    t, y = pooling @ years, pooling @ (values - values.mean())
    annual = np.exp(2j * np.pi * t)
    harmonics = [annual.real, annual.imag, (annual**2).real, (annual**2).imag]
    design = np.column_stack([np.ones_like(t), t, *harmonics, pooling @ weather])
    grid = [_reml_grid(t, y, variances, design, tau) for tau in _CORRELATION_TIMES]
    log_posterior, estimators, stderrs = (np.concatenate(each) for each in zip(*grid, strict=True))

    posterior, slopes = softmax(log_posterior), estimators[:, 1] @ y
    # The RMS slope that a season of amplitude 1 and unknown phase would pass for.
    aliased = np.linalg.norm(estimators[:, 1] @ design[:, _ANNUAL], axis=1) / np.sqrt(2)
    stderrs = np.hypot(stderrs, season * aliased)
    reach = 20 * stderrs.max()  # t's 97.5% point is at most 12.7, for one degree of freedom

    def quantile(share: float) -> float:
        def excess(slope: float) -> float:
            return posterior @ stdtr(len(t) - 2, (slope - slopes) / stderrs) - share

        return brentq(excess, slopes.min() - reach, slopes.max() + reach, xtol=1e-15 * reach)

    level, slope = np.tensordot(posterior, estimators, 1) @ pooling
    return FittedLine(level, slope, quantile(0.025), quantile(0.975))


def _discounting_outliers(years: NDArray, values: NDArray, errors: NDArray) -> NDArray:
    """Larger errors for periods far from their neighbours: a week of snow, or of a dead sensor."""
    if len(years) < _WINDOW:
        return errors
    half = len(years) // 2
    slope = np.median((values[-half:] - values[:half]) / (years[-half:] - years[:half]))
    detrended = pd.Series(values - slope * years)
    running = detrended.rolling(_WINDOW, center=True, min_periods=1).median()
    distance = np.abs(detrended - running).to_numpy() / errors
    limit = max(_OUTLYING * MAD_TO_SIGMA * np.median(distance), 1)
    return errors * np.maximum(distance / limit, 1) ** 2


def _pool(variances: NDArray) -> tuple[NDArray, NDArray]:
    """A matrix that averages runs of periods into few enough points, and their variances V."""
    count = min(len(variances), _MOST_POINTS)
    runs = np.arange(len(variances)) * count // len(variances)
    weights = (runs == np.arange(count)[:, None]) / variances
    total = weights.sum(axis=1)
    return weights / total[:, None], np.median(total) / total


def _reml_grid(
    t: NDArray, y: NDArray, variances: NDArray, design: NDArray, tau: float
) -> tuple[NDArray, NDArray, NDArray]:
    """For each c and S: the log posterior, the line's two estimators, and the slope's error.

    With A the design [X Z], W = (V + c R)^-1, and P the diagonal of zeros for the line and S^-1 for
    u, the mixed model equations and their penalised sum of squares are

        C b = A'W y,    C = A'W A + P,    Q = (y - A b)'W (y - A b) + b'P b

    Integrating out b, and s^2 under the prior 1 / s^2, leaves the log restricted likelihood

        -(ln|C| - ln|W| + ln|S|) / 2 - (n - 2) / 2 ln Q

    and a slope that follows Student's t, with the squared scale (C^-1)_slope Q / (n - 2).
    """
    whiten = variances**-0.5
    correlation = np.exp(-np.abs(t[:, None] - t) / tau)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation * np.outer(whiten, whiten))
    rotation = eigenvectors.T * whiten  # makes W diagonal, for every c at once
    design, y = rotation @ design, rotation @ y
    line, weather = design[:, _LINE], design[:, _WEATHER]
    grids = (_CORRELATED, _SEASONAL, _SEASONAL)
    correlated, seasonal, of_weather = (grid.ravel() for grid in np.meshgrid(*grids))
    weights = 1 / (1 + correlated[:, None] * eigenvalues.clip(0))
    components = np.column_stack([seasonal[:, None] * _HARMONICS, *[of_weather] * weather.shape[1]])
    penalty = np.pad(1 / components, ((0, 0), (2, 0)))
    weighted = design.T * weights[:, None]
    normal = weighted @ design + penalty[:, None] * np.eye(design.shape[1])
    covariance = np.linalg.inv(normal)
    estimators = covariance @ weighted
    effects = estimators @ y
    squares = np.sum(weights * (y - effects @ design.T) ** 2, 1) + np.sum(penalty * effects**2, 1)
    squares = np.maximum(squares, 1e-100)  # a constant series has none

    log_det = np.linalg.slogdet(normal)[1] - np.log(weights).sum(1) + np.log(components).sum(1)
    prior = np.prod(np.meshgrid(*map(_prior, grids)), axis=0).ravel()
    log_posterior = np.log(prior) - log_det / 2 - (len(t) - 2) / 2 * np.log(squares)
    # The law was fitted to the same curves, so its own error hides from the series. It is about
    # that of a regression on the weather, and reaches the slope through the weather's own trend.
    detrended = weather - line @ np.linalg.lstsq(line, weather)[0]
    law_covariance = np.linalg.inv(detrended.T @ detrended + np.eye(weather.shape[1]))
    sensitivity = estimators[:, 1] @ weather
    of_law = np.sum(sensitivity @ law_covariance * sensitivity, axis=1)
    variance = (covariance[:, 1, 1] + of_law) * squares / (len(t) - 2)
    return log_posterior, estimators[:, _LINE] @ rotation, np.sqrt(variance)


def _prior(grid: NDArray) -> NDArray:
    return np.array([_PRIOR_OF_NONE, *[(1 - _PRIOR_OF_NONE) / (len(grid) - 1)] * (len(grid) - 1)])
