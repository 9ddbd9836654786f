"""Figures of a comparison. Losses are shown over each curve's best, so curves can be pooled."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvjax.curves import KEY

_COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
)  # Okabe-Ito
_FLOOR = 1e-7
_LABEL = f"loss / least loss on the curve - 1 (floor {_FLOOR:g})"


def convergence_plot(runs: pd.DataFrame, history: pd.DataFrame) -> Figure:
    """Each search's median against evaluations. The leaders have colours and quartile bands."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    marks = history.assign(excess=_excess(history, "loss", runs))
    final = _by_median(runs)
    for place, name in enumerate(final):
        groups = marks[marks["search"] == name].groupby("evaluations")["excess"]
        low, middle, high = (groups.quantile(share) for share in (0.25, 0.5, 0.75))
        if place < len(_COLOURS):
            axes.plot(middle, color=_COLOURS[place], label=_plain(name), zorder=3)
            axes.fill_between(middle.index, low, high, color=_COLOURS[place], alpha=0.12, lw=0)
        else:
            label = f"{len(final) - place} others" if place == len(_COLOURS) else None
            axes.plot(middle, color="0.8", lw=0.7, label=label, zorder=1)
    axes.set(xlabel="evaluations", ylabel=_LABEL, title="Best loss so far: median and quartiles")
    if len(history):
        axes.set(xscale="log", yscale="log")
        figure.legend(loc="outside right upper", frameon=False)
    return figure


def box_plot(runs: pd.DataFrame) -> Figure:
    """The spread of the runs' losses, before and after the polish, with the best search on top."""
    names = _by_median(runs)[::-1]
    figure = Figure(figsize=(9, 1.6 + 0.24 * len(names)), layout="constrained")
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    figure.supxlabel(_LABEL, fontsize="medium")
    if not names:
        return figure
    for axes, column, title in zip(
        panels, ("loss_search", "loss"), ("Search", "After the polish"), strict=True
    ):
        excess = _excess(runs, column, runs)
        axes.boxplot(
            [excess[runs["search"] == name].dropna() for name in names],
            orientation="horizontal",
            widths=0.6,
            medianprops={"color": _COLOURS[1], "lw": 2},
            flierprops={"marker": ".", "markersize": 3},
        )
        axes.set(xscale="log", title=title)
        axes.grid(axis="x", color="0.9")
    panels[0].set_yticks(np.arange(len(names)) + 1, map(_plain, names))
    return figure


def _excess(table: pd.DataFrame, column: str, runs: pd.DataFrame) -> pd.Series:
    least = runs.groupby(KEY)["loss"].min().clip(lower=1e-300).rename("least")
    return (table[column] / table[KEY].join(least, on=KEY)["least"] - 1).clip(lower=_FLOOR)


def _by_median(runs: pd.DataFrame) -> list[str]:
    medians = _excess(runs, "loss_search", runs).groupby(runs["search"], sort=False).median()
    return list(medians.dropna().sort_values(kind="stable").index)


def _plain(name: str) -> str:
    """Dollars would start a formula."""
    return name.replace("$", r"\$")
