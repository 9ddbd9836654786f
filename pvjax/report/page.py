"""`pvjax.write_report`: tables in, one HTML file out."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

import pvjax
from pvjax.errors import InputError
from pvjax.io.output import check_destination, writing
from pvjax.io.overwriting import guarding_inputs, note_inputs
from pvjax.io.sources import home_expanded
from pvjax.plot.prepare.labels import shown
from pvjax.report.inputs import sort_tables
from pvjax.report.markup import LONGEST, Html, asset, filled, joined, tag
from pvjax.report.packing import pack
from pvjax.report.sections import explorer, summary, trend
from pvjax.schema.tables import metadata_of

FilePath: TypeAlias = str | os.PathLike[str]
Result: TypeAlias = "pd.DataFrame | pvjax.Trend | FilePath"

MOST_BYTES = 19_000_000  # with a margin under the promised 20 MB
_SCRIPTS = ("data", "charts", "curve", "panels", "series", "lists", "explorer", "main")


@guarding_inputs()
def write_report(
    tables: "Result | Sequence[Result]",
    path: FilePath,
    *,
    curves: "pvjax.Curves | pd.DataFrame | FilePath | Sequence[FilePath] | None" = None,
    **options: Any,
) -> None:
    """Write one HTML file that shows fits, a comparison or a trend, and needs no network.

    The file is under 20 MB. Of a table too large for that, the page holds the worst and the typical
    rows and a sample of the rest, and says so. It holds your ids, file names and some measured
    points, so share it as you would the data.

    Args:
        tables: What `fit`, `compare` or `trend` returned, or the file or folder where it was
            saved. A list or a glob puts several on one page, and joins the tables of fits.
        path: The file to write, which must end in `.html` or `.htm`. It appears whole or not at
            all.
        curves: The curves that were fitted: `Curves`, or anything that `pvjax.read` takes. The
            default is the files that the table names, if they are near and unchanged.
        **options: The options of `pvjax.read` that reading the curves needs, if any.

    Warns:
        UserWarning: Points were not found, or are not the fitted ones. The page says so too, and
            shows the fits without them.

    Raises:
        InputError: A table, the curves or the path cannot be used.

    Examples:
        >>> curves = pvjax.datasets.classic("rtc_france")
        >>> pvjax.write_report(pvjax.fit(curves), "report.html", curves=curves)
        >>> with open("report.html", encoding="utf-8") as page:
        ...     print(next(line for line in page if "<title>" in line).strip())
        <title>pvjax: 1 curve, fitted well</title>
    """
    path = check_destination(path, (".html", ".htm"))
    by_kind, files = sort_tables(tables)
    others = curves if isinstance(curves, list | tuple) else [curves]
    note_inputs(home_expanded(each) for each in others if isinstance(each, str | os.PathLike))

    titles, of_trend, of_searches, rows = [], Html(), Html(), None
    if "trend" in by_kind:  # what happened to a module comes before how it was fitted
        titles.append(trend.headline(by_kind["trend"]))
        of_trend = trend.section(by_kind["trend"])
    if (fits := by_kind.get("fits")) is not None:
        inputs = metadata_of(fits).get("inputs") or ()
        if any(Path(file["name"]).name == path.name for file in inputs):
            note_inputs([path])
        homes = [file.resolve().parent for file in files or [path]]
        folders = [*homes, Path.cwd(), *(home.parent for home in homes)]
        rows = explorer.Explorer(fits, curves, options, folders) if len(fits) else None
        if rows and rows.trouble and (curves is not None or inputs):
            warnings.warn(f"Measured points are missing. {rows.trouble}", stacklevel=3)
        if {"search", "run", "loss", "loss_search"} <= set(fits) and len(fits):
            from pvjax.report.sections import comparison  # SciPy's statistics load slowly

            titles.append(comparison.headline(fits))
            of_searches = comparison.section(fits, by_kind.get("history"))
        titles.append(summary.headline(fits))

    for room in (1, 0.6, 0.3, 0.1, 0.02):  # long names and many parameters leave less for rows
        body = joined(of_trend, of_searches, rows.section(room) if rows else "")
        content = _page(titles[0], body, files, next(iter(by_kind.values())))
        if len(content) <= MOST_BYTES:
            with writing(path) as draft:
                draft.write_bytes(content)
            return
    raise InputError("These tables do not fit in a page of 20 MB. Report on a part of them.")


def _page(title: str, body: Html, files: list[Path], first: pd.DataFrame) -> bytes:
    from plotly.offline import get_plotlyjs

    return filled(
        "page.html",
        title=title,
        origin=", ".join(shown(file.name) for file in files),
        body=body,
        record=_settings(first),
        version=pvjax.__version__,
        style=asset("page.css"),
        data=Html(pack(body.data)),
        library=Html(get_plotlyjs().replace("</script", r"<\/script")),
        scripts=joined(*(asset(f"{name}.js") for name in _SCRIPTS)),
    ).text.encode("utf-8", "backslashreplace")


def _settings(table: pd.DataFrame) -> Html:
    """The settings and versions that made a table."""
    record = metadata_of(table)
    entries = (record.get("settings") or {}) | {"versions": record.get("versions")}
    items = [
        joined(tag("dt", shown(name)), tag("dd", shown(value, LONGEST)))
        for name, value in entries.items()
        if value is not None and value is not False
    ]
    return tag("details", tag("summary", "Settings"), tag("dl", *items)) if items else Html()
