"""The statistics of a comparison (Derrac et al. 2011, doi:10.1016/j.swevo.2011.02.002)."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from pvjax.errors import InputError
from pvjax.schema.columns import KEY

STAGES = {"search": "loss_search", "polish": "loss"}
_RUN_KEY = ["search", "run", *KEY]
# Losses that agree this closely are tied: beyond it they differ by where a polish stopped.
_TIE = 1e-7
_ROUNDING = 1e-12  # of the curve's current, or of 1; the loss of an exact fit
_SIGNIFICANCE = 0.05
_MOST_EXACT = 50  # pairs for Wilcoxon's exact distribution, where SciPy also stops by default


class Summary(NamedTuple):
    """The three tables that `pvjax.summarize` returns.

    Each has a column `stage`, which is `search` for the loss before the polish and `polish` for the
    loss after it.

    Attributes:
        losses: One row for each curve and search. `best`, `median`, `worst` and `std` describe the
            runs' losses, in amperes with the default objective. `success_rate` is the share of the
            runs that reached the target, and `evaluations_to_target` is the median over the runs
            whose search reached it. `seconds` [s] is the time of one run, with the polish and
            without compilation.
        ranks: One row for each search, the best first. `mean_rank` is taken over curves and runs,
            and `friedman_p` is the p-value of Friedman's test that all searches rank alike.
        tests: One row for each pair of a `search` and an `other`. `p` is from Wilcoxon's
            signed-rank test on the logarithm of the loss, and `p_holm` has Holm's correction over
            the stage's pairs. `better` names the winner, and is null unless `p_holm` is below 0.05.
    """

    losses: pd.DataFrame
    ranks: pd.DataFrame
    tests: pd.DataFrame


def summarize(
    runs: pd.DataFrame, history: pd.DataFrame | None = None, tolerance: float = 1e-3
) -> Summary:
    """Rank the searches of a comparison, and test whether they differ.

    Losses within about one part in ten million of each other count as tied. The tests speak of
    these curves, and not of curves in general.

    Args:
        runs: The table of runs from `pvjax.compare`.
        history: The second table from `pvjax.compare(..., history=True)`. Without it,
            `evaluations_to_target` is null.
        tolerance: A run reaches the target, and so succeeds, when its loss is within this share of
            the least loss that any run found on its curve.

    Returns:
        A `Summary` of three tables: the spread of the losses, the ranks, and the pairwise tests.

    Raises:
        InputError: `runs` is not from `pvjax.compare`, has a run twice or has no result, or
            `tolerance` is negative.

    Examples:
        >>> curve = pvjax.datasets.classic("rtc_france")
        >>> runs = pvjax.compare(curve, ["de", "aha"], runs=3, evaluations=300)
        >>> print(pvjax.summarize(runs).losses[["stage", "search", "success_rate"]])
            stage search  success_rate
        0  search     de           0.0
        1  search    aha           0.0
        2  polish     de           1.0
        3  polish    aha           1.0

    References:
        Derrac et al. 2011, doi:10.1016/j.swevo.2011.02.002, for the choice of tests.
        Holm 1979, Scand. J. Statist. 6:65, for the correction.
    """
    if not isinstance(runs, pd.DataFrame):
        raise InputError(
            "Give the runs and the history apart: summarize(*compare(..., history=True))."
        )
    if missing := {*_RUN_KEY, *STAGES.values(), "i_sc"} - set(runs):
        raise InputError(
            f"This is no table from pvjax.compare: it lacks {', '.join(sorted(missing))}."
        )
    if not tolerance >= 0:
        raise InputError(f"tolerance must be 0 or more, not {tolerance}.")
    if runs["loss"].isna().all():
        reason = runs["message"].iloc[0] if len(runs) and "message" in runs else "there are none"
        raise InputError(f"No run has a result: {reason}.")
    if runs.duplicated(_RUN_KEY).any():
        raise InputError("A run of a search on a curve appears twice. Renumber the column run.")
    seconds = runs.attrs.get("pvjax", {}).get("seconds", {})
    runs = pd.DataFrame(runs[[*_RUN_KEY, *STAGES.values(), "i_sc"]])
    curves = runs.groupby(KEY, sort=False)
    runs["least"] = np.maximum(
        curves["loss"].transform("min"), _ROUNDING * curves["i_sc"].transform("median")
    )
    runs["target"] = runs["least"] * (1 + tolerance)

    spreads = {stage: _spread(runs, column) for stage, column in STAGES.items()}
    losses = pd.concat(spreads, names=["stage"]).reset_index()
    to_target = _evaluations_to_target(runs, history).assign(stage="search")
    losses = losses.merge(to_target, how="left", on=["stage", *KEY, "search"])
    each = pd.Series(seconds, dtype=float) / runs["search"].value_counts().astype(float)
    losses["seconds"] = each.reindex(losses["search"]).to_numpy(float, na_value=np.nan)

    scores = {stage: _scores(runs, column) for stage, column in STAGES.items()}
    ranks, tests = (
        pd.concat({stage: test(table) for stage, table in scores.items()}, names=["stage"])
        .reset_index(level="stage")
        .reset_index(drop=True)
        for test in (_friedman, _wilcoxon)
    )
    return Summary(losses, ranks, tests)


def overview(summary: Summary) -> pd.DataFrame:
    """One line for each search, the best first."""
    rates = summary.losses.groupby(["stage", "search"])[["success_rate", "seconds"]].mean()
    table = summary.ranks[summary.ranks["stage"] == "search"].set_index("search")[["mean_rank"]]
    if table.empty:
        return table.reset_index()
    table["success_alone"] = rates["success_rate"]["search"]
    table["success_polished"] = rates["success_rate"]["polish"]
    table["ms_per_run"] = 1000 * rates["seconds"]["search"]
    return table.reset_index()


def _spread(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    runs = runs.assign(success=runs[column] <= runs["target"])
    groups = runs.groupby([*KEY, "search"], sort=False)
    table = groups[column].agg(best="min", median="median", worst="max", std="std")
    return table.assign(success_rate=groups["success"].mean())


def _evaluations_to_target(runs: pd.DataFrame, history: pd.DataFrame | None) -> pd.DataFrame:
    if history is None:
        history = runs[:0][[*_RUN_KEY, "loss"]].assign(evaluations=0)
    marks = history.merge(runs[[*KEY, "target"]].drop_duplicates(KEY), on=KEY)
    reached = marks[marks["loss"] <= marks["target"]]
    first = reached.groupby(_RUN_KEY)["evaluations"].min()
    return first.groupby([*KEY, "search"]).median().rename("evaluations_to_target").reset_index()


def _scores(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """One row for each curve and run, one column a search. A run with no loss is the worst."""
    steps = np.floor(np.log(np.maximum(runs[column] / runs["least"], 1)) / _TIE)
    wide = runs.assign(score=steps).pivot(index=[*KEY, "run"], columns="search", values="score")
    wide = wide.reindex(columns=runs["search"].unique()).dropna(how="all").dropna(how="all", axis=1)
    return wide.fillna(wide.max(axis=None) + 1)


def _friedman(scores: pd.DataFrame) -> pd.DataFrame:
    """Mean ranks, and Friedman's test in a form that allows for ties and for two searches.

    With c the ranks of k searches less (k + 1) / 2, chi-squared on k - 1 degrees of freedom is:

        (k - 1) * sum over searches of (sum over rows of c)^2 / sum of all c^2
    """
    ranks = scores.rank(axis=1)
    rows, searches = ranks.shape
    centred = ranks.to_numpy(float) - (searches + 1) / 2
    p_value = 1.0 if rows and searches > 1 else np.nan
    if total := np.sum(centred**2):
        statistic = (searches - 1) * np.sum(centred.sum(axis=0) ** 2) / total
        p_value = stats.chi2.sf(statistic, searches - 1)
    table = pd.DataFrame({"search": ranks.columns, "mean_rank": ranks.mean().to_numpy(float)})
    return table.assign(friedman_p=p_value).sort_values("mean_rank", kind="stable")


def _wilcoxon(scores: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for first, second in combinations(scores.columns, 2):
        gaps = (scores[first] - scores[second]).to_numpy(float)
        gaps = gaps[gaps != 0]
        exact = len(gaps) <= _MOST_EXACT and len(np.unique(np.abs(gaps))) == len(gaps)
        method = "exact" if exact else "approx"
        p_value = stats.wilcoxon(gaps, method=method).pvalue if len(gaps) else 1.0
        lead = np.sum(np.sign(gaps) * stats.rankdata(np.abs(gaps)))
        rows.append((first, second, p_value, first if lead < 0 else second))
    table = pd.DataFrame(rows, columns=["search", "other", "p", "better"])
    table.insert(3, "p_holm", holm(table["p"].to_numpy(float)))
    return table.assign(better=table["better"].where(table["p_holm"] < _SIGNIFICANCE))


def holm(p_values: NDArray) -> NDArray:
    """Holm's step-down adjustment (1979, Scand. J. Statist. 6:65)."""
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
