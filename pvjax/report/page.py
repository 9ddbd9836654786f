"""`pvjax.write_report`: tables in, one HTML file out."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pvjax import __version__
from pvjax.errors import InputError
from pvjax.io.output import check_destination, writing
from pvjax.io.sources import refuse_to_overwrite
from pvjax.plot.labels import about, shown
from pvjax.report import aging, words
from pvjax.report.charts import Section, combined
from pvjax.report.explorer import Explorer
from pvjax.report.inputs import find_points
from pvjax.report.kinds import sort_tables
from pvjax.report.markup import Html, asset, filled, joined, tag
from pvjax.report.packing import pack
from pvjax.runtime.scope import one_job

MOST_BYTES = 19_000_000
_SCRIPTS = ("data", "charts", "curve", "panels", "series", "lists", "explorer", "main")


@one_job()
def write_report(
    tables: Any, path: str | os.PathLike[str], *, curves: Any = None, **options: Any
) -> None:
    """Write one HTML file, under 20 MB, that shows results and needs no network.

    Args:
        tables: What `fit`, `compare` or `trend` returned, or the file or folder where it was
            saved; or a list with one of each.
        path: Ends in `.html`. The file appears whole or not at all.
        curves: The curves that were fitted: `Curves`, or anything that `pvjax.read` takes. By
            default the files that the table names, if they are near and unchanged.
        **options: For `pvjax.read`, if reading the curves needs any.

    Warns:
        UserWarning: Points were not found, or are not the fitted ones. The page says so too, and
            shows the fits without them.

    Raises:
        InputError: A table, the curves or the path cannot be used.
    """
    path = check_destination(path, (".html", ".htm"))
    found, files = sort_tables(tables)
    others = curves if isinstance(curves, list | tuple) else [curves]
    refuse_to_overwrite(
        path, [str(p) for p in (*files, *others) if isinstance(p, str | os.PathLike)]
    )

    titles, sections, closing, explorer = [], [], [], None
    if (fits := found.get("fits")) is not None:
        names = {Path(file["name"]).name for file in about(fits).get("inputs") or ()}
        refuse_to_overwrite(path, [str(path)] if path.name in names else [])
        homes = [file.resolve().parent for file in files or [path]]
        folders = [*homes, Path.cwd(), *(home.parent for home in homes)]
        find = partial(find_points, curves=curves, options=options, folders=folders)
        explorer = Explorer(fits, find) if len(fits) else None
        if explorer and explorer.trouble and (curves is not None or about(fits).get("inputs")):
            warnings.warn(f"Measured points are missing. {explorer.trouble}", stacklevel=3)
        if {"search", "run", "loss", "loss_search"} <= set(fits) and len(fits):
            from pvjax.report import searches  # brings SciPy's statistics, which load slowly

            titles.append(searches.headline(fits))
            sections.append(searches.section(fits, found.get("history")))
        titles.append(words.headline(fits))
    if "trend" in found:
        titles.append(aging.headline(found["trend"]))
        closing.append(aging.section(found["trend"]))

    def page(room: float) -> bytes:
        body = combined(*sections, *([explorer.section(room)] if explorer else []), *closing)
        return _page(titles[0], body, files, list(found.values()))

    with writing(path) as draft:
        draft.write_bytes(_within_limit(page))


def _within_limit(page: Callable[[float], bytes]) -> bytes:
    """Long names and many parameters leave less room for rows."""
    for room in (1, 0.6, 0.3, 0.1, 0.02):
        if len(content := page(room)) <= MOST_BYTES:
            return content
    raise InputError("These tables do not fit in a page of 20 MB. Report on a part of them.")


def _page(title: str, body: Section, files: list[Path], tables: list[pd.DataFrame]) -> bytes:
    from plotly.offline import get_plotlyjs

    library = get_plotlyjs().replace("</script", r"<\/script")
    return filled(
        "page.html",
        title=title,
        origin=", ".join(shown(file.name) for file in files),
        body=body.html,
        record=_record(tables),
        version=__version__,
        style=asset("page.css"),
        data=Html(pack(body.data)),
        library=Html(library),
        scripts=joined(*(asset(f"{name}.js") for name in _SCRIPTS)),
    ).encode("utf-8", "backslashreplace")


def _record(tables: list[pd.DataFrame]) -> Html:
    """The settings and versions that made the first table."""
    record = about(tables[0])
    entries = (record.get("settings") or {}) | {"versions": record.get("versions")}
    items = [
        joined(tag("dt", shown(name)), tag("dd", shown(value, 400)))
        for name, value in entries.items()
        if value is not None and value is not False
    ]
    return tag("details", tag("summary", "Settings"), tag("dl", *items)) if items else joined()
