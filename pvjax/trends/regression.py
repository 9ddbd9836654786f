"""The slope of a series whose errors may follow the seasons and each other.

The series y at the times t is a linear mixed model:

    y = level + slope t + steps + Z u + e,    u ~ N(0, s^2 S),    e ~ N(0, s^2 (V + c R))

The columns of Z are four annual harmonics and the weather, of which the law may have left a little.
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
_NEGLIGIBLE = 14  # in the log posterior: a grid point with a millionth of the best one's weight
_ORDERS = np.arange(1, 5)
_HARMONICS = np.repeat(1 / _ORDERS**2, 2)  # relative variances: those of a sawtooth, as dirt makes
_MOST_POINTS = 160  # three years of weeks; the time taken grows as the cube
# Empirical: a running median over this many periods ignores a fault of up to four of them. A period
# counts less once it is this many robust standard deviations from that median.
_WINDOW, _OUTLYING = 9, 4
_NEAR_A_STEP = 4  # periods on each side, whose medians tell about how large it is


class FittedLine(NamedTuple):
    """`level @ values` is the line at the year 0, and `slope @ values` its slope."""

    level: NDArray
    slope: NDArray
    low: float  # of the slope's 95% interval
    high: float
    steps: NDArray  # the size of each
    fitted: NDArray  # at each time: the line with its steps, the seasons and the weather


def step_columns(segment: NDArray) -> NDArray:
    """One column for each change of segment, which is 1 from there on."""
    return (segment[:, None] >= np.unique(segment)[1:]).astype(float)


def levels_at_steps(values: NDArray, segment: NDArray) -> NDArray:
    """The rough level before each step in the first row, and that after it in the second."""
    parts = np.split(values, np.flatnonzero(np.diff(segment)) + 1)
    before = [np.median(part[-_NEAR_A_STEP:]) for part in parts[:-1]]
    return np.array([before, [np.median(part[:_NEAR_A_STEP]) for part in parts[1:]]])


def fit_line(
    years: NDArray,
    values: NDArray,
    errors: NDArray,
    weather: NDArray,
    season: float,
    segment: NDArray | None = None,
    doubt: NDArray | None = None,
) -> FittedLine:
    """Fit the mixed model. The slope's posterior is a mixture of Student's t, one a grid point.

    Args:
        years: The times, which rise from 0.
        errors: The standard errors of `values`, up to a common factor.
        weather: One column for each condition, about its mean and in units of a usual season.
        season: The amplitude of a season that the data cannot show. The interval allows for it.
        segment: A number for each time, which rises at each step.
        doubt: Errors that all the values share, one column for each, at one standard deviation.
    """
    segment = np.zeros(len(years)) if segment is None else segment
    steps = step_columns(segment)
    line = np.column_stack([np.ones_like(years), years, steps])
    fixed = line.shape[1]
    if (freedom := min(len(years), _MOST_POINTS) - fixed) < 1:
        exact = np.linalg.pinv(line if freedom == 0 else line * (np.arange(fixed) != 1))
        slope = exact[1] if freedom == 0 else exact[1] * np.nan
        return FittedLine(exact[0], slope, -np.inf, np.inf, exact[2:] @ values, values)
    joined = values - steps @ np.diff(levels_at_steps(values, segment), axis=0)[0]
    pooling, variances = _pool(_discounting_outliers(years, joined, errors) ** 2)
    t, y = pooling @ years, pooling @ (values - values.mean())
    harmonics = np.exp(2j * np.pi * years[:, None] * _ORDERS).view(float)
    unpooled = np.column_stack([line, harmonics, weather])
    design = pooling @ unpooled
    grid = [_reml_grid(t, y, variances, design, fixed, tau) for tau in _CORRELATION_TIMES]
    log_posterior, estimators, stderrs, effects = map(np.concatenate, zip(*grid, strict=True))

    likely = log_posterior > log_posterior.max() - _NEGLIGIBLE
    estimators, stderrs, effects = estimators[likely], stderrs[likely], effects[likely]
    posterior, slopes = softmax(log_posterior[likely]), estimators[:, 1] @ y
    # The RMS slope that a season of amplitude 1 and unknown phase would pass for.
    aliased = np.linalg.norm(estimators[:, 1] @ design[:, fixed : fixed + 2], axis=1) / np.sqrt(2)
    stderrs = np.hypot(stderrs, season * aliased)
    if doubt is not None:
        stderrs = np.hypot(stderrs, np.linalg.norm(estimators[:, 1] @ pooling @ doubt, axis=1))
    reach = 20 * stderrs.max()  # t's 97.5% point is at most 12.7, for one degree of freedom

    def quantile(share: float) -> float:
        def excess(slope: float) -> float:
            return posterior @ stdtr(freedom, (slope - slopes) / stderrs) - share

        return brentq(excess, slopes.min() - reach, slopes.max() + reach, xtol=1e-12 * reach)

    level, slope = np.tensordot(posterior, estimators, 1) @ pooling
    effects = posterior @ effects
    fitted = values.mean() + unpooled @ effects
    return FittedLine(level, slope, quantile(0.025), quantile(0.975), effects[2:fixed], fitted)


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
    t: NDArray, y: NDArray, variances: NDArray, design: NDArray, fixed: int, tau: float
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """For each c and S: the log posterior, the line's two estimators, the slope's error, and b.

    X has the p `fixed` columns of the line and its steps. With A the design [X Z],
    W = (V + c R)^-1, and P the diagonal of zeros for X and S^-1 for u, the mixed model equations
    and their penalised sum of squares are

        C b = A'W y,    C = A'W A + P,    Q = (y - A b)'W (y - A b) + b'P b

    Integrating out b, and s^2 under the prior 1 / s^2, leaves the log restricted likelihood

        -(ln|C| - ln|W| + ln|S|) / 2 - (n - p) / 2 ln Q

    and a slope that follows Student's t, with the squared scale (C^-1)_slope Q / (n - p).
    """
    whiten = variances**-0.5
    correlation = np.exp(-np.abs(t[:, None] - t) / tau)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation * np.outer(whiten, whiten))
    rotation = eigenvectors.T * whiten  # makes W diagonal, for every c at once
    design, y = rotation @ design, rotation @ y
    line, weather = design[:, :fixed], design[:, fixed + len(_HARMONICS) :]
    grids = (_CORRELATED, _SEASONAL, _SEASONAL)
    correlated, seasonal, of_weather = (grid.ravel() for grid in np.meshgrid(*grids))
    weights = 1 / (1 + correlated[:, None] * eigenvalues.clip(0))
    components = np.column_stack([seasonal[:, None] * _HARMONICS, *[of_weather] * weather.shape[1]])
    penalty = np.pad(1 / components, ((0, 0), (fixed, 0)))
    products = (design[:, :, None] * design[:, None]).reshape(len(t), -1)
    normal = (weights @ products).reshape(-1, *[design.shape[1]] * 2)
    normal += penalty[:, None] * np.eye(design.shape[1])
    sides = np.zeros((*penalty.shape, 3))  # A'W y, and the two columns that pick the line from C^-1
    sides[..., 0], sides[:, :2, 1:] = weights * y @ design, np.eye(2)
    solved = np.linalg.solve(normal, sides).transpose(0, 2, 1)
    effects, covariance = solved[:, 0], solved[:, 1:]
    estimators = covariance @ design.T * weights[:, None]
    squares = np.sum(weights * (y - effects @ design.T) ** 2, 1) + np.sum(penalty * effects**2, 1)
    squares = np.maximum(squares, 1e-100)  # a constant series has none

    log_det = np.linalg.slogdet(normal)[1] - np.log(weights).sum(1) + np.log(components).sum(1)
    prior = np.prod(np.meshgrid(*map(_prior, grids)), axis=0).ravel()
    log_posterior = np.log(prior) - log_det / 2 - (len(t) - fixed) / 2 * np.log(squares)
    # The law was fitted to the same curves, so its own error hides from the series. It is about
    # that of a regression on the weather, and reaches the slope through the weather's own trend.
    detrended = weather - line @ np.linalg.lstsq(line, weather)[0]
    law_covariance = np.linalg.inv(detrended.T @ detrended + np.eye(weather.shape[1]))
    sensitivity = estimators[:, 1] @ weather
    of_law = np.sum(sensitivity @ law_covariance * sensitivity, axis=1)
    variance = (covariance[:, 1, 1] + of_law) * squares / (len(t) - fixed)
    return log_posterior, estimators @ rotation, np.sqrt(variance), effects


def _prior(grid: NDArray) -> NDArray:
    return np.array([_PRIOR_OF_NONE, *[(1 - _PRIOR_OF_NONE) / (len(grid) - 1)] * (len(grid) - 1)])
