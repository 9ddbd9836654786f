"""Columns of cells under their headings, with the text around them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvjax.io.guesses import outweighs
from pvjax.io.parsing.arrays import (
    Floats,
    Integers,
    are_equal,
    as_mask,
    is_list,
    is_numeric,
    is_text,
    lengths,
    matches,
    matches_any_digits,
    may_hold,
    no_rows,
    only,
    take,
)
from pvjax.io.parsing.numbers import (
    EITHER,
    IDENTIFIER,
    LIST,
    MISSING,
    Numbers,
    all_plain,
    decimal_votes,
    to_numbers,
)
from pvjax.io.parsing.rows import TextRow
from pvjax.io.text import FORMULA, quoted

_SAMPLED = 200
# As a count is written: also by pandas from floats, and by NumPy's `savetxt`.
_WHOLE = r"^-?([0-9]+([.,]0+)?|[0-9][.,][0-9]{4,}[eE][-+][0-9]+)$"
_NO_NAME = r"(?i)^(nan|null|#?n/a|<na>)$"
_TEXT = pd.StringDtype()


def run_starts(cells: pa.ChunkedArray) -> Integers:
    """Where each run of equal cells starts. A null is equal to nothing."""
    if len(cells) < 2:
        return np.zeros(len(cells), np.int64)
    cells = cells.chunk(0) if cells.num_chunks == 1 else cells
    return np.concatenate([[0], (~as_mask(pc.equal(cells[1:], cells[:-1]))).nonzero()[0] + 1])


@dataclass(eq=False)
class Column:
    """One column, in pieces that are either still text or already typed."""

    pieces: list[pa.Array]
    position: int  # from 1, as people count
    name: str = ""
    unit: str = ""  # from a row of units
    group: str = ""  # from a further row of the header
    decimal: str = "."
    guess_decimal: bool = True  # a column may differ from the rest of its file
    typed: bool = False  # from Parquet or a DataFrame, so that text is meant as text
    own_units: bool = True  # if typed, a column named voltage or current is in V or A
    line: int = 0  # where the column was written as a row

    @property
    def title(self) -> str:
        return self.name or self.unit or f"column {self.position}"

    @cached_property
    def _plain(self) -> Floats | None:
        """The usual short column of nothing but numbers, about which no more need be asked."""
        cells, *more = self.pieces
        return all_plain(cells, self.decimal) if is_text(cells) and not more else None

    @cached_property
    def _is_constant(self) -> bool:
        cells, *more = self.pieces
        return is_text(cells) and not more and are_equal(cells)

    @property
    def is_plain(self) -> bool:
        """Whether every cell is known to be a number, without a unit."""
        return self._plain is not None

    @cached_property
    def sample(self) -> pa.Array:
        """Some of the first filled cells, however far down. A constant column gives one cell."""
        if self._is_constant:
            return self.pieces[0][:1]
        for piece in self.pieces:
            known = piece.drop_null() if piece.null_count else piece
            for first in range(0, len(known), 50 * _SAMPLED):
                cells = known[first : first + 50 * _SAMPLED]
                if is_text(cells) and not (filled := lengths(cells) > 0).all():
                    cells = cells.filter(filled)
                if len(cells):
                    return cells[:: len(cells) // _SAMPLED + 1]
        return self.pieces[0][:0]

    @cached_property
    def sample_numbers(self) -> Numbers:
        return to_numbers(self.sample, EITHER)

    @cached_property
    def holds_numbers(self) -> bool:
        if self._plain is not None:
            return True
        if not is_text(self.sample):
            return is_numeric(self.sample)
        values, garbled, _ = self.sample_numbers
        return bool(np.count_nonzero(~np.isnan(values)) >= max(len(garbled), 1))

    @cached_property
    def holds_lists(self) -> bool:
        if self._plain is not None:
            return False
        if is_text(self.sample):
            return bool(4 * matches_any_digits(self.sample, LIST).sum() > len(self.sample))
        return is_list(self.sample)

    @cached_property
    def parsed(self) -> Numbers:
        """The cells as numbers."""
        if self._plain is not None:
            return Numbers(self._plain.copy(), no_rows(), {})  # Arrow's memory is read-only
        values, garbled, start = [], [no_rows()], 0
        suffixes: dict[str, Integers] = {}
        for piece in self.pieces:
            if is_text(piece):
                part = to_numbers(piece, self._decimal_mark)
                values.append(part.values)
                garbled.append(part.garbled + start)
                for suffix, rows in part.suffixes.items():
                    suffixes[suffix] = np.append(suffixes.get(suffix, no_rows()), rows + start)
            elif is_numeric(piece):
                values.append(pc.cast(piece, pa.float64(), safe=False).to_numpy(False))
            else:
                values.append(np.full(len(piece), np.nan))
            start += len(piece)
        return Numbers(np.concatenate(values), np.concatenate(garbled), suffixes)

    @cached_property
    def cells(self) -> pa.ChunkedArray:
        """The cells in one type, in which equal cells compare equal."""
        textual = list(map(is_text, self.pieces))
        if all(textual) or (any(textual) and len(self.parsed.garbled)):
            return pa.chunked_array(list(map(_as_large_text, self.pieces)))
        return pa.chunked_array([self.parsed.values] if any(textual) else self.pieces)

    @cached_property
    def run_starts(self) -> Integers:
        return np.zeros(1, np.int64) if self._is_constant else run_starts(self.cells)

    def absent(self) -> list[int]:
        """The rows of a text that end before this column, which is not the same as a blank cell."""
        if not any(piece.null_count for piece in self.pieces):
            return []
        starts = np.cumsum([0, *map(len, self.pieces)])
        return [
            row
            for piece, start in zip(self.pieces, starts, strict=False)
            if piece.null_count and is_text(piece) and not self.typed
            for row in (start + np.flatnonzero(piece.is_null())).tolist()
        ]

    def take(self, rows: Integers) -> pa.Array:
        """The cells at `rows`, as they were written."""
        if self.cells.num_chunks == 1:
            return take(self.cells.chunk(0), rows)
        # Arrow would first join all the pieces, which for a long table costs more than the rest.
        order = np.argsort(rows, kind="stable")
        chunks = self.cells.chunks
        starts = np.cumsum([0, *map(len, chunks)])
        groups = np.split(rows[order], np.searchsorted(rows[order], starts[1:-1]))
        taken = [c.take(g - start) for c, g, start in zip(chunks, groups, starts, strict=False)]
        return pa.concat_arrays(taken).take(np.argsort(order))

    def names(self, rows: Integers) -> pd.Series:
        """Text or whole numbers at `rows` as text, so that 1.1 and 1.10 stay two names."""
        cells = self.take(rows)
        if pa.types.is_floating(cells.type):  # as whole numbers become beside a missing one
            cells = only(cells, as_mask(pc.is_finite(cells)))
            if as_mask(pc.equal(cells, pc.floor(cells))).sum() == len(cells) - cells.null_count:
                with suppress(pa.ArrowInvalid):
                    cells = cells.cast(pa.int64())
        if is_text(cells) and not self.typed:
            cells = _without_marks(only(cells, (lengths(cells) > 0) & ~matches(cells, _NO_NAME)))
        if is_text(cells) or pa.types.is_integer(cells.type):
            return _as_texts(cells, keep_empty=True)
        return cells.to_pandas()

    def ids(self, rows: Integers) -> pd.Series:
        """The cells at `rows` as whole numbers if all are plainly that, and else as names."""
        cells = self.take(rows)
        if is_text(cells) and not self.typed:
            named = ~matches(cells, f"{_WHOLE}|^{MISSING}$") | matches(cells, IDENTIFIER)
            named &= lengths(cells) > 0
            if outweighs(f"column {self.position} has names", bool(named.any())):
                return self.names(rows)
        return self.values(rows)

    def values(self, rows: Integers) -> pd.Series:
        """The cells at `rows`, as numbers if that loses nothing."""
        cells = self.take(rows)
        if self.typed:
            return cells.to_pandas()
        if is_text(cells):
            numbers, garbled, suffixes = (
                to_numbers(cells, self._decimal_mark)
                if self._plain is None
                else (self._plain[rows], no_rows(), {})
            )
            lossy = bool(len(garbled) or suffixes or matches(cells, IDENTIFIER).any())
        else:
            numbers, lossy = cells.to_numpy(False), False
        topic = f"column {self.position} has"
        numeric = outweighs(f"{topic} numbers", not (is_text(cells) and np.isnan(numbers).all()))
        if outweighs(f"{topic} text", lossy) or not numeric:
            return _as_texts(_without_marks(cells))
        whole = (np.abs(numbers) < 2**53).all() and (numbers % 1 == 0).all()
        return pd.Series(numbers.astype(np.int64) if whole else numbers.copy(), copy=False)

    @cached_property
    def _decimal_mark(self) -> str:
        foreign = "," if self.decimal == "." else "."
        if not (self.guess_decimal and is_text(self.sample)):
            return self.decimal
        if may_hold(self.sample, foreign.encode()) and matches(self.sample, f"[{foreign}]").any():
            votes = decimal_votes(self.sample.to_pylist())
            return "".join(mark for mark in EITHER if votes[mark]) or self.decimal
        return self.decimal


def _as_large_text(cells: pa.Array) -> pa.Array:
    return cells if isinstance(cells, pa.LargeStringArray) else cells.cast(pa.large_string())


def _as_texts(cells: pa.Array, keep_empty: bool = False) -> pd.Series:
    cells = _as_large_text(cells)
    cells = cells if keep_empty else only(cells, lengths(cells) > 0)
    return pd.Series(_TEXT.__from_arrow__(cells), copy=False)


def _without_marks(cells: pa.Array) -> pa.Array:
    """Undo what keeps a spreadsheet from running a text as a formula."""
    if is_text(cells) and may_hold(cells, b"'"):
        return pc.replace_substring_regex(cells, f"^'({FORMULA})", r"\1")
    return cells


def titles(columns: Sequence[Column], most: int = 12) -> str:
    """The columns' titles, for a message."""
    text = ", ".join(quoted(column.title) for column in columns[:most])
    return f"{text}, ..." if len(columns) > most else text


@dataclass(eq=False)
class Table:
    columns: list[Column]
    size: int
    typed: bool = False
    above: list[TextRow] = field(default_factory=list)  # since the table before, without the header
    below: list[TextRow] = field(default_factory=list)  # only under the last table
    rows: Callable[[int], list[TextRow]] = lambda count: []  # the first ones, as they were written
    lines: Callable[[], Integers] | None = None  # of every row
    misshapen: dict[int, int] = field(default_factory=dict)  # the width of rows cut or run on
    breaks: Integers = field(default_factory=no_rows)  # rows that start afresh after some text
    skipped: dict[int, TextRow] = field(
        default_factory=dict
    )  # text of no known use, by the next row
    set_aside: list[int] = field(default_factory=list)  # lines of numbers around it, as totals
    rows_before: int = 0  # where this is a piece of a typed table

    def first_line(self) -> int:
        """The line of the first row; 0 if the rows are not lines of a text."""
        return 0 if self._lines is None else int(self._lines[0])

    def span(self) -> str:
        """Where all rows are, for a message."""
        if self._lines is None or self.size == 1:
            return self.place(0) if self.size == 1 else f"{self.size:,} rows"
        return f"lines {self._lines[0]} to {self._lines[-1]}"

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        if self._lines is not None:
            return f"line {self._lines[row]}"
        return f"{'row' if self.typed else 'point'} {self.rows_before + row + 1}"

    def shape_problems(self) -> dict[int, str]:
        """What is wrong with each misshapen row."""
        width = max((column.position for column in self.columns), default=0)
        return {
            row: "is cut short" if cells <= width else "has too many cells"
            for row, cells in self.misshapen.items()
        }

    @cached_property
    def _lines(self) -> Integers | None:
        return self.lines() if self.lines else None
