"""A whole table of fits in one figure."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure, FigureBase

from pvjax.curves import Curves
from pvjax.plot import draw
from pvjax.plot.curve_and_residuals import draw_curve
from pvjax.plot.parameters_and_quality import parameters, quality
from pvjax.plot.prepare import tables
from pvjax.plot.prepare.labels import Labels, counted
from pvjax.plot.prepare.matching import CurvePoints, points_in
from pvjax.schema.columns import KEY_POINTS

_MOST_DRAWN = 6  # curves side by side


def overview(
    fits: pd.DataFrame, curves: Curves | None = None, *, figure: draw.GivenFigure | None = None
) -> draw.GivenFigure | Figure:
    """Plot a whole table of fits in one figure, the one that `pvjax fit --plot` saves.

    One curve is shown with its power and parameters, and up to six side by side. More are shown by
    a typical and the worst fit, their quality, and the series of their parameters.

    Args:
        fits: The table from `pvjax.fit`.
        curves: The curves that were fitted. Points that do not match their row are not drawn.
        figure: A figure or subfigure to draw in. By default a new pyplot figure is made.

    Returns:
        The figure.

    Raises:
        InputError: The table is not one of fits, or `curves` is not a `Curves`.

    Examples:
        >>> curves = pvjax.datasets.classic("rtc_france")
        >>> figure = pvjax.plot.overview(pvjax.fit(curves), curves)
        >>> figure.axes[0].get_ylabel(), figure.axes[2].get_ylabel()
        ('Current [A]', 'Power [W]')
    """
    fits = tables.require(fits, tables.OF_FITS, "pvjax.fit")
    points = points_in(fits.iloc[featured(fits)], curves)
    figure = draw.figure_or_new(figure, *size_of(fits))
    draw_overview(figure, fits, points)
    return figure


def featured(fits: pd.DataFrame) -> list[int]:
    """The rows whose curves are drawn."""
    if len(fits) <= _MOST_DRAWN:
        return list(range(len(fits)))
    return [tables.position(fits, "typical"), tables.position(fits, "worst")]


def size_of(fits: pd.DataFrame) -> tuple[float, float]:
    """The width and height that suit the overview [in]."""
    if len(fits) > _MOST_DRAWN:
        return 12, max(7.6, 1.5 * len(tables.main_columns(fits)))
    return 12, 4.4 if len(fits) <= 3 else 8.2


def draw_overview(figure: FigureBase, fits: pd.DataFrame, points: dict[int, CurvePoints]) -> None:
    """`points` are by place among the featured rows."""
    if len(fits) == 1:
        _one(figure, fits, points.get(0))
        return
    title, counts = counted(len(fits), "curve"), tables.status_counts(fits)
    if counts:
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
        title += ", all ok" if counts.get("ok") == len(fits) else f": {tally}"
    figure.suptitle(title, x=0.008, ha="left", color=draw.INK, fontweight="bold")
    if len(fits) > _MOST_DRAWN:
        _many(figure, fits, points)
    elif len(fits):
        rows = 1 if len(fits) <= 3 else 2
        cells = figure.subfigures(rows, -(-len(fits) // rows), squeeze=False).ravel()
        for row, cell in enumerate(cells[: len(fits)]):
            draw_curve(cell, fits.iloc[[row]], points.get(row))


def _one(figure: Any, fit: pd.DataFrame, points: CurvePoints | None) -> None:
    if fit["status"].iloc[0] == "invalid":
        draw_curve(figure, fit, points)
        return
    names = tables.parameter_columns(fit)
    longest = max(map(len, ["resistance_series", *names]))
    widths = 5, 4, 1.9 + min(longest, 36) / 12
    first, second, third = figure.subfigures(1, 3, width_ratios=widths)
    dark = tables.is_dark(fit)[0]
    draw_curve(first, fit, points)
    draw_curve(second, fit, points, "current" if dark else "power", title=None)

    ax, labels = third.subplots(), Labels(fit)
    ax.set_axis_off()
    names += [] if dark else [name for name in KEY_POINTS if name in fit]
    for k, name in enumerate(names):
        value, error = f"{fit[name].iloc[0]:.4g}", tables.stderr(fit, name)[0]
        value += f" ± {error:.2g}" if np.isfinite(error) else " (unresolved)" if error > 0 else ""
        height = 0.92 - 0.9 * k / max(len(names), 13)
        ax.text(0, height, draw.plain(labels[name], 40), fontsize="small", color=draw.MUTED)
        ax.text(1, height, value, fontsize="small", color=draw.INK, ha="right")


def _many(figure: Any, fits: pd.DataFrame, points: dict[int, CurvePoints]) -> None:
    rows = featured(fits)
    if not len(tables.worst_first(fits)):
        draw_curve(figure, fits.iloc[rows[:1]], points.get(0), title="The first: ")
        return
    left, right = figure.subfigures(1, 2, width_ratios=(8.4, 5))
    top, bottom = left.subfigures(2, height_ratios=(4, 3))
    typical, worst = top.subfigures(1, 2)
    draw_curve(typical, fits.iloc[[rows[0]]], points.get(0), title="Typical: ")
    draw_curve(worst, fits.iloc[[rows[1]]], points.get(1), title="Worst: ")

    against = tables.abscissas(fits)[0]
    lit = tables.has_values(fits, "relative_error")
    if lit and against == "timestamp" and tables.spans_days(fits):
        draw.heading(quality(fits, ax=bottom.subplots()), "Fit quality by day and hour")
    else:
        parameters(fits, "relative_error" if lit else "rmse", against, figure=bottom)
    parameters(fits, against=against, figure=right)
