"""Pieces of the page. Text is escaped unless it is `Html`, so a user's text stays text."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import pandas as pd

from pvjax.plot.prepare.labels import shown

LONGEST = 400  # characters of any one piece of a user's text


@dataclass(frozen=True)
class Html:
    """Markup, and the data from which scripts fill its elements, by each element's id."""

    text: str = ""
    data: dict[str, Any] = field(default_factory=dict)


def joined(*parts: Any) -> Html:
    pieces = [part if isinstance(part, Html) else Html(escape(str(part))) for part in parts]
    data = {name: value for piece in pieces for name, value in piece.data.items()}
    return Html("".join(piece.text for piece in pieces), data)


def tag(name: str, *parts: Any, **attributes: Any) -> Html:
    """An element. `class_` stands for `class`, and `data_flag` for `data-flag`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    return joined(Html(f"<{name}{pairs}>"), *parts, Html(f"</{name}>"))


def asset(name: str) -> Html:
    return Html(files("pvjax.report").joinpath("assets", name).read_text(encoding="utf-8"))


def filled(name: str, **parts: Any) -> Html:
    """The asset `name`, with each `$part` replaced."""
    texts = {key: joined(part).text for key, part in parts.items()}
    return Html(Template(asset(name).text).substitute(texts), joined(*parts.values()).data)


def card(title: str, caption: str, *content: Html) -> Html:
    heading = joined(tag("h2", title), tag("p", caption, class_="hint"))
    return tag("section", heading, *content, class_="card")


def notices(*texts: str) -> Html:
    return joined(*(tag("p", text, class_="notice") for text in texts))


def table(rows: pd.DataFrame, words: Container[str]) -> Html:
    """The columns named in `words` are set to the left, and the others to the right."""
    classes = ["" if name in words else "number" for name in rows]

    def line(kind: str, cells: Iterable[Any]) -> Html:
        pairs = zip(cells, classes, strict=True)
        return tag("tr", *(tag(kind, _cell(value), class_=class_) for value, class_ in pairs))

    body = tag("tbody", *(line("td", row) for row in rows.itertuples(index=False)))
    return tag("div", tag("table", tag("thead", line("th", rows)), body), class_="scrolls")


def _cell(value: Any) -> Html | str:
    if isinstance(value, Html):
        return value
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) else shown(value, LONGEST)


def chart(name: str, traces: list[dict[str, Any]], **layout: Any) -> Html:
    """The element with the id `name`, in which `assets/main.js` has plotly draw these traces."""
    element = tag("div", id=name, class_="chart")
    return Html(element.text, {name: {"traces": traces, "layout": layout}})


def times(days: np.ndarray) -> list[str]:
    """Days from 1970 as text, since plotly would move numbers to the zone of the browser."""
    return np.round(days * 86400).astype("datetime64[s]").astype(str).tolist()


def for_plotly(text: object) -> str:
    """A user's text for a chart, which reads tags and entities in it."""
    return escape(shown(text, 40), quote=False)
