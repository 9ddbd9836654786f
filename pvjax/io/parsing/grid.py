"""A whole text as rows of cells, with what kind of thing each cell holds."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from pvjax.io.parsing.arrays import Floats, Integers, lengths, matches, matches_any_digits, take
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.numbers import EITHER, IDENTIFIER, LIST, Numbers, to_numbers
from pvjax.io.parsing.rows import TextRows, split_rows

BLANK, ABSENT, NUMBER, SERIES, WORDS = range(5)  # ABSENT is a marker such as "NaN"

_ROWS_THAT_SET_TYPES = 64


@dataclass(frozen=True)
class Grid:
    """The rows of a text.

    Long stretches of rows that are all alike are parsed by Arrow straight into typed columns.
    They are not in `rows` but in `bulk`, under the row that they follow and resemble.
    """

    rows: TextRows
    bulk: dict[int, list[pa.Table]] = field(default_factory=dict)

    @cached_property
    def _numbers(self) -> Numbers:
        return to_numbers(self.rows.cells, EITHER)

    @cached_property
    def kinds(self) -> NDArray[np.int8]:
        values, garbled, _ = self._numbers
        kinds = np.where(lengths(self.rows.cells) > 0, ABSENT, BLANK).astype(np.int8)
        kinds[~np.isnan(values)] = NUMBER
        listed = matches_any_digits(take(self.rows.cells, garbled), LIST)
        kinds[garbled] = np.where(listed, SERIES, WORDS)
        return kinds

    def count(self, kind: int) -> Integers:
        """How many cells of one kind each row has."""
        return np.add.reduceat(self.kinds == kind, self.rows.offsets[:-1], dtype=np.int64)

    def kinds_at(self, rows: Integers, columns: Integers | int) -> NDArray[np.int8]:
        inside = columns < self.rows.widths[rows]
        return np.where(inside, self.kinds[(self.rows.offsets[rows] + columns) * inside], BLANK)

    def row_kinds(self, row: int) -> NDArray[np.int8]:
        return self.kinds[self.rows.offsets[row] : self.rows.offsets[row + 1]]

    def rough_values(self, rows: Integers, width: int) -> Floats:
        """The first `width` cells of `rows`, which may misjudge a mark that groups thousands."""
        columns = np.arange(width)
        inside = columns < self.rows.widths[rows, None]
        places = (self.rows.offsets[rows, None] + columns) * inside
        return np.where(inside, self._numbers.values[places], np.nan)


def read_grid(text: Text) -> Grid:
    parts, count, line = [text.head], len(text.head), text.head.next_line
    bulk: dict[int, list[pa.Table]] = {}
    types = None
    for block in text.rest:
        types = types or _column_types(parts[-1], text.decimal)
        if types and (table := _read_alike(block, types, text)):
            bulk.setdefault(count - 1, []).append(table)
            line += len(table)
        else:
            parts.append(split_rows(block, text.separator, line))
            count, line, types = count + len(parts[-1]), parts[-1].next_line, None
    return Grid(TextRows.join(parts), bulk)


def _column_types(rows: TextRows, decimal: str) -> dict[str, pa.DataType]:
    """The types of the last rows, if those are alike and hold numbers."""
    last = np.arange(len(rows))[-_ROWS_THAT_SET_TYPES:]
    if len(last) < 8 or np.ptp(rows.widths[last[-8:]]) or rows.lines[-1] + 1 != rows.next_line:
        return {}
    last = last[rows.widths[last] == rows.widths[-1]]
    types = {}
    for index in range(rows.widths[-1]):
        cells = rows.column(index, last)
        values, garbled, suffixes = to_numbers(cells, decimal)
        numeric = not (np.isnan(values[-1]) or suffixes or 2 * len(garbled) > len(last))
        numeric = numeric and not matches(cells, IDENTIFIER).any()
        types[str(index)] = pa.float64() if numeric else pa.string()
    return types if list(types.values()).count(pa.float64()) >= 2 else {}


def _read_alike(block: bytes, types: dict[str, pa.DataType], text: Text) -> pa.Table | None:
    """`block` as typed columns; None if any line does not conform."""
    try:
        table = csv.read_csv(
            pa.py_buffer(block),
            csv.ReadOptions(column_names=list(types)),
            csv.ParseOptions(delimiter=text.separator, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=types, null_values=[""], decimal_point=text.decimal, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if b'"' in block and len(table) != block.count(b"\n"):
        return None  # an open quote has swallowed lines
    columns = [pc.ascii_trim_whitespace(c) if c.type == pa.string() else c for c in table.columns]
    return pa.table(columns, table.column_names)
