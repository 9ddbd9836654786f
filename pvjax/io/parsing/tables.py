"""The tables of a text, each with its header."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from pvjax.errors import InputError
from pvjax.io.parsing.finding import Finder, Stretch
from pvjax.io.parsing.grid import BLANK, NUMBER, WORDS, Grid, read_grid
from pvjax.io.parsing.headers import Header, Vocabulary, find_header
from pvjax.io.parsing.numbers import Integers, Mask
from pvjax.io.parsing.rows import Row, Rows
from pvjax.io.parsing.table import Column, Table
from pvjax.io.parsing.text_file import Text

_MOST_TEXT_ROWS = 2000  # that are kept from one gap between tables
_SAMPLED_CELLS = 200_000
_NOTED_ROWS, _NOTED_COLUMNS = 20, 6


def find_tables(text: Text, words: Vocabulary) -> list[Table]:
    """Every table, in order. A text without any gives an empty one, with the text above it."""
    grid = read_grid(text)
    if not len(grid.rows):
        return []
    finder = Finder(grid, words)
    tables: list[Table] = []
    end, header, width = 0, Header(), 0
    for stretch in finder.stretches():
        above = _text_rows(grid.rows, end, stretch.start)
        sound = stretch.start + np.flatnonzero(finder.is_data[stretch.start : stretch.stop])
        filled, numeric = _column_kinds(grid, sound)
        own = find_header(above, filled, numeric, text.separator, words)
        if own.lines:
            header = own
        else:
            header = replace(header, lines=frozenset()) if len(filled) == width else own
            above += _shed_first_rows(stretch, grid.rows)
        if not tables or own.lines:
            _take_in_first_rows(stretch, finder, own)
        first_line = grid.rows.lines[stretch.start]
        table = _table(grid, stretch, header, len(filled), text)
        table.above = [r for r in above if r.line not in header.lines and r.line < first_line]
        tables.append(table)
        end, width = stretch.stop, len(filled)
    if not tables:
        return [Table([], 0, above=_text_rows(grid.rows, 0, len(grid.rows)))]
    tables[-1].below = _text_rows(grid.rows, end, len(grid.rows))
    return tables


def _text_rows(rows: Rows, start: int, stop: int) -> list[Row]:
    half = _MOST_TEXT_ROWS // 2
    ends = (*range(start, min(start + half, stop)), *range(max(stop - half, start + half), stop))
    return [rows[k] for k in ends]


def _column_kinds(grid: Grid, rows: Integers) -> tuple[Mask, Mask]:
    """Which columns have anything in them, and which mostly numbers."""
    widths = np.sort(grid.rows.widths[rows])
    width = widths[-3 if len(widths) > 5 else -1]  # a row or two may have run on
    most = max(_SAMPLED_CELLS // width, 4)
    if len(rows) > most:
        rows = np.concatenate([rows[: most // 2], rows[:: 2 * len(rows) // most]])
    kinds = grid.kinds_at(rows[:, None], np.arange(width))
    filled = (kinds != BLANK).any(axis=0)
    numeric = (kinds == NUMBER).sum(axis=0) > np.maximum(
        (kinds == WORDS).sum(axis=0), len(rows) / 3
    )
    width = np.flatnonzero(filled).max(initial=0) + 1
    return filled[:width], numeric[:width]


def _take_in_first_rows(stretch: Stretch, finder: Finder, header: Header) -> None:
    """Damaged rows right above the first sound one belong to the table, unless settings."""
    rows, model = finder.grid.rows, stretch.start
    while (row := stretch.start - 1) >= 0 and rows.lines[row] > max(header.lines, default=0):
        _, cells, text = rows[row]
        whole = NUMBER in finder.grid.row_kinds(row) and len(cells) == rows.widths[model]
        if not header.lines:
            belongs = whole and finder.resembles(row, model)
        elif re.fullmatch(r"[-=*_#~+`:\s,;|\[\]()]*", text):
            belongs = False
        else:
            belongs = finder.resembles(row, model) or not re.search(r"[^\W\d]{2}", text)
            belongs = belongs or (whole and not finder.words.is_known(cells[0]))
        if not belongs or (finder.is_data[row] and not header.lines):
            return
        stretch.start = row


def _shed_first_rows(stretch: Stretch, rows: Rows) -> list[Row]:
    """Without a header, a row or two of another width at the top are settings, not points."""
    widths = rows.widths[stretch.start : min(stretch.start + 12, stretch.stop)]
    if len(widths) < 12 or np.ptp(widths[2:]):
        return []
    count = int(np.flatnonzero(widths != widths[-1]).max(initial=-1)) + 1
    stretch.start += count
    return _text_rows(rows, stretch.start - count, stretch.start)


def _table(grid: Grid, stretch: Stretch, header: Header, width: int, text: Text) -> Table:
    rows = np.arange(stretch.start, stretch.stop)
    if stretch.dropped:
        rows = rows[~np.isin(rows, stretch.dropped)]
    anchors = [row for row in grid.bulk if stretch.start <= row < stretch.stop]
    runs = np.split(rows, np.searchsorted(rows, anchors, "right"))
    bulks = [pa.concat_tables(grid.bulk[row]) for row in anchors]
    added = np.cumsum([0, *map(len, bulks)])

    def positions(chosen: Integers | list[int]) -> Integers:
        return np.searchsorted(rows, chosen) + added[np.searchsorted(anchors, chosen)]

    def lines() -> Integers:
        pieces = [grid.rows.lines[runs[0]]]
        for anchor, bulk, run in zip(anchors, bulks, runs[1:], strict=True):
            pieces += [grid.rows.lines[anchor] + 1 + np.arange(len(bulk)), grid.rows.lines[run]]
        return np.concatenate(pieces)

    names = _names(header, grid, rows, width)
    width = max(width, len(names), *(bulk.num_columns for bulk in bulks))
    odd = _misshapen(grid, rows, width)
    noted = np.setdiff1d(rows[:_NOTED_ROWS], odd)  # a row or two with a note at the side
    width = max(width, min(int(grid.rows.widths[noted].max(initial=0)), width + _NOTED_COLUMNS))
    columns = []
    for index in range(width):
        pieces = [grid.rows.column(index, runs[0])]
        for bulk, run in zip(bulks, runs[1:], strict=True):
            inside = index < bulk.num_columns
            pieces += bulk[index].chunks if inside else [pa.nulls(len(bulk), pa.string())]
            pieces.append(grid.rows.column(index, run))
        name, unit, group = (
            row[index] if index < len(row) else "" for row in (names, header.units, header.groups)
        )
        columns.append(
            Column(pieces, index + 1, name, unit, group, text.decimal, not text.decimal_given)
        )
    return Table(
        columns,
        len(rows) + int(added[-1]),
        rows=partial(_first_rows, grid.rows, rows),
        lines=lines,
        misshapen=dict(zip(positions(odd).tolist(), grid.rows.widths[odd].tolist(), strict=True)),
        breaks=positions(stretch.breaks),
        skipped=dict(
            zip(positions([*stretch.skipped]).tolist(), stretch.skipped.values(), strict=True)
        ),
    )


def _first_rows(grid_rows: Rows, rows: Integers, count: int) -> list[Row]:
    return [grid_rows[row] for row in rows[:count]]


def _names(header: Header, grid: Grid, rows: Integers, width: int) -> list[str]:
    """The header's names, placed with care where it has fewer than the rows have cells."""
    names = header.names
    if len(names) >= width or width > 64:
        return names
    values = grid.rough_values(rows[:50], width)
    if 0 < len(names) == width - 1 and len(values) > 2 and (np.diff(values[:, 0]) == 1).all():
        return ["", *names]  # R writes no name over its row numbers
    text = "\n".join(grid.rows.texts.take(rows[:50]).to_pylist())
    if names:
        in_halves = "," in text and bool(np.isfinite(values[:, len(names)]).mean() > 0.5)
    else:
        in_halves = width > 3 and bool(re.search(r"\d,0\d", text))
    if in_halves and not re.search(r"\d\.\d|[;|\t\"]|\d +[-+\d]", text):
        raise InputError(
            f"Line {grid.rows.lines[rows[0]]} has more cells than expected: the comma seems to be "
            "both the separator and the decimal mark. Save the file with another separator."
        )
    return names


def _misshapen(grid: Grid, rows: Integers, width: int) -> Integers:
    """Rows that stop short of a number that their neighbours have, or run on with more numbers."""
    widths = grid.rows.widths[rows]
    if len(rows) < 2 or widths.min() == widths.max():
        return rows[:0]
    before, after = np.append(rows[1], rows[:-1]), np.append(rows[1:], rows[-2])
    short = np.ones(len(rows), bool)
    for neighbour in (before, after):
        missing = grid.kinds_at(neighbour, widths)
        usual = widths < np.median(widths)  # or else the neighbours merely have notes
        short &= (missing == NUMBER) | (
            usual & (grid.rows.widths[neighbour] > widths + (missing == BLANK))
        )
    beyond = grid.kinds_at(rows, width)
    return rows[(short & (widths < width)) | (beyond == NUMBER)]
