"""Figures of a calibrated module: how well it predicts, and how it ages."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pvjax
from pvjax.errors import InputError
from pvjax.plot import draw
from pvjax.plot.prepare import trends
from pvjax.plot.prepare.axis_range import range_of
from pvjax.plot.prepare.labels import COLOURS, VERMILION, Labels
from pvjax.plot.prepare.tables import as_names, numbers, require

_FAINT = 0.02  # of the largest values, and empirical; below this a relative error says nothing


def prediction(
    predicted: pd.DataFrame,
    measured: pd.DataFrame,
    column: str = "p_mp",
    *,
    figure: draw.GivenFigure | None = None,
) -> draw.GivenFigure | Figure:
    """Plot predicted against measured values, and the relative error against the conditions.

    The errors [%] leave out rows under 2% of the largest measured values, such as those at night.

    Args:
        predicted: The table from `Module.predict`.
        measured: A table of fits or of key points, with the same rows in the same order.
        column: The column to compare, which both tables must have in the same unit.
        figure: A figure or subfigure to draw in. By default a new pyplot figure is made.

    Returns:
        The figure. Its first panel states the RMS error and the bias.

    Raises:
        InputError: The tables differ in length, or no row has both values.

    Examples:
        >>> predicted = pd.DataFrame({"irradiance": [500, 1000], "p_mp": [103.0, 192.0]})
        >>> measured = pd.DataFrame({"p_mp": [100.0, 200.0]})
        >>> parity, errors = pvjax.plot.prediction(predicted, measured).axes
        >>> parity.get_xlabel(), parity.get_title("left")
        ('Measured Pmp [W]', 'RMS error 3.54%, bias -0.50% (n = 2)')
    """
    require(predicted, [], "Module.predict")
    require(measured, [], "pvjax.fit, or of key points")
    if len(predicted) != len(measured):
        raise InputError(
            f"There are {len(predicted):,} predictions and {len(measured):,} measurements. "
            "Predict at the irradiance and the temperature of each measured row."
        )
    x, y = numbers(measured, column), numbers(predicted, column)
    both = np.isfinite(x) & np.isfinite(y)
    if not both.any():
        raise InputError(f"No row has both a measured and a predicted {column}.")
    lit = both & (np.abs(x) > _FAINT * np.quantile(np.abs(x[both]), 0.98))
    error = 100 * (y / np.where(lit, x, np.nan) - 1)

    conditions = [name for name in ("irradiance", "temperature") if name in predicted]
    figure, label = draw.figure_or_new(figure, 10, 4.6), Labels(predicted)[column]
    mosaic = [["parity", name] for name in conditions] if lit.any() else []
    panels = figure.subplot_mosaic(mosaic or [["parity"]])
    ax, scale = draw.tidy(panels.pop("parity")), range_of(np.append(x[both], y[both]))
    draw.scatter(ax, x, y, scale, scale)
    ax.plot([scale.low, scale.high], [scale.low, scale.high], c=VERMILION, lw=1)
    ax.set(xlabel=draw.plain(f"Measured {label}"), ylabel=draw.plain(f"Predicted {label}"))
    if lit.any():
        rms, bias = np.sqrt(np.nanmean(error**2)), np.nanmean(error)
        draw.heading(ax, f"RMS error {rms:.2f}%, bias {bias:+.2f}% (n = {lit.sum():,})")
    for name, ax in panels.items():
        condition = numbers(predicted, name)
        up = range_of(np.append(error, 0))
        draw.scatter(draw.tidy(ax), condition, error, range_of(condition), up)
        ax.axhline(0, c=VERMILION, lw=1)
        ax.set(xlabel=draw.plain(Labels(predicted)[name]), ylabel="Error [%]")
    return figure


def trend(
    trend: "pvjax.Trend | pd.DataFrame",
    quantities: str | Sequence[str] | None = None,
    *,
    figure: draw.GivenFigure | None = None,
) -> draw.GivenFigure | Figure:
    """Plot values at reference conditions by period, with 95% intervals and the fitted models.

    A model has the seasons and the steps that its rate leaves out. The shunt is drawn as a
    conductance [mS]. The first seven devices have colours, and any others are grey.

    Args:
        trend: What `pvjax.trend` returned, or its file as `pvjax.read_fits` reads it.
        quantities: The columns of the series to plot, one panel each, in their own units. The
            default is Pmp, by the circuit and by the points, and the six quantities that
            most often explain its change.
        figure: A figure or subfigure to draw in. By default a new pyplot figure is made.

    Returns:
        The figure. For a single device, each panel's title states the rate [% a year].

    Raises:
        InputError: The table is not from `pvjax.trend`, or lacks one of the quantities.

    Examples:
        A table with the columns of `Trend.series` will do, though it has no rates:

        >>> series = pd.DataFrame({"timestamp": ["2024-01-01", "2025-01-01"], "p_mp": [300, 297]})
        >>> (ax,) = pvjax.plot.trend(series.assign(device_id="east", n_curves=100)).axes
        >>> ax.get_ylabel().split()
        ['Pmp', '[W]']
    """
    series = trend if isinstance(trend, pd.DataFrame) else getattr(trend, "series", trend)
    series = require(series, trends.OF_TREND, "pvjax.trend")
    quantities = as_names(quantities) or trends.main_quantities(series)
    devices = list(trends.device_names(series).unique())
    contents = [trends.by_device(series, quantity, devices) for quantity in quantities]
    across = 1 if len(quantities) < 4 else 2
    down = -(-len(quantities) // across)
    figure = draw.figure_or_new(figure, 4 + 3.5 * across, 1 + 2 * down)
    panels, keys = figure.subplots(down, across, sharex=True, squeeze=False).ravel(), {}

    for ax, quantity, lines in zip(map(draw.tidy, panels), quantities, contents, strict=False):
        for k, (device, line) in enumerate(lines.items()):
            times = draw.date_numbers(line.times)
            if k >= len(COLOURS):
                ax.plot(times, line.values, c="0.8", lw=0.7, zorder=1)
                continue
            (keys[device],) = ax.plot(times, line.values, "o", ms=3.5, mew=0, c=COLOURS[k])
            colour = VERMILION if len(lines) == 1 else COLOURS[k]
            ax.plot(draw.date_numbers(line.model[0]), line.model[1], c=colour, lw=1.5, zorder=3)
            ax.errorbar(times, line.values, line.margins, fmt="none", c=COLOURS[k], alpha=0.35)
        if (limits := trends.limits(lines)) is None:
            draw.notice(ax, "No finite values")
        else:
            ax.set_ylim(limits)
        ax.set_ylabel(draw.stacked(trends.label_of(series, quantity)))
        ax.ticklabel_format(axis="y", useOffset=False)
        if len(lines) == 1:
            draw.heading(ax, lines[devices[0]].rate)
        draw.date_axis(ax)
    for ax in panels[len(quantities) :]:
        ax.set_visible(False)
        panels[len(quantities) - across].tick_params(labelbottom=True)
    figure.align_ylabels()
    if len(keys) > 1:
        names = [draw.plain(device or "no device", 24) for device in keys]
        figure.legend(keys.values(), names, loc="outside upper right", ncols=4, frameon=False)
    return figure
