"""How files were understood, in words."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves import Curves
from pvjax.io.joining import gather
from pvjax.io.overwriting import guarding_inputs
from pvjax.io.reading import Reading, checked_options, read_each
from pvjax.io.text import printable, quoted
from pvjax.io.weather.join import Weather
from pvjax.schema.columns import KEY_POINTS

_TOPICS = ("format", "layout", "rows", "padding", "voltage", "current", "split", "curve_id")
_CONDITIONS = {"irradiance": " W/m2", "temperature": " C", "area": " cm2", "cells_in_series": ""}
_UNITS = {"i": " A", "v": " V", "p": " W", "f": ""}
_SHOWN = 8


@guarding_inputs()
def describe(source: Any, **options: Any) -> str:
    """What `read` makes of `source`, file by file, as text that is safe for a terminal."""
    weather = Weather.of(checked_options(options))
    readings = read_each(source, options)
    files = list(gather([reading.drafts for reading in readings]).files())
    if weather:
        files, tallies = weather.join_each(files)
        weather.conclude(tallies)
        log = weather.log
        origins = {name: f"{quoted(text)} of {log.name}" for name, text in log.headings.items()}
        rivals = {f"{name} rivals": "" for name in origins}
        readings = [
            reading._replace(notes=[note | origins | rivals for note in reading.notes])
            for reading in readings
        ]
    return "\n\n".join("\n".join(lines) for lines in map(_describe, readings, files))


def _describe(reading: Reading, curves: Curves) -> Iterator[str]:
    plural = "" if len(curves) == 1 else "s"
    yield f"{reading.name}: {len(curves):,} curve{plural}, {len(curves.voltage):,} points"
    wrapper = textwrap.TextWrapper(100, break_on_hyphens=False, break_long_words=False)
    wrapper.subsequent_indent = " " * 19
    for topic, text in _findings(reading, curves):
        wrapper.initial_indent = f"  {topic:<16} "
        yield wrapper.fill(printable(text))
    if len(curves.voltage):
        yield ""
        yield textwrap.indent(_first_curves(curves).to_string(index=False, na_rep=""), "  ")
        if len(curves) > _SHOWN:
            yield f"  and {len(curves) - _SHOWN:,} more"


def _findings(reading: Reading, curves: Curves) -> Iterator[tuple[str, str]]:
    for topic in _TOPICS:
        yield from ((topic, text) for text in _noted(reading, topic))
    table = curves.table
    units = {"device_id": "", "timestamp": ""} | _CONDITIONS | {k: _UNITS[k[0]] for k in KEY_POINTS}
    for name, unit in units.items():
        if name in table and len(known := table[name].dropna()):
            ends = dict.fromkeys(_as_text(value) for value in (known.min(), known.max()))
            origin = "".join(f", from {heading}" for heading in _noted(reading, name)[:1])
            rivals = "".join(f" and not {x}" for x in _noted(reading, f"{name} rivals")[:1])
            yield name, " to ".join(ends) + unit + origin + rivals
    if passed := [name for name in table.columns[2:] if name not in units]:
        yield "passed on", ", ".join(passed)
    yield from (("passed over", text) for text in _noted(reading, "passed over"))
    for column, topic in (("flags", "flags"), ("message", "message"), ("fault", "invalid")):
        counted = Counter(filter(None, curves._remarks[column]))
        for text, count in counted.most_common(_SHOWN):
            yield topic, f"{text} ({count:,} curves)" if count > 1 else text
        if len(counted) > _SHOWN:
            yield topic, f"and {len(counted) - _SHOWN:,} more"


def _noted(reading: Reading, topic: str) -> list[str]:
    """What was noted on a topic, for the whole file or for one of its sheets."""
    notes = (note for own in reading.notes for note in own.items())
    texts = (text for key, text in notes if key.partition(" on sheet ")[0] == topic and text)
    return list(dict.fromkeys(texts))[:_SHOWN]


def _first_curves(curves: Curves) -> pd.DataFrame:
    rows = []
    for k in range(min(len(curves), _SHOWN)):
        row = {"curve_id": printable(str(curves.table["curve_id"].iloc[k]))}
        row["points"] = str(len(curves.points(k)[0]))
        for name, values in zip(("voltage (V)", "current (A)"), curves.points(k), strict=True):
            if len(values := values[np.isfinite(values)]):
                row[name] = f"{values[0] + 0:.4g} to {values[-1] + 0:.4g}"
        rows.append(row)
    return pd.DataFrame(rows)


def _as_text(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)
