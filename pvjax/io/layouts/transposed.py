"""Voltages along one row and currents along the next, as in any column layout turned over."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from pvjax.io.inference.draft import Draft
from pvjax.io.inference.facts import Fact
from pvjax.io.inference.labels import parse_label
from pvjax.io.inference.units import parse_unit
from pvjax.io.layouts import columns
from pvjax.io.options import Options
from pvjax.io.parsing.numbers import parse_number
from pvjax.io.parsing.rows import Row
from pvjax.io.parsing.table import Column, Table

_LEAST_POINTS = 5


def read(table: Table, facts: list[Fact], options: Options) -> list[Draft]:
    if table.typed or len(table.columns) < _LEAST_POINTS or table.size < 2:
        return []
    start = _label_column(table.rows(6))
    if not start and not options.layout and not _lies_on_its_side(table):
        return []
    start = start or int(not table.columns[0].holds_numbers)
    rows = table.rows(table.size)
    if start and all(parse_unit(cell) for row in rows[:2] for cell in row.cells[start : start + 1]):
        headed = start + 1
    else:
        headed = start
    size = max(len(row.cells) for row in rows) - headed
    turned = []
    for position, row in enumerate(rows, 1):
        cells = row.cells[headed:]
        *groups, name = row.cells[:start] or [""]
        piece = pa.array(cells + [None] * (size - len(cells)), pa.large_string())
        unit = "".join(row.cells[start:headed])
        column = Column([piece], position, name, unit, " ".join(groups), table.columns[0].decimal)
        column.line = row.line
        turned.append(column)
    return columns.read(Table(turned, size), facts, options)


def _lies_on_its_side(table: Table) -> bool:
    """Whether a table without a header has a few long rows, or a sweep along its first."""
    if any(column.name for column in table.columns):
        return False
    top = [number[0] for cell in table.rows(1)[0].cells if (number := parse_number(cell))]
    swept = len(top) >= 2 * _LEAST_POINTS and abs(np.sign(np.diff(top)).sum()) == len(top) - 1
    return bool(swept) or (table.size <= 4 and len(table.columns) > 3 * table.size)


def _label_column(rows: list[Row]) -> int:
    """How many cells lead each row, up to one that names the voltage; 0 if there is none."""
    for k in range(4):
        names = [row.cells[k] for row in rows if len(row.cells) > k + _LEAST_POINTS]
        quantities = [parse_label(name).quantity for name in names if not parse_number(name)]
        if "voltage" in quantities and len(set(quantities)) > 1 and len(quantities) == len(names):
            return k + 1
    return 0
