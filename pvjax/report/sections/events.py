"""The part of a trend's page that shows its sudden changes, with the curves before and after."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.plot.prepare import trends
from pvjax.plot.prepare.labels import BLUE, VERMILION
from pvjax.report import markup
from pvjax.report.markup import Html, card, for_plotly, tag

_MOST_LISTED, _MOST_DRAWN = 100, 6  # empirical: they keep the page short


def section(series: pd.DataFrame) -> Html:
    if (events := trends.events_of(series)).empty:
        return Html()
    rows = pd.DataFrame({"Device": events["device_id"], "What happened": events["message"]})
    rows = rows[:_MOST_LISTED].drop(columns=[] if any(events["device_id"]) else "Device")
    drawn = events.dropna(subset="curves")[:_MOST_DRAWN]
    charts = [_chart(f"event-{k}", event) for k, (_, event) in enumerate(drawn.iterrows())]
    caption = "The largest come first."
    if len(events) > _MOST_LISTED:
        caption += f" Only {_MOST_LISTED} of {len(events):,} are listed."
    if charts:
        caption += " Each chart has two measured curves in like weather, from before and after."
    content = markup.table(rows, list(rows)), tag("div", *charts, class_="halves")
    return card("Sudden changes", caption, *content)


def _chart(name: str, event: pd.Series) -> Html:
    title = f"{event['device_id']} {event['timestamp'][:10]}".strip()
    return markup.chart(
        name,
        list(map(_trace, event["curves"], (BLUE, VERMILION))),
        height=300,
        showlegend=True,
        legend={"x": 0.02, "y": 0.04, "yanchor": "bottom"},
        title={"text": for_plotly(title), "font": {"size": 13}, "x": 0, "xref": "paper"},
        xaxis={"title": {"text": "Voltage [V]"}, "rangemode": "tozero"},
        yaxis={"title": {"text": "Current [A]"}, "rangemode": "tozero"},
    )


def _trace(curve: dict[str, Any], colour: str) -> dict[str, Any]:
    weather = f"{curve['irradiance']:.0f} W/m², {curve['temperature']:.0f} °C"
    return {
        "x": np.array(curve["voltage"], float),
        "y": np.array(curve["current"], float),
        "mode": "lines",
        "line": {"color": colour},
        "name": for_plotly(f"{curve['timestamp'][:10]}, {weather}"),
    }
