"""NREL's year-long files (Marion et al. 2014, NREL/TP-5200-61610).

Two lines describe the module and the site, and a third names 42 columns. Each later line is one
curve: those 42 fields, the last being n, then n currents and n voltages.
"""

import re
from collections.abc import Iterator
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import parse_label, to_words
from pvjax.io.inference.raw_curves import RawCurves, SplitPoints
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import Floats, Integers, spans
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.numbers import parse_number, to_numbers
from pvjax.io.parsing.rows import TextRows, blank_out, split_plain, split_rows
from pvjax.io.parsing.units import without_sentinels
from pvjax.io.text import distinct, quoted, snake_case
from pvjax.schema.flags import Flag

_FIELDS = 42
# Each field's usual place, the start of its name, and what it is.
_STATED = (
    (1, "poa irradiance", "POA irradiance (W/m2)"),
    (3, "pv module back surface temperature", "Back surface temperature (degC)"),
    (5, "isc", "Isc (A)"),
    (7, "pmp", "Pmp (W)"),
    (9, "imp", "Imp (A)"),
    (11, "vmp", "Vmp (V)"),
    (13, "voc", "Voc (V)"),
    (15, "ff", "FF (%)"),
)
_MAINTENANCE = (38, 39)  # the usual places of two times of day
_UTC_OFFSETS = {"cocoa": -5, "eugene": -8, "golden": -7}
# The files do not state them. These are the values in Sandia's database of modules.
_CELLS = {
    11: "aSiTriple28324 aSiTriple28325",
    36: "mSi0166 mSi0188 mSi0247 mSi0251 mSi460A8 mSi460BB xSi11246 xSi12922",
    38: "aSiTandem72-46 aSiTandem90-31",
    66: "CIGS1-001 CIGS8-001",
    72: "CIGS39013 CIGS39017 HIT05662 HIT05667",
    116: "CdTe75638 CdTe75669",
}


class _Fields(NamedTuple):
    """Where the fields before the points are. The last is the number of points."""

    names: list[str]
    stated: dict[int, str]
    texts: tuple[int, ...]  # the time stamp, and the times of the daily maintenance


class _NrelLines(NamedTuple):
    """The curves in a block of lines."""

    voltage: Floats
    current: Floats
    counts: Integers
    fields: Floats  # one row a curve
    texts: pa.Table
    faults: dict[int, str]
    unreadable: list[int]  # rows with text where a condition or a key point should be


def read(text: Text, options: Options) -> list[RawCurves]:
    top = [text.head[k].cells for k in range(min(len(text.head), 12))]
    heads = [(k, layout) for k, cells in enumerate(top) if (layout := _fields(cells))]
    if not heads:
        return []
    head, layout = heads[0]
    site = top[head - 1] if head > 1 else []
    module, city, _, hours = [*site, "", "", "", ""][:4]

    blocks, first_line = list(_blocks(text, head + 1, layout)), text.head[head].line + 1
    starts = np.cumsum([0, *(len(block.counts) for block in blocks)]).tolist()
    fields = np.concatenate([block.fields for block in blocks]).T
    texts = pa.concat_tables(block.texts for block in blocks).to_pandas().astype("string")
    raw = RawCurves(
        np.concatenate([block.voltage for block in blocks]),
        np.concatenate([block.current for block in blocks]),
        np.concatenate([block.counts for block in blocks]),
        parse_label("Voltage (V)"),
        parse_label("Current (A)"),
        rows=starts[-1],
        signs_known=True,
        split_points=SplitPoints(lambda: first_line, ragged=True),
    )
    for block, start in zip(blocks, starts, strict=False):
        raw.faults |= {start + row: fault for row, fault in block.faults.items()}
        if spoiled := [start + row for row in block.unreadable if row not in block.faults]:
            message = "a stated value has text where a number should be"
            raw.flag(Flag.value_unreadable, message, np.array(spoiled))

    raw.columns["timestamp"], raw.zone = texts["0"], _standard_time(hours, city)
    for k, name in enumerate(distinct([snake_case(name) for name in layout.names[:-1]])):
        if k in layout.stated:
            label = parse_label(layout.stated[k])
            raw.header_values.append(HeaderValue(label.quantity or "", fields[k], label))
        elif k in layout.texts[1:]:
            raw.columns[name] = texts[str(k)].mask(texts[str(k)].isin(["99:99", "-9999", ""]))
        elif k and layout.names[k]:
            raw.columns[name] = pd.Series(fields[k])
    if module:
        raw.header_values.append(HeaderValue("device_id", [module]))
    for cells, modules in _CELLS.items():
        if module.lower() in modules.lower().split():
            raw.header_values.append(HeaderValue("cells_in_series", [cells]))
    return [raw]


def _fields(cells: list[str]) -> _Fields | None:
    """The fields that a header names. One is found by its name, or else by its usual place."""
    if len(cells) < _FIELDS - 2:
        return None
    places = [k for k, cell in enumerate(cells) if cell]
    words = {k: to_words(cells[k]) for k in places}
    usual = len(places) == _FIELDS and "isc" in words[places[5]] and "voc" in words[places[13]]
    counts = [k for k in places if re.match(r"number of .*(pairs|points)", words[k])]
    if not (usual or (counts and counts[0] >= _FIELDS - 3)):
        return None
    stated = {}
    for place, start, meaning in _STATED:
        named = [k for k in places if f"{words[k]} ".startswith(f"{start} ")]
        if found := [k for k in named if "uncertainty" not in words[k]] or [places[place]] * usual:
            stated[found[0]] = meaning
    if not usual and len(stated) < len(_STATED) - 2:
        return None
    clocks = [k for k in places if re.search("maintenance .*time", words[k])]
    clocks = clocks or [places[k] for k in _MAINTENANCE if usual]
    return _Fields(cells[: (counts or places[-1:])[0] + 1], stated, (0, *clocks))


def _blocks(text: Text, skip: int, layout: _Fields) -> Iterator[_NrelLines]:
    yield _read_block(text.head, skip, text.decimal, layout)
    line = text.head.next_line
    for content in text.rest:
        if text.decimal == "." and (block := _read_sound_block(content, text.separator, layout)):
            line += len(block.counts)
        else:
            rows = split_rows(content, text.separator, line)
            block, line = _read_block(rows, 0, text.decimal, layout), rows.next_line
        yield block


def _read_sound_block(content: bytes, separator: str, layout: _Fields) -> _NrelLines | None:
    """As `_read_block` in half the time, or None if any line is out of the ordinary."""
    cells, lead = split_plain(content, separator), len(layout.names)
    if cells is None or cells.widths.min() < lead:
        return None
    words = [cells.starts + k for k in layout.texts]
    if (values := cells.numbers(but=np.concatenate(words))) is None:
        return None
    fields = values[cells.starts[:, None] + np.arange(lead)]
    counts = (cells.widths - lead) // 2
    if (cells.widths != lead + 2 * fields[:, -1]).any() or (counts != fields[:, -1]).any():
        return None
    if cells.are_blank(cells.starts + cells.widths - 1).any():
        return None
    current, voltage = (
        without_sentinels(values[cells.mask(cells.starts + lead + before, counts)])
        for before in (0, counts)
    )
    fields = without_sentinels(fields.ravel()).reshape(fields.shape)
    texts = pa.table({str(k): cells.texts(at) for k, at in zip(layout.texts, words, strict=True)})
    return _NrelLines(voltage, current, counts, fields, texts, {}, [])


def _read_block(rows: TextRows, skip: int, decimal: str, layout: _Fields) -> _NrelLines:
    chosen, lead = np.arange(skip, len(rows)), len(layout.names)
    starts, widths = rows.offsets[chosen], rows.filled_widths()[chosen]
    words = [starts[widths > k] + k for k in layout.texts]
    cells = blank_out(rows, np.concatenate([np.arange(rows.offsets[skip]), *words]))
    values, garbled, _ = to_numbers(cells, decimal)
    values = without_sentinels(values)

    columns = np.arange(lead)
    fields = values.take(starts[:, None] + columns, mode="clip")
    fields[widths[:, None] <= columns] = np.nan
    stated = fields[:, -1]
    whole = (widths == lead + 2 * stated) & (stated % 1 == 0)
    faults, unreadable = {}, []
    for row in np.flatnonzero(~whole).tolist():
        place = f"line {rows.lines[skip + row]} has {widths[row]} fields"
        needed = f"not the {lead + 2 * stated[row]:g} that its {stated[row]:g} points need"
        faults[row] = f"{place}, {needed}" if stated[row] >= 0 else f"{place} and no points"
    for at in garbled.tolist():
        row = int(np.searchsorted(starts, at, "right")) - 1
        if at - starts[row] >= lead:
            line, cell = rows.lines[skip + row], quoted(rows.cells[at].as_py())
            faults.setdefault(row, f"line {line} has {cell} where a number should be")
        elif at - starts[row] in layout.stated:
            unreadable.append(row)

    whole[list(faults)] = False
    counts = np.where(whole, stated, 0).astype(np.int64)
    currents = spans(starts + lead, counts)
    texts = pa.table({str(k): rows.column(k, chosen) for k in layout.texts})
    voltage = values[currents + np.repeat(counts, counts)]
    return _NrelLines(voltage, values[currents], counts, fields, texts, faults, unreadable)


def _standard_time(hours: str, city: str) -> timezone | None:
    stated = parse_number(hours)
    offset = stated[0] if stated and abs(stated[0]) <= 14 else _UTC_OFFSETS.get(city.lower())
    return None if offset is None else timezone(timedelta(minutes=round(60 * offset)))
