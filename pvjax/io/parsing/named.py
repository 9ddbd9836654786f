"""The tables of a text that has one record a row, or one a column, found by their headings."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from pvjax.io.parsing.arrays import Floats, Integers, Mask, is_text, matches
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.grid import NUMBER, WORDS, Grid
from pvjax.io.parsing.headers import COMMENT_MARK, Vocabulary, glue_units
from pvjax.io.parsing.numbers import parse_number
from pvjax.io.parsing.rows import SPACES, TextRow, TextRows
from pvjax.io.parsing.table import Column, Table

# A comment, a rule, or the row of variable names in SAM's libraries.
_ASIDE = r"^\"?(#+[\s#]|//|%\s|```|\[0\])|^[-=*_#~+:`\s,;|]+$"
_MOST_HEADERS = 2000
# Whole words, since a module may be called Maxeon or Summit.
_SUMS = r"(grand |sub-?)?totals?|gesamt(summe|ergebnis)?|(zwischen)?summe"
_STATISTICS = r"sum|means?|averages?|avg|median|(min|max)(imum)?|std ?(de?v|ev)?|mittelwert|moyenne"
TOTAL_LABEL = rf"(?i)^({_SUMS}|{_STATISTICS})[.:]?$"


def find_named_tables(text: Text, words: Vocabulary) -> list[Table]:
    """Every table under a row of headings that `words` seeks, or beside a column of them."""
    grid = Grid(TextRows.join(list(text.parts())))
    if not len(grid.rows):
        return []
    wordy = np.flatnonzero(grid.count(WORDS) > grid.count(NUMBER))[:_MOST_HEADERS].tolist()
    names = {row: _names(grid.rows[row], text.separator) for row in wordy}
    scores = {row: sum(map(words.is_sought, names[row])) for row in wordy}
    best = max(scores.values(), default=0)
    if len(grid.rows) <= _MOST_HEADERS and (turned := _turned(grid, text, words, best)):
        return [turned]
    heads = [row for row in wordy if scores[row] >= max(min(best, 2), best - 3)]
    if not best:
        heads = sorted(wordy, key=lambda row: -len(names[row]))[:1]
    ends = [*heads[1:], len(grid.rows)]
    return [
        _table(grid, names[head], np.arange(head + 1, end), text, words)
        for head, end in zip(heads, ends, strict=False)
    ]


def with_infinities(column: Column) -> Floats:
    """A column's numbers, in which `inf` is one. Among a curve's points it is a missing reading."""
    values = column.parsed.values.copy()
    if all(map(is_text, column.pieces)) and len(gaps := np.flatnonzero(np.isnan(values))):
        cells = column.take(gaps)
        values[gaps[matches(cells, r"(?i)^\+?inf(inity)?$")]] = np.inf
        values[gaps[matches(cells, r"(?i)^-inf(inity)?$")]] = -np.inf
    return values


def _names(row: TextRow, separator: str) -> list[str]:
    cells = [COMMENT_MARK.sub("", row.cells[0]), *row.cells[1:]]
    return glue_units([x for x in cells if x.strip("#%")]) if separator == SPACES else cells


def _table(grid: Grid, names: list[str], body: Integers, text: Text, words: Vocabulary) -> Table:
    rows = grid.rows
    body = body[~matches(rows.texts.take(body), _ASIDE)]
    units: list[str] = []
    if len(body) and _is_row_of_units(grid, body[0], names, words):
        units, body = rows[body[0]].cells, body[1:]
    body, notes = _without_notes(grid, body[~_are_totals(grid, body, f"(?i)^({_SUMS}):?$")])
    widths = rows.widths[body]
    if len(body) and names[-1] and np.median(rows.filled_widths()[body]) == len(names) + 1:
        firsts = rows.column(0, body).to_pylist()
        if firsts == [str(k + 1) for k in range(len(body))]:
            names = ["", *names]  # R writes no name over its row numbers
    # A row with a cell too few or too many has its numbers under the wrong headings.
    named = max(k for k, name in enumerate(names, 1) if name or k == 1)
    usual = min(np.sort(widths)[len(body) // 2], named) if len(body) else 0
    spilled = rows.filled_widths()[body] > len(names)
    odd = np.flatnonzero((widths < usual) | spilled)
    units += [""] * len(names)
    columns = [_column(rows.column(k, body), k + 1, x, units[k], text) for k, x in enumerate(names)]
    misshapen = dict(zip(odd.tolist(), widths[odd].tolist(), strict=True))
    lines = partial(np.take, rows.lines, body)
    return Table(columns, len(body), lines=lines, misshapen=misshapen, below=notes)


def _column(cells: pa.Array, position: int, name: str, unit: str, text: Text) -> Column:
    unit = "" if re.fullmatch(r"(?i)units?|[-\[\]() ]*", unit) else unit
    return Column([cells], position, name, unit, "", text.decimal, not text.decimal_given)


def _is_row_of_units(grid: Grid, row: int, names: list[str], words: Vocabulary) -> bool:
    cells = zip(names, grid.rows[row].cells, grid.row_kinds(row), strict=False)
    sought = [(cell, kind) for name, cell, kind in cells if words.is_sought(name)]
    return any(words.is_unit(cell) for cell, _ in sought) and NUMBER not in dict(sought).values()


def _are_totals(grid: Grid, body: Integers, label: str) -> Mask:
    """The rows that start with such a label and have no other word, as a record would."""
    labelled = matches(grid.rows.column(0, body), label).copy()
    for k in np.flatnonzero(labelled):
        cells = zip(grid.rows[body[k]].cells, grid.row_kinds(body[k]), strict=True)
        labelled[k] = sum(kind == WORDS and not cell.startswith("#") for cell, kind in cells) == 1
    return labelled


def _without_notes(grid: Grid, body: Integers) -> tuple[Integers, list[TextRow]]:
    """Leave out totals, and words under the table that do not look like a damaged row."""
    rows, stop = grid.rows, len(body)
    counted = np.flatnonzero(grid.count(NUMBER)[body] > 1)
    while stop > 1 and len(counted) and len(body) - stop < _MOST_HEADERS:
        line, cells, _ = rows[body[stop - 1]]
        apart = line - rows.lines[body[counted[-1]]] > stop - 1 - counted[-1]
        prose = re.search(r"[^\W\d]:|\w+ \w+ \w+|^\W*(?i:end)\b", cells[0]) and not any(cells[2:])
        is_note = stop - 1 > counted[-1] and (apart or prose) and not parse_number(cells[0] or "?")
        if not (is_note or (stop > 2 and _are_totals(grid, body[stop - 1 : stop], TOTAL_LABEL)[0])):
            break
        stop -= 1
    return body[:stop], [rows[row] for row in body[stop:]]


def _turned(grid: Grid, text: Text, words: Vocabulary, across: int) -> Table | None:
    """The table whose headings run down the first column, as on a printed datasheet."""
    rows = [grid.rows[k] for k in range(len(grid.rows))]
    sought = [k for k, row in enumerate(rows) if words.is_sought(row.cells[0]) and row.cells[1:]]
    if len(sought) <= max(across, 1):
        return None
    has_units = sum(words.is_unit(rows[k].cells[1]) for k in sought) > len(sought) / 2
    first = 2 if has_units else 1
    width = int(grid.rows.filled_widths()[sought].max())
    kept = [row for row in rows if any(row.cells[first:width]) and not re.match(_ASIDE, row.text)]
    columns = []
    for position, (line, cells, _) in enumerate(kept, 1):
        values = pa.array([*cells, *[""] * width][first:width], pa.large_string())
        name = cells[0] if cells[0] or position > 1 else "name"
        column = _column(values, position, name, cells[1] if has_units else "", text)
        columns.append(replace(column, line=line))
    return Table(columns, width - first)
