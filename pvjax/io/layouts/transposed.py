"""Voltages along one row and currents along the next, as in any column layout turned over."""

import numpy as np
import pyarrow as pa

from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import parse_label
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.layouts import columns
from pvjax.io.options import Options
from pvjax.io.parsing.numbers import parse_number
from pvjax.io.parsing.rows import TextRow
from pvjax.io.parsing.table import Column, Table
from pvjax.io.parsing.units import parse_unit

_LEAST_POINTS = 5


def read(table: Table, entries: list[HeaderValue], options: Options) -> list[RawCurves]:
    if table.typed or len(table.columns) < _LEAST_POINTS or table.size < 2:
        return []
    start = _label_column(table.rows(6))
    if not start and not options.layout and not _lies_on_its_side(table):
        return []
    start = start or int(not table.columns[0].holds_numbers)
    rows = table.rows(table.size)
    next_cells = [cell for row in rows[:2] for cell in row.cells[start : start + 1]]
    headed = start + 1 if start and all(map(parse_unit, next_cells)) else start
    size = max(len(row.cells) for row in rows) - headed
    turned, decimal = [], table.columns[0].decimal
    for position, row in enumerate(rows, 1):
        cells = row.cells[headed:]
        *groups, name = row.cells[:start] or [""]
        piece = pa.array(cells + [None] * (size - len(cells)), pa.large_string())
        unit, group = "".join(row.cells[start:headed]), " ".join(groups)
        turned.append(Column([piece], position, name, unit, group, decimal, line=row.line))
    raws = columns.read(Table(turned, size), entries, options)
    for raw in raws:
        raw.rows = len(rows)
    return raws


def _lies_on_its_side(table: Table) -> bool:
    """Whether a table without a header has a few long rows, or a sweep along its first."""
    if any(column.name for column in table.columns):
        return False
    top = [number[0] for cell in table.rows(1)[0].cells if (number := parse_number(cell))]
    swept = len(top) >= 2 * _LEAST_POINTS and abs(np.sign(np.diff(top)).sum()) == len(top) - 1
    return bool(swept) or (table.size <= 4 and len(table.columns) > 3 * table.size)


def _label_column(rows: list[TextRow]) -> int:
    """How many cells lead each row, up to one that names the voltage; 0 if there is none."""
    for k in range(4):
        names = [row.cells[k] for row in rows if len(row.cells) > k + _LEAST_POINTS]
        quantities = [parse_label(name).quantity for name in names if not parse_number(name)]
        if "voltage" in quantities and len(set(quantities)) > 1 and len(quantities) == len(names):
            return k + 1
    return 0
