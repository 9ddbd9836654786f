"""A whole text as rows of cells, with what kind of thing each cell holds."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from pvjax.io.parsing.arrays import (
    Floats,
    Integers,
    is_text,
    lengths,
    matches,
    matches_any_digits,
    take,
)
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.numbers import EITHER, IDENTIFIER, LIST, Numbers, to_numbers
from pvjax.io.parsing.rows import TextRow, TextRows, split_rows

BLANK, ABSENT, NUMBER, SERIES, WORDS = range(5)  # ABSENT is a marker such as "NaN"

_ROWS_THAT_SET_TYPES = 64
_REPEATS = 4  # a column that has each value this often names curves, or states their conditions
_OUTER_COLUMNS = 8  # in a table of one curve a row, names stand at most this far from either end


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

    def written(self, rows: Integers, decimal: str) -> Iterator[TextRow]:
        """Each of `rows`, followed by the rows in bulk under it."""
        for row in rows.tolist():
            yield (above := self.rows[row])
            batches = (batch for table in self.bulk.get(row, ()) for batch in table.to_batches())
            below = (cells for batch in batches for cells in _spelled(batch, decimal))
            for line, cells in enumerate(below, above.line + 1):
                yield TextRow(line, list(cells), "\t".join(cells))

    def rough_values(self, rows: Integers, width: int) -> Floats:
        """The first `width` cells of `rows`, which may misjudge a mark that groups thousands."""
        columns = np.arange(width)
        inside = columns < self.rows.widths[rows, None]
        places = (self.rows.offsets[rows, None] + columns) * inside
        return np.where(inside, self._numbers.values[places], np.nan)


def _spelled(batch: pa.RecordBatch, decimal: str) -> Iterator[tuple[str, ...]]:
    columns = [
        cells if is_text(cells) else pc.replace_substring(cells.cast(pa.string()), ".", decimal)
        for cells in batch.columns
    ]
    return zip(*(cells.fill_null("").to_pylist() for cells in columns), strict=True)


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
    """The types of the last rows, if those are alike and hold numbers.

    A float forgets how it was written. So a column that may hold names, such as 1.1 and 1.10,
    stays text.
    """
    last = np.arange(len(rows))[-_ROWS_THAT_SET_TYPES:]
    if len(last) < 8 or np.ptp(rows.widths[last[-8:]]) or rows.lines[-1] + 1 != rows.next_line:
        return {}
    last, width = last[rows.widths[last] == rows.widths[-1]], int(rows.widths[-1])
    if matches_any_digits(pa.array(rows[len(rows) - 1].cells), LIST).any():
        return {}  # one curve a row, so any column may hold names
    types, numeric = {}, 0
    for index in range(width):
        cells = rows.column(index, last)
        values, garbled, suffixes = to_numbers(cells, decimal)
        floats = not (np.isnan(values[-1]) or suffixes or 2 * len(garbled) > len(last))
        numeric += floats
        if width > 3 * _OUTER_COLUMNS:
            floats &= _OUTER_COLUMNS <= index < width - _OUTER_COLUMNS
        elif floats:
            floats = not _may_be_names(cells, values)
        types[str(index)] = pa.float64() if floats else pa.string()
    return types if numeric >= 2 and pa.float64() in types.values() else {}


def _may_be_names(cells: pa.Array, values: Floats) -> bool:
    spellings = len(cells.unique())
    repeated = _REPEATS * spellings <= len(cells)
    return repeated or spellings > len(np.unique(values)) or bool(matches(cells, IDENTIFIER).any())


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
    if _has_row_without_numbers(table):
        return None
    columns = [pc.ascii_trim_whitespace(c) if c.type == pa.string() else c for c in table.columns]
    return pa.table(columns, table.column_names)


def _has_row_without_numbers(table: pa.Table) -> bool:
    """Such a row is blank, or has words in a column of text, and needs `split_rows`."""
    floats = [column for column in table.columns if not is_text(column)]
    if not all(column.null_count for column in floats):
        return False
    return pc.any(reduce(pc.and_, (column.is_null() for column in floats))).as_py()
