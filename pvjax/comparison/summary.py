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
# Losses that agree this closely are tied: beyond it they differ by where a polish stopped.
_TIE = 1e-7
_ROUNDING = 1e-12  # of the curve's current, or of 1; the loss of an exact fit


class Summary(NamedTuple):
    """Each table has a `stage`: `search` for the loss before the polish, `polish` for after it.

    Attributes:
        losses: For each curve and search, the `best`, `median`, `worst` and `std` of the runs'
            losses, the `success_rate`, the median `evaluations_to_target` of the searches that
            got there, and the `seconds` that a run took, polish included and compilation not.
        ranks: Each search's `mean_rank` over curves and runs, with Friedman's p-value.
        tests: For each pair, Wilcoxon's signed-rank test on the logarithm of the loss, with
            Holm's correction over the stage's pairs, and which is `better` at the 5% level.
    """

    losses: pd.DataFrame
    ranks: pd.DataFrame
    tests: pd.DataFrame


def summarize(
    runs: pd.DataFrame, history: pd.DataFrame | None = None, tolerance: float = 1e-3
) -> Summary:
    """Summarise what `pvjax.compare` returned.

    A run succeeds when it comes within the share `tolerance` of the least loss that any run found
    on its curve. Without `history`, the evaluations to that target are null.
    """
    if not isinstance(runs, pd.DataFrame):
        raise InputError(
            "Give the runs and the history apart: summarize(*compare(..., history=True))."
        )
    if missing := {"search", "run", *KEY, *STAGES.values(), "i_sc"} - set(runs):
        raise InputError(
            f"This is no table from pvjax.compare: it lacks {', '.join(sorted(missing))}."
        )
    if not tolerance >= 0:
        raise InputError(f"tolerance must be 0 or more, not {tolerance}.")
    if runs["loss"].isna().all():
        reason = runs["message"].iloc[0] if len(runs) and "message" in runs else "there are none"
        raise InputError(f"No run has a result: {reason}.")
    if runs.duplicated(["search", "run", *KEY]).any():
        raise InputError("A run of a search on a curve appears twice. Renumber the column run.")
    seconds = runs.attrs.get("pvjax", {}).get("seconds", {})
    runs = pd.DataFrame(runs[["search", "run", *KEY, *STAGES.values(), "i_sc"]])
    curves = runs.groupby(KEY, sort=False)
    runs["least"] = np.maximum(
        curves["loss"].transform("min"), _ROUNDING * curves["i_sc"].transform("median")
    )
    runs["target"] = runs["least"] * (1 + tolerance)

    losses = pd.concat(
        {stage: _spread(runs, column) for stage, column in STAGES.items()}, names=["stage"]
    )
    losses = losses.reset_index()
    arrivals = _arrivals(runs, history).assign(stage="search")
    losses = losses.merge(arrivals, how="left", on=["stage", *KEY, "search"])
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
    groups = runs.assign(success=runs[column] <= runs["target"]).groupby(
        [*KEY, "search"], sort=False
    )
    table = groups[column].agg(best="min", median="median", worst="max", std="std")
    return table.assign(success_rate=groups["success"].mean())


def _arrivals(runs: pd.DataFrame, history: pd.DataFrame | None) -> pd.DataFrame:
    if history is None:
        history = runs[:0][["search", "run", *KEY, "loss"]].assign(evaluations=0)
    marks = history.merge(runs[[*KEY, "target"]].drop_duplicates(KEY), on=KEY)
    first = (
        marks[marks["loss"] <= marks["target"]]
        .groupby([*KEY, "search", "run"])["evaluations"]
        .min()
    )
    return first.groupby([*KEY, "search"]).median().rename("evaluations_to_target").reset_index()


def _scores(runs: pd.DataFrame, column: str) -> pd.DataFrame:
    """One row for each curve and run, one column a search. A run with no loss is the worst."""
    steps = np.floor(np.log(np.maximum(runs[column] / runs["least"], 1)) / _TIE)
    wide = runs.assign(score=steps).pivot(index=[*KEY, "run"], columns="search", values="score")
    wide = wide.reindex(columns=runs["search"].unique()).dropna(how="all").dropna(how="all", axis=1)
    return wide.fillna(wide.max(axis=None) + 1)


def _friedman(scores: pd.DataFrame) -> pd.DataFrame:
    ranks = scores.rank(axis=1)
    blocks, searches = ranks.shape
    # In this form the statistic allows for ties, and holds for two searches too.
    centred = ranks.to_numpy(float) - (searches + 1) / 2
    p_value = 1.0 if blocks and searches > 1 else np.nan
    if total := np.sum(centred**2):
        p_value = stats.chi2.sf(
            (searches - 1) * np.sum(centred.sum(axis=0) ** 2) / total, searches - 1
        )
    table = pd.DataFrame({"search": ranks.columns, "mean_rank": ranks.mean().to_numpy(float)})
    return table.assign(friedman_p=p_value).sort_values("mean_rank", kind="stable")


def _wilcoxon(scores: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for first, second in combinations(scores.columns, 2):
        gaps = (scores[first] - scores[second]).to_numpy(float)
        gaps = gaps[gaps != 0]
        exact = len(gaps) <= 50 and len(np.unique(np.abs(gaps))) == len(gaps)
        p_value = (
            stats.wilcoxon(gaps, method="exact" if exact else "approx").pvalue if len(gaps) else 1.0
        )
        lead = np.sum(np.sign(gaps) * stats.rankdata(np.abs(gaps)))
        rows.append((first, second, p_value, first if lead < 0 else second))
    table = pd.DataFrame(rows, columns=["search", "other", "p", "better"])
    table.insert(3, "p_holm", holm(table["p"].to_numpy(float)))
    return table.assign(better=table["better"].where(table["p_holm"] < 0.05))


def holm(p_values: NDArray) -> NDArray:
    """Holm's step-down adjustment (1979, Scand. J. Statist. 6:65)."""
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)
