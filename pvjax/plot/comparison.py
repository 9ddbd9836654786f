"""Figures of a comparison of searches."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pvjax.plot import draw
from pvjax.plot.prepare import losses
from pvjax.plot.prepare.labels import BLUE, COLOURS, VERMILION
from pvjax.plot.prepare.tables import require


def convergence(runs: pd.DataFrame, history: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot each search's median loss against the number of evaluations.

    The loss is shown as a share above the least that any run found on the same curve, so that
    curves can be pooled. The seven best searches have colours and bands between their quartiles.

    Args:
        runs: The first table from `pvjax.compare(..., history=True)`.
        history: The second table from that call.
        ax: The axes to draw in. By default a new pyplot figure is made.

    Returns:
        The axes.

    Raises:
        InputError: A table is not from `pvjax.compare`.

    Examples:
        A table with the columns that `pvjax.compare` gives will do:

        >>> runs = pd.DataFrame({"search": ["de", "aha"], "loss_search": [3e-3, 2e-3]})
        >>> runs = runs.assign(source="cell.csv", curve_id=0, loss=1e-3)
        >>> history = pd.concat([runs.assign(evaluations=n, loss=1 / n) for n in (10, 100)])
        >>> ax = pvjax.plot.convergence(runs, history)
        >>> ax.get_xlabel(), [text.get_text() for text in ax.get_legend().texts]
        ('Evaluations', ['aha', 'de'])
    """
    require(runs, losses.OF_RUNS, "pvjax.compare")
    require(history, losses.OF_HISTORY, "pvjax.compare(history=True)")
    ax, searches, keys = draw.axes_or_new(ax, 8, 5), losses.quartiles(runs, history), []
    for (name, line), colour in zip(searches.items(), COLOURS, strict=False):
        keys.append((*ax.plot(line["middle"], color=colour, zorder=3), draw.plain(name, 30)))
        ax.fill_between(line.index, line["low"], line["high"], color=colour, alpha=0.12, lw=0)
    others = list(searches.values())[len(COLOURS) :]
    grey = [ax.plot(line["middle"], color="0.8", lw=0.7, zorder=1)[0] for line in others]
    if grey:
        keys.append((grey[0], f"{len(grey)} more"))
    ax.set(xlabel="Evaluations", ylabel=losses.LABEL)
    draw.heading(ax, "Best loss so far: median and quartiles")
    if keys:
        ax.set(xscale="log", yscale="log")
        lines, names = zip(*keys, strict=True)
        ax.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def ranking(
    runs: pd.DataFrame, *, figure: draw.GivenFigure | None = None
) -> draw.GivenFigure | Figure:
    """Plot the spread of each search's losses as boxes, before and after the polish.

    The best search is on top. Losses are shown as in `convergence`.

    Args:
        runs: The table from `pvjax.compare`.
        figure: A figure or subfigure to draw in. By default a new pyplot figure is made.

    Returns:
        The figure, with one panel for the search and one for the polish.

    Raises:
        InputError: The table is not from `pvjax.compare`.

    Examples:
        A table with the columns that `pvjax.compare` gives will do:

        >>> runs = pd.DataFrame({"search": ["de", "aha"], "loss_search": [3e-3, 2e-3]})
        >>> figure = pvjax.plot.ranking(runs.assign(source="cell.csv", curve_id=0, loss=1e-3))
        >>> [ax.get_title("left") for ax in figure.axes]
        ['Search', 'After the polish']
    """
    require(runs, losses.OF_RUNS, "pvjax.compare")
    names = losses.best_first(runs)[::-1]
    figure = draw.figure_or_new(figure, *ranking_size(runs))
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    figure.supxlabel(losses.LABEL, fontsize="medium")
    if not names:
        return figure
    for ax, (column, title) in zip(map(draw.tidy, panels), losses.STAGES.items(), strict=True):
        excess = losses.excess(runs, column, runs)
        ax.boxplot(
            [excess[runs["search"] == name].dropna() for name in names],
            orientation="horizontal",
            widths=0.6,
            patch_artist=True,
            boxprops={"facecolor": "#D6E9F5", "edgecolor": BLUE},
            whiskerprops={"color": BLUE},
            capprops={"color": BLUE},
            medianprops={"color": VERMILION, "lw": 2},
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": BLUE},
        )
        ax.set_xscale("log")
        draw.heading(ax, title)
    panels[0].set_yticks(np.arange(len(names)) + 1, [draw.plain(name, 30) for name in names])
    return figure


def ranking_size(runs: pd.DataFrame) -> tuple[float, float]:
    """The width and height that suit the ranking [in]."""
    return 9, 1.6 + 0.24 * runs["search"].nunique()
