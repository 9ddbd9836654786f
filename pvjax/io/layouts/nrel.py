"""NREL's year-long files (Marion et al. 2014, NREL/TP-5200-61610).

Two lines describe the module and the site, and a third names 42 columns. Each later line is one
curve: those 42 fields, the last being n, then n currents and n voltages.
"""

from collections.abc import Iterator
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import parse_label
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
_TEXTS = (0, 38, 39)  # the time stamp, and the times of the daily maintenance
_STATED = {
    1: "POA irradiance (W/m2)",
    3: "Back surface temperature (degC)",
    5: "Isc (A)",
    7: "Pmp (W)",
    9: "Imp (A)",
    11: "Vmp (V)",
    13: "Voc (V)",
    15: "FF (%)",
}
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
    heads = [k for k, cells in enumerate(top) if _is_header(cells)]
    if not heads:
        return []
    names, site = top[heads[0]], top[heads[0] - 1] if heads[0] > 1 else []
    module, city, _, hours = [*site, "", "", "", ""][:4]

    blocks, first_line = list(_blocks(text, heads[0] + 1)), text.head[heads[0]].line + 1
    starts = np.cumsum([0, *(len(block.counts) for block in blocks)]).tolist()
    fields = np.concatenate([block.fields for block in blocks]).T
    texts = pa.concat_tables(block.texts for block in blocks).to_pandas().astype("string")
    raw = RawCurves(
        np.concatenate([block.voltage for block in blocks]),
        np.concatenate([block.current for block in blocks]),
        np.concatenate([block.counts for block in blocks]),
        parse_label("Voltage (V)"),
        parse_label("Current (A)"),
        signs_known=True,
        split_points=SplitPoints(lambda: first_line, ragged=True),
    )
    for block, start in zip(blocks, starts, strict=False):
        raw.faults |= {start + row: fault for row, fault in block.faults.items()}
        if spoiled := [start + row for row in block.unreadable if row not in block.faults]:
            message = "a stated value has text where a number should be"
            raw.flag(Flag.value_unreadable, message, np.array(spoiled))

    raw.columns["timestamp"], raw.zone = texts["0"], _standard_time(hours, city)
    for k, name in enumerate(distinct([snake_case(name) for name in names[: _FIELDS - 1]])):
        if k in _STATED:
            label = parse_label(_STATED[k])
            raw.header_values.append(HeaderValue(label.quantity or "", fields[k], label))
        elif k in _TEXTS[1:]:
            raw.columns[name] = texts[str(k)].mask(texts[str(k)].isin(["99:99", "-9999", ""]))
        elif k:
            raw.columns[name] = pd.Series(fields[k])
    if module:
        raw.header_values.append(HeaderValue("device_id", [module]))
    for cells, modules in _CELLS.items():
        if module.lower() in modules.lower().split():
            raw.header_values.append(HeaderValue("cells_in_series", [cells]))
    return [raw]


def _is_header(cells: list[str]) -> bool:
    named = [cell.lower() for cell in cells if cell]
    return len(named) == _FIELDS and "isc" in named[5] and "voc" in named[13]


def _blocks(text: Text, skip: int) -> Iterator[_NrelLines]:
    yield _read_block(text.head, skip, text.decimal)
    line = text.head.next_line
    for content in text.rest:
        if text.decimal == "." and (block := _read_sound_block(content, text.separator)):
            line += len(block.counts)
        else:
            rows = split_rows(content, text.separator, line)
            block, line = _read_block(rows, 0, text.decimal), rows.next_line
        yield block


def _read_sound_block(content: bytes, separator: str) -> _NrelLines | None:
    """As `_read_block` in half the time, or None if any line is out of the ordinary."""
    cells = split_plain(content, separator)
    if cells is None or cells.widths.min() < _FIELDS:
        return None
    words = [cells.starts + k for k in _TEXTS]
    if (values := cells.numbers(but=np.concatenate(words))) is None:
        return None
    fields = values[cells.starts[:, None] + np.arange(_FIELDS)]
    counts = (cells.widths - _FIELDS) // 2
    if (cells.widths != _FIELDS + 2 * fields[:, -1]).any() or (counts != fields[:, -1]).any():
        return None
    if cells.are_blank(cells.starts + cells.widths - 1).any():
        return None
    current, voltage = (
        without_sentinels(values[cells.mask(cells.starts + _FIELDS + before, counts)])
        for before in (0, counts)
    )
    fields = without_sentinels(fields.ravel()).reshape(fields.shape)
    texts = pa.table({str(k): cells.texts(at) for k, at in zip(_TEXTS, words, strict=True)})
    return _NrelLines(voltage, current, counts, fields, texts, {}, [])


def _read_block(rows: TextRows, skip: int, decimal: str) -> _NrelLines:
    chosen = np.arange(skip, len(rows))
    starts, widths = rows.offsets[chosen], rows.filled_widths()[chosen]
    words = [starts[widths > k] + k for k in _TEXTS]
    cells = blank_out(rows, np.concatenate([np.arange(rows.offsets[skip]), *words]))
    values, garbled, _ = to_numbers(cells, decimal)
    values = without_sentinels(values)

    columns = np.arange(_FIELDS)
    fields = values.take(starts[:, None] + columns, mode="clip")
    fields[widths[:, None] <= columns] = np.nan
    stated = fields[:, -1]
    whole = (widths == _FIELDS + 2 * stated) & (stated % 1 == 0)
    faults, unreadable = {}, []
    for row in np.flatnonzero(~whole).tolist():
        place = f"line {rows.lines[skip + row]} has {widths[row]} fields"
        needed = f"not the {_FIELDS + 2 * stated[row]:g} that its {stated[row]:g} points need"
        faults[row] = f"{place}, {needed}" if stated[row] >= 0 else f"{place} and no points"
    for at in garbled.tolist():
        row = int(np.searchsorted(starts, at, "right")) - 1
        if at - starts[row] >= _FIELDS:
            line, cell = rows.lines[skip + row], quoted(rows.cells[at].as_py())
            faults.setdefault(row, f"line {line} has {cell} where a number should be")
        elif at - starts[row] in _STATED:
            unreadable.append(row)

    whole[list(faults)] = False
    counts = np.where(whole, stated, 0).astype(np.int64)
    currents = spans(starts + _FIELDS, counts)
    texts = pa.table({str(k): rows.column(k, chosen) for k in _TEXTS})
    voltage = values[currents + np.repeat(counts, counts)]
    return _NrelLines(voltage, values[currents], counts, fields, texts, faults, unreadable)


def _standard_time(hours: str, city: str) -> timezone | None:
    stated = parse_number(hours)
    offset = stated[0] if stated and abs(stated[0]) <= 14 else _UTC_OFFSETS.get(city.lower())
    return None if offset is None else timezone(timedelta(minutes=round(60 * offset)))
