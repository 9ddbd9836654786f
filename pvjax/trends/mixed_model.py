"""The reference circuit of each period, under one law for all of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.features import P_MP
from pvjax.calibration.joint import rough_fit
from pvjax.calibration.screening import Screening, judge, scatter_of
from pvjax.calibration.solver import Rows, gram, inverse, linearise, minimise, residuals
from pvjax.calibration.unknowns import Unknowns

_FINEST = 2e-4  # no feature is believed more closely, since no law is exact
_FEWEST_PERIODS = 8  # to see them wander
_SAMPLE_FOR_THE_LAW = 8192


class Drift(NamedTuple):
    x: NDArray  # one row a period
    covariances: NDArray
    verdict: Screening


def follow(unknowns: Unknowns, rows: Rows, years: NDArray, steady: list[str], learn: bool) -> Drift:
    """Fit each group of `rows`, which lies at that entry of `years`.

    Rows are judged against their own period, so a sudden fault is not taken for bad readings.

    Args:
        unknowns: Centred on the module, unless its law is still to `learn`.
        steady: Parameters of the circuit that are the same in all periods.
    """
    size, common = unknowns.circuit_size, unknowns.centre
    pooled = rows._replace(group=np.zeros_like(rows.group))
    verdict = _judge_within(residuals(unknowns, common[None], pooled), rows)
    if learn:
        common = rough_fit(unknowns, pooled._replace(weights=verdict.weights(verdict.doubt))).x[0]
        verdict = _judge_within(residuals(unknowns, common[None], pooled), rows)
    each = unknowns.holding(dict.fromkeys([*unknowns.names[size:], *steady], ""))
    rows = rows._replace(weights=verdict.doubt[:, None] / verdict.scatter)
    rows.weights[:, P_MP] = 0

    x = common[None].repeat(len(years), 0)
    for _ in range(3):
        x = minimise(replace(each, centre=common), x, rows, steps=3).x
        residual = residuals(unknowns, x, rows)
        verdict = judge(residual, rows)
        rows = rows._replace(weights=_precise_weights(residual, rows, verdict))
        if learn:
            before, common = common, _refit_law(unknowns, each.free[:size], common, x, rows, years)
            x = x + (common - before) * ~each.free
    solution = minimise(replace(each, centre=common), x, rows, steps=10)
    # The weights are inverse standard deviations already; a period's own few rows know less.
    curvature = solution.products[:, :-1, :-1] + np.diag(unknowns.spread**-2)
    return Drift(solution.x, inverse(curvature, each.free), verdict)


def _judge_within(residual: NDArray, rows: Rows) -> Screening:
    middle = pd.DataFrame(residual).groupby(rows.group).transform("median").to_numpy()
    return judge(residual - middle, rows)


def _precise_weights(residual: NDArray, rows: Rows, verdict: Screening) -> NDArray:
    """Each feature by its own scatter: the shape is known far better than Isc and Voc are."""
    periods = rows.group[-1] + 1
    absorbed = min(periods / rows.size, 0.5)  # of the variance, by each period's own fit
    scatter = np.hypot(scatter_of(residual, rows) / np.sqrt(1 - absorbed), _FINEST)
    weights = verdict.trust[:, None] / scatter
    weights[:, P_MP] = 0
    return weights


def _refit_law(
    unknowns: Unknowns, drifting: NDArray, common: NDArray, x: NDArray, rows: Rows, years: NDArray
) -> NDArray:
    """The law, as a mixed model: the circuit ages along a line, and may wander from that.

    Without the line, the law would mistake aging for the season's temperature. With a free circuit
    for each period, it would learn only from the changes within periods, which a sensor's noise
    blurs. How far the periods `x` wander decides between the two.
    """
    periods, size = len(years), int(drifting.sum())
    spread = unknowns.spread[: len(drifting)][drifting]
    between = _wander(x[:, : len(drifting)][:, drifting] / spread, years) * np.outer(spread, spread)
    rows = rows.sample(_SAMPLE_FOR_THE_LAW)
    columns = np.flatnonzero(drifting)
    effects = [
        both[..., columns] for _, both in linearise(unknowns, common[None].repeat(periods, 0), rows)
    ]

    def products_at(trial: NDArray) -> NDArray:
        chunks = zip(effects, linearise(unknowns, trial.repeat(periods, 0), rows), strict=True)
        each = gram(((some, np.dstack([z, both])) for z, (some, both) in chunks), periods)
        if not np.isfinite(each).all():
            return np.full_like(each[:1, size:, size:], np.nan)
        own = each[:, :size]
        posterior = between @ np.linalg.inv(np.eye(size) + own[..., :size] @ between)
        each = each - own.transpose(0, 2, 1) @ posterior @ own
        ages = np.ones((periods, each.shape[1]))
        ages[:, :size] = (years - years.mean())[:, None]
        total = np.einsum("gi,gij,gj->ij", ages, each, ages)
        aging = inverse(total[:size, :size], np.full(size, periods > 1))
        return (total - total[:, :size] @ aging @ total[:size])[None, size:, size:]

    pooled = rows._replace(group=np.zeros_like(rows.group))
    return minimise(unknowns, common[None], pooled, 8, products_at).x[0]


def _wander(circuits: NDArray, years: NDArray) -> NDArray:
    """The covariance of what is neither a line nor a season, and lasts from one period to the next.

    A season is left to the law, whose own errors look like one.
    """
    if len(years) < _FEWEST_PERIODS:
        return np.zeros((circuits.shape[1],) * 2)
    angle = 2 * np.pi * years
    smooth = np.column_stack([np.ones_like(years), years, np.cos(angle), np.sin(angle)])
    rest = circuits - smooth @ np.linalg.lstsq(smooth, circuits)[0]
    lasting = rest[1:].T @ rest[:-1] / (len(years) - smooth.shape[1])
    sizes, directions = np.linalg.eigh((lasting + lasting.T) / 2)
    return directions * sizes.clip(0) @ directions.T
