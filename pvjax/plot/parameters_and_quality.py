"""Many fits at once: parameters against the conditions, and quality by day and hour."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from pvjax.errors import InputError
from pvjax.plot import draw
from pvjax.plot.prepare import labels, tables
from pvjax.plot.prepare.axis_range import FEWEST_TO_CUT, AxisRange, range_of

_SHAPES = "osD^vPX"
_DOUBTFUL = {"not_converged": "P", "poor_fit": "X"}  # each status's marker
# Empirical, for a panel that can be read: counts of fits, and the bins of the running median.
_MOST_ERROR_BARS, _FEWEST_FOR_MEDIAN = 100, 1000
_BINS, _FEWEST_IN_BIN = 48, 8


class _Markers(NamedTuple):
    label: str
    rows: NDArray
    colour: str
    marker: str


def parameters(
    fits: pd.DataFrame,
    columns: str | Sequence[str] | None = None,
    against: str | Sequence[str] | None = None,
    *,
    figure: draw.GivenFigure | None = None,
    undetermined: bool = False,
) -> draw.GivenFigure | Figure:
    """Plot a grid of columns against conditions, such as each parameter against time.

    Points are coloured by status, and by device if there are 2 to 5. Up to 100 fits get error bars
    of one standard error, and 1,000 or more a running median. Over 8,000 are drawn as a density.
    Values far from the rest are off the axis, and each panel counts them. Values that
    `pvjax.usable` would drop are left out, unless that is all of a column's.

    Args:
        fits: The table from `pvjax.fit`.
        columns: The numeric columns to plot, one row of panels each, in their own units.
            `"relative_error"` is the RMSE over Isc [%]. The default is the circuit's parameters.
        against: The columns for the x axes, or `"row"` for the position in the table. The default
            is those of `timestamp`, `irradiance` and `temperature` that vary.
        figure: A figure or subfigure to draw in. By default a new pyplot figure is made.
        undetermined: Whether to draw those values too.

    Returns:
        The figure.

    Raises:
        InputError: A column is missing or holds no numbers.

    Examples:
        >>> fits = pvjax.fit(pvjax.datasets.classic("rtc_france"))
        >>> (ax,) = pvjax.plot.parameters(fits, "resistance_series", "temperature").axes
        >>> ax.get_xlabel(), ax.get_ylabel().splitlines()
        ('Temperature [°C]', ['Series resistance', '[Ω]'])
    """
    fits = tables.require(fits, ["status"], "pvjax.fit")
    columns = tables.as_names(columns) or tables.main_columns(fits) or ["rmse"]
    against = tables.as_names(against) or tables.varying_conditions(fits) or ["row"]
    values = {name: tables.numbers(fits, name) for name in (*columns, *against)}
    figure = draw.figure_or_new(figure, 4.5 + 2.7 * len(against), 1 + 1.6 * len(columns))
    panels = figure.subplots(len(columns), len(against), sharex="col", sharey="row", squeeze=False)
    label, groups = labels.Labels(fits), _groups(fits)
    keys: dict[str, Line2D] = {}
    hidden = {} if undetermined else tables.left_out(fits)

    for ax, name in zip(panels[-1], against, strict=True):
        ax.set_xlabel(draw.plain(label[name]))
        if tables.is_time(fits, name):
            values[name] = draw.date_numbers(values[name])
            draw.date_axis(ax)
        elif name == "row":
            ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for line, name in zip(panels, columns, strict=True):
        y, errors = values[name], tables.stderr(fits, name)
        left_out = hidden.get(name, np.zeros(len(y), bool))
        y = np.where(left_out, np.nan, y)
        up = _y_range(name, y, tables.has_status(fits, "ok"))
        line[0].set_ylabel(draw.stacked(label[name]), fontsize="small")
        for ax, other in zip(map(draw.tidy, line), against, strict=True):
            if not (np.isfinite(y) & np.isfinite(values[other])).any():
                draw.notice(ax, "No finite values")
                continue
            keys |= _panel(ax, values[other], y, errors, up, groups, tables.is_time(fits, other))
            if left_out.any():
                counts = ax.get_title("right"), f"{left_out.sum():,} undetermined"
                draw.aside(ax, ", ".join(filter(None, counts)))
    figure.align_ylabels(panels[:, 0])
    if len(keys) > 1:
        details: dict[str, Any] = {"ncols": min(len(keys), 4), "frameon": False}
        figure.legend(keys.values(), keys, loc="outside upper right", fontsize="small", **details)
    return figure


def quality(fits: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Plot the median RMSE over Isc [%] as a map by day and hour.

    Shade shows as arcs that follow the seasons, and a fault or snow as a dark column. A cell is
    grey where no curve could be fitted. Hours are on the time stamps' own clock.

    Args:
        fits: The table from `pvjax.fit`, with time stamps.
        ax: The axes to draw in. By default a new pyplot figure is made.

    Returns:
        The axes.

    Raises:
        InputError: The table is not one of fits, or no row has a time stamp.

    Examples:
        >>> fits = pvjax.fit(pvjax.datasets.classic("rtc_france"))
        >>> ax = pvjax.plot.quality(fits.assign(timestamp="2024-06-21T12:30Z"))
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Day', 'Hour [UTC]')
    """
    fits = tables.require(fits, ["timestamp", "status", "rmse", "i_sc"], "pvjax.fit")
    calendar = tables.calendar(fits)
    if calendar is None:
        raise InputError("No row has a timestamp. Plot parameters(fits, 'relative_error') instead.")
    ax, label = draw.axes_or_new(ax, 9, 3.4), labels.Labels(fits)
    grid = draw.date_numbers(calendar.days), calendar.hours
    error = np.maximum(calendar.error, labels.ERROR_RANGE[0])
    colours = LinearSegmentedColormap.from_list("error", labels.ERROR_COLOURS)
    norm = LogNorm(*labels.ERROR_RANGE)
    mesh = ax.pcolormesh(*grid, error, cmap=colours, norm=norm, rasterized=True)
    if np.isfinite(calendar.invalid).any():
        grey = ListedColormap([labels.STATUS_COLOURS["invalid"]])
        ax.pcolormesh(*grid, calendar.invalid, cmap=grey, rasterized=True)
        draw.aside(ax, "grey: invalid")
    bar = ax.figure.colorbar(mesh, ax=ax, extend="both", pad=0.015, format="%g")
    bar.set_label(f"Median {label['relative_error']}")
    bar.ax.tick_params(labelsize="small")
    ax.set(xlabel="Day", ylabel=draw.plain(label.hour))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 3, 6]))
    ax.grid(False)
    draw.date_axis(ax, whole_days=True)
    return ax


def _y_range(name: str, values: NDArray, good: NDArray) -> AxisRange:
    """Many good fits set the scale alone. That of an error holds all: the worst matter most."""
    cut = name not in tables.ERRORS
    if cut and np.isfinite(values[good]).sum() >= FEWEST_TO_CUT:
        values = values[good]
    return range_of(values, tables.may_be_log(name), cut)


def _groups(fits: pd.DataFrame) -> list[_Markers]:
    """The good fits, by device if there are few; then the doubtful ones."""
    good, colours = tables.has_status(fits, "ok"), labels.STATUS_COLOURS
    groups = [_Markers("ok", good, colours["ok"], "o")]
    free = [c for c in labels.COLOURS if c == colours["ok"] or c not in colours.values()]
    if "device_id" in fits:
        codes, names = pd.factorize(fits["device_id"].astype("string").fillna("no device"))
        if 1 < len(names) <= len(free):
            groups = [
                _Markers(draw.plain(name, 24), good & (codes == k), free[k], _SHAPES[k])
                for k, name in enumerate(names)
            ]
    for status, marker in _DOUBTFUL.items():
        groups.append(_Markers(status, tables.has_status(fits, status), colours[status], marker))
    return groups


def _panel(
    ax: Axes,
    x: NDArray,
    y: NDArray,
    errors: NDArray,
    up: AxisRange,
    groups: list[_Markers],
    dated: bool,
) -> dict[str, Line2D]:
    """Draw one panel, and return its keys for the legend."""
    across = range_of(x, cut=not dated)
    if dated and np.nanmin(x) == np.nanmax(x):
        across = AxisRange(np.nanmin(x) - 0.5, np.nanmin(x) + 0.5, False)
    inside = draw.frame(ax, x, y, across, up)
    total, alone, keys = len(x), len(groups) == 1 + len(_DOUBTFUL), {}
    for label, members, colour, marker in groups:
        rows, doubtful = members & inside, label in _DOUBTFUL
        if not rows.any():
            continue
        keys[label] = Line2D([], [], ls="", marker=marker, color=colour, mew=0)
        if alone and not doubtful and total > draw.MOST_MARKERS:
            draw.density(ax, x[rows], y[rows], across, up)
        else:
            draw.markers(ax, x[rows], y[rows], total, color=colour, marker=marker)
        if total <= _MOST_ERROR_BARS and (sure := rows & np.isfinite(errors)).any():
            ax.errorbar(x[sure], y[sure], errors[sure], fmt="none", ecolor=colour, lw=1)
        if not doubtful and total >= _FEWEST_FOR_MEDIAN:
            known = members & across.holds(x) & ~np.isnan(y)
            middle = _running_median(x[known], y[known], across)
            ax.plot(*middle, c="white", lw=3, zorder=3)
            ax.plot(*middle, c=draw.INK if alone else colour, lw=1.3, zorder=3)
            keys["median"] = Line2D([], [], c=draw.INK, lw=1.3)
    return keys


def _running_median(x: NDArray, y: NDArray, across: AxisRange) -> tuple[NDArray, NDArray]:
    """The medians in even steps along `x`, and NaN where there are few values."""
    groups = pd.DataFrame({"x": x, "y": y}).groupby(np.digitize(x, across.edges(_BINS)))
    enough = groups.size() >= max(_FEWEST_IN_BIN, len(x) / _BINS / 4)
    medians = groups.median()[enough].reindex(range(_BINS + 1))
    return medians["x"].to_numpy(), medians["y"].to_numpy()
