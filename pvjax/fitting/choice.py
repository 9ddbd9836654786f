"""Choose for each curve the simplest circuit that it supports."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from pvjax.fitting.engine import Outcome
from pvjax.fitting.verdict import POOR_RMSE

# Losses under this share of Isc are rounding, and a larger circuit cannot improve on them.
_EXACT = 1e-9
# Residuals smoother than this are misfit, not noise, and must not excuse a poor circuit.
_MOST_CORRELATION = 0.8
_MOST_LOSS_OVER_BEST = 1.5


def choose(outcomes: Mapping[str, Outcome], counts: NDArray, unit: NDArray) -> NDArray:
    """The place in `outcomes`, simplest first, of each curve's least information criterion.

    Schwarz's criterion (1978, doi:10.1214/aos/1176344136), `n * log(loss**2) + k * log(n)`. Where
    neighbouring residuals correlate by `rho`, a spare parameter gains `(1 + rho) / (1 - rho)` times
    as much by chance, so the first term is divided by that. `rho` is taken from the closest fit, as
    the others' residuals also hold their misfit. A circuit is never chosen that is far worse than
    the closest, or a poor fit where that is not.
    """
    each = outcomes.values()
    fitted = np.stack([outcome.survey.fault == "" for outcome in each])
    losses = np.stack([outcome.answers.loss for outcome in each]) / unit
    losses = np.where(fitted, np.maximum(losses, _EXACT), np.inf)
    unknowns = np.stack([np.sum(outcome.box.low < outcome.box.high, axis=1) for outcome in each])
    rhos = np.stack([outcome.answers.assessment.uncertainty.autocorrelation for outcome in each])
    poor = np.stack([outcome.answers.assessment.rmse > POOR_RMSE for outcome in each])
    closest = np.argmin(losses, axis=0), np.arange(len(counts))
    rho = np.minimum(rhos[closest], _MOST_CORRELATION)
    criterion = counts * (1 - rho) / (1 + rho) * 2 * np.log(losses) + unknowns * np.log(counts)
    criterion[(losses > _MOST_LOSS_OVER_BEST * losses[closest]) | (poor & ~poor[closest])] = np.inf
    return np.argmin(np.nan_to_num(criterion, nan=np.inf), axis=0)
