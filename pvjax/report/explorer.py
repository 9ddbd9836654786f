"""The part of the page that shows a table of fits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.circuits.from_table import fitted_current
from pvjax.plot import tables
from pvjax.plot.labels import COLOURS, ERROR_COLOURS, ERROR_RANGE, STATUSES, Labels, counted, shown
from pvjax.plot.matching import Measured
from pvjax.report import thinning, words
from pvjax.report.charts import Section, chart, times
from pvjax.report.inputs import Found
from pvjax.report.markup import LONGEST, filled, for_plotly, joined, tag
from pvjax.report.packing import Packed

MOST_ROWS, THINNED_ROWS = 50_000, 30_000
_MOST_POINTS, _MOST_OF_ONE, _MOST_WITH_POINTS = 600_000, 2000, 10_000
_FEW_ROWS = 3000  # so few leave room for finer lines
_MOST_CHOICES = 1000
_RESULTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor", "rmse", "relative_error")
_TEXTS = ("source", "curve_id", "device_id", "status", "flags", "message", "model", "search", "run")
_FILTERS = {"device_id": "Device", "search": "Search", "model": "Circuit", "status": "Status"}


class Explorer:
    """The rows in order of interest and their points, from which pages of any size are cut."""

    def __init__(self, fits: pd.DataFrame, find: Callable[[pd.DataFrame], Found]) -> None:
        self.fits = fits
        order = thinning.ranked(fits)
        self.rank, self.interest = np.argsort(order), thinning.by_interest(fits, order)
        first = self.interest[:_MOST_WITH_POINTS]
        sizes = np.nan_to_num(tables.numbers(fits, "n_points")[first])
        # A long curve is thinned in the page, but has to be held whole to be checked.
        first = first[
            np.cumsum(np.maximum(np.minimum(sizes, _MOST_OF_ONE), sizes / 20)) <= _MOST_POINTS
        ]
        points, self.trouble = find(fits.iloc[first])
        self.points = {first[k]: points[k] for k in sorted(points)}

    def section(self, room: float) -> Section:
        """With the share `room` of the usual number of rows and points."""
        fits = self.fits
        count = max(int(room * (len(fits) if len(fits) <= MOST_ROWS else THINNED_ROWS)), 1)
        rows = np.sort(self.interest[:count])
        held = np.intersect1d(list(self.points)[: math.ceil(room * len(self.points))], rows)
        points = {int(np.searchsorted(rows, row)): self.points[row] for row in held}
        some, calendar = fits.iloc[rows], _calendar(fits)
        data = {
            "count": len(rows),
            "total": len(fits),
            "noun": words.noun_of(fits),
            "rank": Packed(np.argsort(np.argsort(self.rank[rows])), 24, "<f4"),
            "colours": {"statuses": STATUSES, "others": COLOURS},
            "texts": {name: _texts(some[name]) for name in _TEXTS if name in some},
            "filters": _filters(fits),
            "lines": _lines(some),
            "points": _points(points),
            "trouble": self.trouble,
            **_columns(some, rows, Labels(fits)),
        }
        html = filled(
            "fits.html",
            **words.opening(fits),
            notices=joined(*(tag("p", text, class_="notice") for text in self._notices(len(rows)))),
            embedded=self._embedded(len(points), len(rows)),
            calendar=calendar.html,
        )
        return Section(html, calendar.data | {"fits": data})

    def _notices(self, count: int) -> list[str]:
        notices = []
        if count < len(self.fits):
            notices.append(
                f"Thinned: this page holds {count:,} of the {len(self.fits):,} rows. They are the "
                f"{thinning.WORST} worst fits, typical ones, the worst of each status and flag "
                f"and of up to {thinning.MOST_OF_KINDS:,} devices, and a random sample of the "
                "rest. The counts above and in the menus, and the map by day and hour, are of all "
                "rows."
            )
        if self.trouble:
            extent = "Some" if self.points else "The"
            notices.append(f"{extent} measured points are missing. {self.trouble}")
        return notices

    def _embedded(self, held: int, count: int) -> str:
        if held in (0, count):
            return ""
        return (
            f"Measured points are embedded for {counted(held, words.noun_of(self.fits))}, the "
            "worst and the typical first. The others show their fit alone."
        )


def _texts(column: pd.Series) -> dict[str, Any]:
    if pd.api.types.is_integer_dtype(column) and not column.hasnans and column.abs().max() < 2**53:
        return {"codes": Packed(column.to_numpy(float), 53)}
    codes, kinds = pd.factorize(column)
    return {"codes": Packed(codes, 24, "<f4"), "kinds": [shown(kind, LONGEST) for kind in kinds]}


def _filters(fits: pd.DataFrame) -> list[dict[str, Any]]:
    """Each menu's choices, with their counts in the whole table."""
    counts = {name: fits[name].value_counts() for name in _FILTERS if name in fits}
    counts = {name: found.sort_index()[:_MOST_CHOICES] for name, found in counts.items()}
    return [
        {
            "column": name,
            "label": _FILTERS.get(name, "Flag"),
            "choices": [
                [shown(value, LONGEST), count, words.meaning(value) if name == "flags" else ""]
                for value, count in found.items()
            ],
        }
        for name, found in (counts | {"flags": words.flag_counts(fits)}).items()
        if len(found)
    ]


def _columns(some: pd.DataFrame, rows: NDArray, labels: Labels) -> dict[str, Any]:
    parameters = tables.parameter_columns(some)
    names = [*parameters, *_RESULTS, "n_points", *tables.CONDITIONS]
    values = {n: tables.numbers(some, n) for n in names if n in some or n == "relative_error"}
    values = {n: v for n, v in values.items() if not np.isnan(v).all()} | {"row": rows}
    columns = {}
    for name, numbers in values.items():
        exact, dated = name in ("row", "n_points", "timestamp"), tables.is_time(some, name)
        columns[name] = labels[name]._asdict() | {
            "values": Packed(np.round(numbers * 86400) if dated else numbers, 53 if exact else 20),
            "dated": dated,
            "mayBeLog": tables.may_be_log(name),
            "isError": name in tables.ERRORS,
        }
        if name in parameters:
            columns[name]["errors"] = Packed(tables.numbers(some, f"{name}_stderr"), 9)
    error = "relative_error" if "relative_error" in values else "rmse"
    first = [n for n in tables.main_columns(some) if not n.startswith(("photo", "saturation"))]
    return {
        "columns": columns,
        "plottable": [name for name in (*parameters, *_RESULTS) if name in values],
        "plotted": [name for name in (error, *(first or parameters)[:3]) if name in values],
        "against": tables.abscissas(some),
        "units": {name: labels[name].unit for name in ("current", "p_mp")},
    }


def _lines(some: pd.DataFrame) -> dict[str, Any]:
    """Every row's fitted current, at shares of its reach that crowd towards the knee."""
    samples, bits = (160, 24) if len(some) <= _FEW_ROWS else (32, 11)
    even = np.linspace(0, 1, samples)
    shares, reach = 0.2 * even + 0.8 * (1 - (1 - even) ** 3), tables.reach(some)
    current = fitted_current(some, reach[:, None] * shares)
    current[np.abs(current) < 1e-9 * tables.numbers(some, "i_sc")[:, None]] = 0  # noise is costly
    return {
        "shares": shares,
        "reach": Packed(reach, 20, "<f4"),
        "current": Packed(current, bits, "<f4"),
    }


def _points(points: dict[int, Measured]) -> dict[str, Any]:
    strides = [-(-len(each.voltage) // _MOST_OF_ONE) for each in points.values()]
    blocks = [np.array(each)[:, ::k] for each, k in zip(points.values(), strides, strict=True)]
    voltage, current, residual, left_out = np.hstack([np.zeros((4, 0)), *blocks])
    return {
        "rows": list(points),
        "strides": strides,
        "offsets": np.cumsum([0, *(block.shape[1] for block in blocks)]),
        "voltage": Packed(voltage, 16, "<f4"),
        "current": Packed(current, 16, "<f4"),
        "residual": Packed(residual, 10, "<f4"),
        "leftOut": Packed(left_out, 1, "<f4"),
    }


def _calendar(fits: pd.DataFrame) -> Section:
    found = tables.calendar(fits) if tables.spans_days(fits) else None
    if found is None or np.isnan(found.error).all():
        return Section(joined(), {})
    grid = {"type": "heatmap", "x": times(found.days), "y": found.hours, "hoverongaps": False}
    error = grid | {
        "z": np.log10(np.maximum(found.error, ERROR_RANGE[0])).round(3),
        "customdata": found.error.round(4),
        "hovertemplate": "%{x|%-d %b %Y}: %{customdata:.2~r}%<extra></extra>",
        "colorscale": [[k / 4, colour] for k, colour in enumerate(ERROR_COLOURS)],
        "zmin": np.log10(ERROR_RANGE[0]),
        "zmax": np.log10(ERROR_RANGE[1]),
        "colorbar": {"tickvals": [-1, 0, 1], "ticktext": ["0.1%", "1%", "10%"], "thickness": 10},
    }
    invalid = grid | {
        "z": np.where(found.invalid, 1, np.nan),
        "colorscale": [[0, STATUSES["invalid"]], [1, STATUSES["invalid"]]],
        "showscale": False,
        "hoverinfo": "skip",
    }
    zone = Labels(fits)["timestamp"].unit
    hour = {"title": {"text": f"Hour [{for_plotly(zone)}]" if zone else "Hour"}, "showgrid": False}
    return chart(
        "calendar",
        "Fit quality by day and hour",
        "The median RMSE over Isc of all rows, whatever the filters. Grey: no curve was fitted.",
        [error, invalid] if found.invalid.any() else [error],
        {"height": 280, "xaxis": {"type": "date", "showgrid": False}, "yaxis": hour},
    )
