"""The losses of a comparison over each curve's best, so that curves can be pooled."""

import pandas as pd

from pvjax.schema.columns import KEY

OF_RUNS = ("search", *KEY, "loss", "loss_search")
OF_HISTORY = ("search", *KEY, "loss", "evaluations")
_FLOOR = 1e-7  # a logarithmic axis needs one; `summarize` takes closer losses for tied
LABEL = f"loss / least loss on the curve - 1 (floor {_FLOOR:g})"
STAGES = {"loss_search": "Search", "loss": "After the polish"}


def excess(table: pd.DataFrame, column: str, runs: pd.DataFrame) -> pd.Series:
    """The losses in `column`, as a share above the least that any of the runs has on the curve."""
    least = runs.groupby(KEY)["loss"].min().clip(lower=1e-300).rename("least")
    return (table[column] / table[KEY].join(least, on=KEY)["least"] - 1).clip(lower=_FLOOR)


def best_first(runs: pd.DataFrame) -> list[str]:
    """The searches that have a result, by their median before the polish."""
    medians = excess(runs, "loss_search", runs).groupby(runs["search"], sort=False).median()
    return list(medians.dropna().sort_values(kind="stable").index)


def quartiles(runs: pd.DataFrame, history: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each search, best first: `low`, `middle` and `high` against the evaluations."""
    marks = excess(history, "loss", runs).groupby([history["search"], history["evaluations"]])
    shares = {"low": 0.25, "middle": 0.5, "high": 0.75}
    table = pd.DataFrame({name: marks.quantile(share) for name, share in shares.items()})
    recorded = set(history["search"].unique())
    return {name: table.loc[name] for name in best_first(runs) if name in recorded}
