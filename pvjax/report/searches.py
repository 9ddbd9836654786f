"""The part of the page that shows a comparison of searches."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.comparison.summary import Summary, overview, summarize
from pvjax.plot.excess import LABEL, STAGES, best_first, excess, quartiles
from pvjax.plot.labels import BLUE, COLOURS, ORANGE, about, counted, listed, shown
from pvjax.report.charts import Section, band, card, chart, combined
from pvjax.report.markup import for_plotly, table, tag
from pvjax.report.words import share
from pvjax.schema.columns import KEY

_HEADINGS = {
    "search": "Search",
    "mean_rank": "Mean rank",
    "success_alone": "Success alone",
    "success_polished": "Success polished",
    "ms_per_run": "ms a run",
}
_LOSS_AXIS = {"type": "log", "title": {"text": "Loss / least loss - 1"}, "minexponent": 1}


def headline(runs: pd.DataFrame) -> str:
    curves = len(runs[KEY].drop_duplicates())
    return f"{counted(runs['search'].nunique(), 'search')} compared on {counted(curves, 'curve')}"


def section(runs: pd.DataFrame, history: pd.DataFrame | None) -> Section:
    if runs["loss"].isna().all():
        return combined(card("Ranking", "No run has a result, so there is nothing to rank."))
    summary = summarize(runs)
    ranks = overview(summary).dropna(axis=1, how="all")
    for name in ranks.columns.intersection(["success_alone", "success_polished"]):
        ranks[name] = [share(rate, 1) for rate in ranks[name]]
    ranking = card(
        "Ranking",
        "Ranks are of the loss before the polish. A run succeeds within 0.1% of the least loss "
        "that any run found on its curve.",
        tag("p", _verdict(runs, summary, ranks)),
        table(
            [_HEADINGS.get(name, name) for name in ranks],
            ranks.itertuples(index=False),
            [name != "search" for name in ranks],
        ),
    )
    if history is None:
        missing = "Give history.parquet too, or the comparison's folder, to see the convergence."
        return combined(ranking, _boxes(runs), tag("p", missing, class_="notice"))
    return combined(ranking, _convergence(runs, history), _boxes(runs))


def _verdict(runs: pd.DataFrame, summary: Summary, ranks: pd.DataFrame) -> str:
    best, *others = ranks["search"]
    budget = about(runs).get("settings", {}).get("evaluations")
    text = f"Each search ran {counted(runs['run'].nunique(), 'time')} on each curve"
    text += f", with {budget:,} evaluations a run." if isinstance(budget, int) else "."
    if others:
        tests = summary.tests[summary.tests["stage"] == "search"]
        beaten = int((tests["better"] == best).sum())
        text += (
            f" {shown(best)} has the best mean rank. It beats {beaten or 'none'} of the "
            f"{counted(len(others), 'other')} at the 5% level (Wilcoxon's test, Holm's correction)."
        )
    if failed := sorted(set(runs["search"]) - set(ranks["search"])):
        text += f" No run of {listed(failed)} has a result."
    return text


def _convergence(runs: pd.DataFrame, history: pd.DataFrame) -> Section:
    traces: list[dict[str, Any]] = []
    for place, (name, line) in enumerate(quartiles(runs, history).items()):
        x, leads = line.index.tolist(), place < len(COLOURS)
        colour = COLOURS[place] if leads else "#CBD0D6"
        if leads:
            low, high = line["low"].tolist(), line["high"].tolist()
            traces.append(band(x, low, high, colour, legendgroup=place + 1))
        trace = {"x": x, "y": line["middle"].tolist(), "mode": "lines", "showlegend": leads}
        trace |= {"name": for_plotly(name), "legendgroup": place + 1, "legendrank": place}
        traces.append(trace | {"line": {"color": colour, "width": 2 if leads else 1}})
    across = {"type": "log", "title": {"text": "Evaluations"}, "exponentformat": "none"}
    return chart(
        "convergence",
        "Convergence",
        f"The median and quartiles of the best loss so far, as {LABEL}. The leaders are in colour.",
        traces[::-1],
        {"height": 420, "xaxis": across, "yaxis": _LOSS_AXIS, "showlegend": True},
    )


def _boxes(runs: pd.DataFrame) -> Section:
    names, traces = best_first(runs), []
    marks = {"lowerfence": 0, "q1": 0.25, "median": 0.5, "q3": 0.75, "upperfence": 1}
    for (column, title), colour in zip(STAGES.items(), (BLUE, ORANGE), strict=True):
        losses = excess(runs, column, runs).groupby(runs["search"])
        box = {mark: losses.quantile(q).reindex(names).to_numpy(float) for mark, q in marks.items()}
        details = {"type": "box", "orientation": "h", "y": np.arange(len(names)), "name": title}
        traces.append(box | details | {"marker": {"color": colour}, "hoverinfo": "x"})
    rows = {"tickvals": np.arange(len(names)), "ticktext": [for_plotly(name) for name in names]}
    return chart(
        "spread",
        "Spread of the runs",
        "Quartiles and extremes of the final loss, before and after the polish.",
        traces,
        {
            "height": 130 + 40 * len(names),
            "boxmode": "group",
            "showlegend": True,
            "xaxis": _LOSS_AXIS,
            "yaxis": rows | {"autorange": "reversed", "showgrid": False},
        },
    )
