"""The part of the page that shows a table of fits, and the choice of the rows that it holds."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.circuits.from_table import fitted_current
from pvjax.plot.prepare import labels, tables
from pvjax.plot.prepare.labels import shown
from pvjax.plot.prepare.matching import CurvePoints
from pvjax.report.inputs import find_points
from pvjax.report.markup import LONGEST, Html, card, chart, filled, for_plotly, notices, times
from pvjax.report.packing import Packed
from pvjax.report.sections import summary
from pvjax.schema.columns import IDENTITY, with_role
from pvjax.schema.flags import meaning

# All empirical: they trade what a page holds against its size and its speed in a browser.
_MOST_ROWS, _THINNED_ROWS = 50_000, 30_000
_MOST_POINTS, _MOST_OF_ONE, _MOST_WITH_POINTS = 600_000, 2000, 10_000
_FEW_ROWS = 3000  # so few leave room for finer lines
_MOST_CHOICES, _MOST_FLAGS = 1000, 60  # in a menu
# The rows that thinning keeps: the worst, the typical, and some of each status, flag and device.
_WORST, _TYPICAL, _OF_EACH, _MOST_OF_KINDS = 100, 20, 5, 1000

_RESULTS = (*with_role("result"), "substrings_affected", "rmse", "relative_error")
_TEXTS = (*IDENTITY, "status", "flags", "message", "model", "search", "run")
_FILTERS = {"device_id": "Device", "search": "Search", "model": "Circuit", "status": "Status"}


class Explorer:
    """The rows in order of interest and their points, from which pages of any size are cut.

    It takes the arguments of `find_points`.
    """

    def __init__(self, fits: pd.DataFrame, curves: Any, options: dict, folders: list[Path]) -> None:
        self.fits, self.flags = fits, tables.flag_counts(fits)[:_MOST_FLAGS]
        invalid = np.flatnonzero(tables.has_status(fits, "invalid"))
        order = np.concatenate([invalid, tables.worst_first(fits)])
        self.rank, self.interest = np.argsort(order), _by_interest(fits, order)
        first = self.interest[:_MOST_WITH_POINTS]
        sizes = np.nan_to_num(tables.numbers(fits, "n_points")[first])
        # A long curve is thinned in the page, but has to be in memory whole to be checked.
        sizes = np.maximum(np.minimum(sizes, _MOST_OF_ONE), sizes / 20)
        first = first[np.cumsum(sizes) <= _MOST_POINTS]
        points, self.trouble = find_points(fits.iloc[first], curves, options, folders)
        self.points = {first[k]: points[k] for k in sorted(points)}

    def section(self, room: float) -> Html:
        """With the share `room` of the usual number of rows and points."""
        fits = self.fits
        count = max(int(room * (len(fits) if len(fits) <= _MOST_ROWS else _THINNED_ROWS)), 1)
        rows = np.sort(self.interest[:count])
        embedded = np.intersect1d(list(self.points)[: math.ceil(room * len(self.points))], rows)
        points = {int(np.searchsorted(rows, row)): self.points[row] for row in embedded}
        some = fits.iloc[rows]
        data = {
            "count": len(rows),
            "total": len(fits),
            "noun": summary.noun_of(fits),
            "rank": Packed(np.argsort(np.argsort(self.rank[rows])), 24, "<f4"),
            "colours": {"statuses": labels.STATUS_COLOURS, "others": labels.COLOURS},
            "texts": {name: _texts(some[name]) for name in _TEXTS if name in some},
            "filters": _filters(fits, self.flags),
            "lines": _lines(some),
            "points": _points(points),
            "trouble": self.trouble,
            **_columns(some, rows, labels.Labels(fits)),
        }
        html = filled(
            "fits.html",
            **summary.opening(fits, self.flags),
            notices=notices(*self._notices(len(rows))),
            embedded=self._embedded(len(points), len(rows)),
            calendar=_calendar(fits),
        )
        return Html(html.text, html.data | {"fits": data})

    def _notices(self, count: int) -> list[str]:
        texts = []
        if count < len(self.fits):
            texts.append(
                f"Thinned: this page holds {count:,} of the {len(self.fits):,} rows. They are the "
                f"{_WORST} worst fits, typical ones, the worst of each status and flag and of up "
                f"to {_MOST_OF_KINDS:,} devices, and a random sample of the rest. The counts above "
                "and in the menus, and the map by day and hour, are of all rows."
            )
        if self.trouble:
            extent = "Some" if self.points else "The"
            texts.append(f"{extent} measured points are missing. {self.trouble}")
        return texts

    def _embedded(self, embedded: int, count: int) -> str:
        """A note, if some of the page's rows have their points and others do not."""
        if embedded in (0, count):
            return ""
        some = labels.counted(embedded, summary.noun_of(self.fits))
        return (
            f"Measured points are embedded for {some}, the worst and the typical first. "
            "The others show their fit alone."
        )


def _by_interest(fits: pd.DataFrame, order: NDArray) -> NDArray:
    """All positions: the worst, the typical, the worst of each kind, then the rest at random.

    `order` has the invalid rows, and then the fits from the worst to the best.
    """
    fitted = order[tables.has_status(fits, "invalid").sum() :]
    middle = len(fitted) // 2
    near_middle = np.argsort(np.abs(np.arange(len(fitted)) - middle), kind="stable")
    picks = [fitted[:_OF_EACH], fitted[near_middle[:_TYPICAL]], fitted[:_WORST]]

    for name in fits.columns.intersection(["status", "flags", "device_id", "search"]):
        codes, kinds = pd.factorize(fits[name].iloc[order])
        nth = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        firsts = np.flatnonzero(nth < _OF_EACH)
        if name == "flags":  # each flag, not each combination of them
            flags = pd.Series(np.asarray(kinds, object)[codes[firsts]], firsts)
            flags = flags.str.split(";").explode()
            firsts = flags.groupby(flags.to_numpy()).head(_OF_EACH).index.to_numpy(int)
        picks.append(order[firsts[np.argsort(nth[firsts], kind="stable")][:_MOST_OF_KINDS]])
    return pd.unique(np.concatenate([*picks, np.random.default_rng(0).permutation(len(fits))]))


def _texts(column: pd.Series) -> dict[str, Any]:
    if pd.api.types.is_integer_dtype(column) and not column.hasnans and column.abs().max() < 2**53:
        return {"codes": Packed(column.to_numpy(float), 53)}
    codes, kinds = pd.factorize(column)
    return {"codes": Packed(codes, 24, "<f4"), "kinds": [shown(kind, LONGEST) for kind in kinds]}


def _filters(fits: pd.DataFrame, flags: pd.Series) -> list[dict[str, Any]]:
    """Each menu's choices, with their counts in the whole table."""
    counts = {n: fits[n].value_counts().sort_index()[:_MOST_CHOICES] for n in _FILTERS if n in fits}
    return [
        {
            "column": name,
            "label": _FILTERS.get(name, "Flag"),
            "choices": [
                [shown(value, LONGEST), count, meaning(value) if name == "flags" else ""]
                for value, count in menu.items()
            ],
        }
        for name, menu in (counts | {"flags": flags}).items()
        if len(menu)
    ]


def _columns(some: pd.DataFrame, rows: NDArray, label: labels.Labels) -> dict[str, Any]:
    """The numeric columns with their labels, and which of them the page plots at first."""
    parameters = tables.parameter_columns(some)
    names = [*parameters, *_RESULTS, "n_points", *tables.ABSCISSAS]
    values = {n: tables.numbers(some, n) for n in names if n in some or n == "relative_error"}
    values = {n: v for n, v in values.items() if not np.isnan(v).all()} | {"row": rows}
    columns, hidden = {}, tables.left_out(some)
    for name, numbers in values.items():
        exact, dated = name in ("row", "n_points", "timestamp"), tables.is_time(some, name)
        columns[name] = label[name]._asdict() | {
            "values": Packed(np.round(numbers * 86400) if dated else numbers, 53 if exact else 20),
            "dated": dated,
            "mayBeLog": tables.may_be_log(name),
            "isError": name in tables.ERRORS,
        }
        if name in hidden:
            columns[name]["undetermined"] = Packed(hidden[name], 1, "<f4")
        if name in parameters:
            columns[name]["errors"] = Packed(tables.stderr(some, name), 9)
    error = "relative_error" if "relative_error" in values else "rmse"
    first = [n for n in tables.main_columns(some) if not n.startswith(("photo", "saturation"))]
    return {
        "columns": columns,
        "plottable": [name for name in (*parameters, *_RESULTS) if name in values],
        "plotted": [name for name in (error, *(first or parameters)[:3]) if name in values],
        "against": tables.abscissas(some),
        "conditions": tables.ABSCISSAS,
        "labels": {n: label[n]._asdict() for n in ("current", "p_mp", "saturation_current")},
    }


def _lines(some: pd.DataFrame) -> dict[str, Any]:
    """Every row's fitted current, at shares of its reach that crowd towards the knee."""
    samples, bits = (160, 24) if len(some) <= _FEW_ROWS else (32, 11)
    crowded = 0.8
    if "substrings_affected" in some:  # whose steps may be anywhere
        samples, crowded = max(2 * samples, 96), 0.3
    even, reach = np.linspace(0, 1, samples), tables.reach(some)
    shares = (1 - crowded) * even + crowded * (1 - (1 - even) ** 3)
    current = fitted_current(some, reach[:, None] * shares)
    current[np.abs(current) < 1e-9 * tables.numbers(some, "i_sc")[:, None]] = 0  # noise is costly
    return {
        "shares": shares,
        "reach": Packed(reach, 20, "<f4"),
        "current": Packed(current, bits, "<f4"),
    }


def _points(points: dict[int, CurvePoints]) -> dict[str, Any]:
    strides = [-(-len(each.voltage) // _MOST_OF_ONE) for each in points.values()]
    curves = [np.array(each)[:, ::k] for each, k in zip(points.values(), strides, strict=True)]
    voltage, current, residual, left_out = np.hstack([np.zeros((4, 0)), *curves])
    return {
        "rows": list(points),
        "strides": strides,
        "offsets": np.cumsum([0, *(curve.shape[1] for curve in curves)]),
        "voltage": Packed(voltage, 16, "<f4"),
        "current": Packed(current, 16, "<f4"),
        "residual": Packed(residual, 10, "<f4"),
        "leftOut": Packed(left_out, 1, "<f4"),
    }


def _calendar(fits: pd.DataFrame) -> Html:
    calendar = tables.calendar(fits) if tables.spans_days(fits) else None
    if calendar is None or np.isnan(calendar.error).all():
        return Html()
    (least, most), grey = labels.ERROR_RANGE, labels.STATUS_COLOURS["invalid"]
    days = times(calendar.days)
    grid = {"type": "heatmap", "x": days, "y": calendar.hours, "hoverongaps": False}
    error = grid | {
        "z": np.log10(np.maximum(calendar.error, least)).round(3),
        "customdata": calendar.error.round(4),
        "hovertemplate": "%{x|%-d %b %Y}: %{customdata:.2~r}%<extra></extra>",
        "colorscale": [[k / 4, colour] for k, colour in enumerate(labels.ERROR_COLOURS)],
        "zmin": np.log10(least),
        "zmax": np.log10(most),
        "colorbar": {"tickvals": [-1, 0, 1], "ticktext": ["0.1%", "1%", "10%"], "thickness": 10},
    }
    look = {"colorscale": [[0, grey], [1, grey]], "showscale": False, "hoverinfo": "skip"}
    invalid = [grid | look | {"z": calendar.invalid}] if np.isfinite(calendar.invalid).any() else []
    day = {"type": "date", "showgrid": False}
    hour = {"title": {"text": for_plotly(labels.Labels(fits).hour)}, "showgrid": False}
    return card(
        "Fit quality by day and hour",
        "The median RMSE over Isc of all rows, whatever the filters. Grey: no curve was fitted.",
        chart("calendar", [error, *invalid], height=280, xaxis=day, yaxis=hour),
    )
