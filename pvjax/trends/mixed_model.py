"""The reference circuit of each period, under one law for all of them.

The law and the aging are confounded: both move the curves over the year. So the law is fitted as a
mixed model (Laird and Ware 1982, Biometrics 38, 963). The rows of period g have the residuals

    r_g(theta) + Z_g (t_g a + b_g) = noise,    b_g ~ N(0, D)

Here theta is common to all periods, t_g is the period's time about the mean, and Z_g holds the
residuals' derivatives by the parameters that age. The fixed effect a is their slope in time, and
the random effect b_g is the period's departure from that line, as after a fault.

With D = 0 the law learns from the differences between seasons too. With a large D it learns only
from changes within periods, which a sensor's noise blurs. The periods' own fits say which D holds.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.joint.estimate import rough_fit
from pvjax.joint.observations.base import Observations
from pvjax.joint.outliers import Screening, robust_scatter, screen_residuals
from pvjax.joint.prior import ParameterPrior
from pvjax.joint.solver import gram_matrices, inverse, linearise, minimise, residuals

# These are empirical. `test_injected_rates_are_recovered_and_attributed` holds their accuracy.
_FINEST = 2e-4  # no feature is believed more closely, since no law is exact
_FEWEST_PERIODS = 8  # to estimate D: twice the terms of the line and the season
_SAMPLE_FOR_THE_LAW = 8192  # rows; more would sharpen the law, and cost time
_ROUNDS = 3  # of fitting the periods, reweighting the rows, and refitting the law


def fit_periods(
    prior: ParameterPrior, rows: Observations, years: NDArray, steady: list[str], fit_law: bool
) -> tuple[NDArray, NDArray, Screening]:
    """Each period's theta and its covariance, and the screening of the rows.

    Rows are screened against their own period, so a sudden fault is not taken for bad readings.

    Args:
        prior: Centred on the module, unless `fit_law`.
        rows: With one group for each period.
        years: The time of each period.
        steady: Parameters of the circuit that are the same in all periods.
    """
    common = prior.mean
    screening = _screen_within_periods(prior, common, rows)
    if fit_law:
        weighted = screening.weighted(screening.cauchy_weight).as_one_group()
        common = rough_fit(prior, weighted).theta[0]
        screening = _screen_within_periods(prior, common, rows)
    of_period = prior.fixing(dict.fromkeys([*prior.names[prior.circuit_size :], *steady], ""))
    rows = _weighted_by_precision(rows, screening.cauchy_weight, screening.scatter)

    theta = common[None].repeat(len(years), 0)
    absorbed = min(len(years) / len(rows), 0.5)  # of the variance, by each period's own fit
    for _ in range(_ROUNDS):
        theta = minimise(replace(of_period, mean=common), theta, rows, steps=3).theta
        residual = residuals(prior, theta, rows)
        screening = screen_residuals(residual, rows)
        scatter = np.hypot(robust_scatter(residual, rows) / np.sqrt(1 - absorbed), _FINEST)
        rows = _weighted_by_precision(rows, screening.taper_weight, scatter)
        if fit_law:
            before, common = common, _refit_law(prior, of_period.free, common, theta, rows, years)
            theta = theta + (common - before) * ~of_period.free
    fit = minimise(replace(of_period, mean=common), theta, rows, steps=10)
    # The weights are inverse standard deviations already; a period's own few rows know less.
    hessian = fit.gram[:, :-1, :-1] + prior.precision
    return fit.theta, inverse(hessian, of_period.free), screening


def _screen_within_periods(prior: ParameterPrior, theta: NDArray, rows: Observations) -> Screening:
    residual = residuals(prior, theta[None], rows.as_one_group())
    medians = pd.DataFrame(residual).groupby(rows.group).transform("median").to_numpy()
    return screen_residuals(residual - medians, rows)


def _weighted_by_precision(rows: Observations, weight: NDArray, scatter: NDArray) -> Observations:
    """Each feature by its own scatter: the shape is known far better than Isc and Voc are."""
    weights = weight[:, None] / scatter
    weights[:, rows.redundant] = 0
    return replace(rows, weights=weights)


def _refit_law(
    prior: ParameterPrior,
    aging: NDArray,
    common: NDArray,
    theta: NDArray,
    rows: Observations,
    years: NDArray,
) -> NDArray:
    """The common theta of the mixed model, from the initial guess `common`.

    Both effects enter linearly, so they are eliminated from G_g = [Z J r]'[Z J r], the Gram matrix
    of period g. With W_g its first rows, Z'[Z J r], integrating out the random effect gives

        G_g - W_g' D (I + Z'Z D)^-1 W_g

    by Woodbury's identity, in a form that allows a singular D. Then Z is multiplied by t_g, the
    periods are summed, and the Schur complement of the Z block eliminates the slope a. What is left
    is the Gram matrix of [J r] that the solver takes.

    Args:
        aging: Which entries of theta differ from period to period.
        theta: Each period's own fit, from which D is estimated.
    """
    periods, size, std = len(years), int(aging.sum()), prior.std[aging]
    covariance = _random_effect_covariance(theta[:, aging] / std, years) * np.outer(std, std)
    rows = rows.sample(_SAMPLE_FOR_THE_LAW)
    at_common = linearise(prior, common[None].repeat(periods, 0), rows)
    designs = [augmented[..., np.flatnonzero(aging)] for _, augmented in at_common]

    def gram_at(trial: NDArray) -> NDArray:
        parts = zip(designs, linearise(prior, trial.repeat(periods, 0), rows), strict=True)
        gram = gram_matrices(((some, np.dstack([z, jr])) for z, (some, jr) in parts), periods)
        if not np.isfinite(gram).all():
            return np.full_like(gram[:1, size:, size:], np.nan)
        cross = gram[:, :size]
        posterior = covariance @ np.linalg.inv(np.eye(size) + cross[..., :size] @ covariance)
        marginal = gram - cross.transpose(0, 2, 1) @ posterior @ cross
        factors = np.ones((periods, gram.shape[1]))
        factors[:, :size] = (years - years.mean())[:, None]
        total = np.einsum("gi,gij,gj->ij", factors, marginal, factors)
        of_slope = inverse(total[:size, :size], np.full(size, periods > 1))
        return (total - total[:, :size] @ of_slope @ total[:size])[None, size:, size:]

    return minimise(prior, common[None], rows.as_one_group(), steps=8, gram_at=gram_at).theta[0]


def _random_effect_covariance(circuits: NDArray, years: NDArray) -> NDArray:
    """D by the method of moments: the autocovariance at one period, less a line and a season.

    A period's own noise does not last into the next, so it drops out. A season is left to the law,
    whose own errors look like one. Negative eigenvalues are set to 0.
    """
    if len(years) < _FEWEST_PERIODS:
        return np.zeros((circuits.shape[1],) * 2)
    angle = 2 * np.pi * years
    smooth = np.column_stack([np.ones_like(years), years, np.cos(angle), np.sin(angle)])
    rest = circuits - smooth @ np.linalg.lstsq(smooth, circuits)[0]
    lagged = rest[1:].T @ rest[:-1] / (len(years) - smooth.shape[1])
    eigenvalues, eigenvectors = np.linalg.eigh((lagged + lagged.T) / 2)
    return eigenvectors * eigenvalues.clip(0) @ eigenvectors.T
