"""The tables of a text: stretches of numbers between titles, headers and footers."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvjax.errors import InputError
from pvjax.io.parsing.arrays import Integers, Mask, as_mask, no_rows
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.grid import ABSENT, BLANK, NUMBER, SERIES, WORDS, Grid, read_grid
from pvjax.io.parsing.headers import Header, Vocabulary, find_header
from pvjax.io.parsing.numbered import find_numbered_headings
from pvjax.io.parsing.rows import TextRow, TextRows
from pvjax.io.parsing.table import Column, Table

_MOST_TEXT_ROWS = 2000  # that are kept from one gap between tables
_SAMPLED_CELLS = 200_000
_NOTED_ROWS, _NOTED_COLUMNS = 20, 6
_REMARK = re.compile(r"(?:#+|%+|//|!|;)\s*[\w\s(\[].*|[-=*_#~+`\s,;|]{3,}")
TOTAL = re.compile(
    r"(?i)(grand |sub)?(total|sum|summe|mean|average|avg|median|min|max|std)\w{0,4}:?"
)
_WORDY = re.compile(r"[#%/*\[(<\-= ]*[^\W\d].*|\d+ [^\W\d]{3}.*")
_WINDOW = 4  # rows on each side that show whether numbers carry on across some text
# A column jumps if it moves by this many of its largest steps, and by this share of its size.
_JUMP_STEPS, _JUMP_SHARE = 5, 0.02


@dataclass
class Stretch:
    """The rows of one table."""

    start: int
    stop: int
    dropped: list[int] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    skipped: dict[int, TextRow] = field(default_factory=dict)


@dataclass(frozen=True)
class Finder:
    """Tells the rows of data in a grid from the text around and among them."""

    grid: Grid
    words: Vocabulary

    def stretches(self) -> list[Stretch]:
        padded = np.concatenate([[False], self.is_data, [False]])
        edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
        stretches: list[Stretch] = []
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if stretches and self._bridge(stretches[-1], start, stop):
                stretches[-1].stop = stop
            else:
                stretches.append(Stretch(start, stop))
        ends = [s.start - (s.start - 1 in self.numbered_headings) for s in stretches[1:]]
        ends.append(len(self.grid.rows))
        for stretch, end in zip(stretches, ends, strict=False):
            self._settle_end(stretch, end)
        return stretches

    @cached_property
    def is_data(self) -> Mask:
        """The rows of tables, as opposed to their headers and the text around them."""
        data = self._has_numbers()
        for heading, rows in self.numbered_headings.items():
            data[heading], data[rows] = False, True
        return data

    @cached_property
    def numbered_headings(self) -> dict[int, slice]:
        return find_numbered_headings(self.grid, self.words)

    def _has_numbers(self) -> Mask:
        """Rows of several numbers or a list, unless a name stands where their neighbours count."""
        grid, rows = self.grid, np.arange(len(self.grid.rows))
        numbers = self._numbers
        data = (numbers >= 1) & (numbers + grid.count(ABSENT) >= 2)
        named = (data & (grid.count(WORDS) > 0)).nonzero()[0]
        if len(named):
            named = named[grid.kinds_at(named, self._leads[named]) == WORDS]
        if not len(named):
            return data | self._has_list
        lead = self._leads[named]
        beside_number = repeated = np.zeros(len(named), bool)
        for neighbour in (np.maximum(named - 1, 0), np.minimum(named + 1, rows[-1])):
            counts = (grid.kinds_at(neighbour, lead) == NUMBER) & data[neighbour]
            same = pc.equal(grid.rows.column(lead, named), grid.rows.column(lead, neighbour))
            beside_number = beside_number | counts
            repeated = repeated | (as_mask(same) & (neighbour != named))
        data[named[beside_number & ~repeated]] = False
        return data | self._has_list

    @cached_property
    def _has_list(self) -> Mask:
        return self.grid.count(SERIES) > 0

    @cached_property
    def _leads(self) -> Integers:
        """The first filled column of each row."""
        starts, widths = self.grid.rows.offsets[:-1], self.grid.rows.widths
        filled = np.append(np.flatnonzero(self.grid.kinds != BLANK), len(self.grid.kinds))
        return np.minimum(filled[np.searchsorted(filled, starts)] - starts, widths - 1)

    def lines_of_numbers(self, rows: Integers) -> list[int]:
        return self.grid.rows.lines[rows[self._numbers[rows] > 1]].tolist()

    @cached_property
    def _numbers(self) -> Integers:
        return self.grid.count(NUMBER)

    def resembles(self, row: int, data_row: int) -> bool:
        """Whether a row with too few numbers starts as a row of data does."""
        lead = int(self._leads[row])
        own, sound = self.grid.rows[row].cells, self.grid.rows[data_row].cells
        kinds, sound_kinds = self.grid.row_kinds(row), self.grid.row_kinds(data_row)
        if lead >= len(sound) or (lead and kinds[lead] == WORDS):
            return False
        if kinds[lead] in (NUMBER, ABSENT):
            wordy = kinds[lead + 1 :].tolist().count(WORDS) > 1 and WORDS not in sound_kinds
            return not (wordy or _REMARK.fullmatch(self.grid.rows[row].text))
        if sound_kinds[lead] == WORDS and own[lead]:
            digitless = [re.sub(r"\d+", "0", cells[lead]) for cells in (own, sound)]
            whole = len(own) == len(sound) and NUMBER in kinds and not own[lead].endswith(":")
            if digitless[1].startswith(digitless[0]) or (whole and not self._is_heading(row)):
                return not self._is_heading(row) or own[lead] == sound[lead]
        return bool(re.match(r"[-+]?\.?\d", own[lead])) and not _WORDY.fullmatch(own[lead])

    def _bridge(self, stretch: Stretch, start: int, stop: int) -> bool:
        """Whether the table goes on at `start`, noting what the rows in between are if so."""
        if start - 1 in self.numbered_headings:
            return False
        last = stretch.stop - 1
        text = [row for row in range(stretch.stop, start) if not self.resembles(row, last)]
        if not text:
            return True
        rows = self.grid.rows
        header = {rows[row].text for row in range(max(stretch.start - 3, 0), stretch.start)}
        news = [row for row in text if rows[row].text not in header]
        strays = [row for row in news if not _REMARK.fullmatch(rows[row].text)]
        carries_on = self._carries_on(stretch, start, stop)
        if not carries_on:
            if any(map(self._is_heading, news)) or not self._alike(stretch, start, stop):
                return False
            if not self._has_list[last] and (carries_on is False or len(news) < len(text)):
                stretch.breaks.append(start)
                if strays:
                    stretch.skipped[start] = rows[strays[0]]
                strays = []
        stretch.dropped += sorted(set(text) - set(strays))  # strays stay, as garbled rows
        return True

    def _settle_end(self, stretch: Stretch, end: int) -> None:
        """Take in damaged rows after the last sound one, and leave out totals."""
        rows = self.grid.rows
        while stretch.stop - stretch.start > 2 and stretch.stop - 1 not in self.grid.bulk:
            row = rows[stretch.stop - 1]
            if not TOTAL.fullmatch(next(filter(None, row.cells), "")):
                break
            stretch.stop -= 1
            end = stretch.stop
        last = stretch.stop - 1
        while stretch.stop < end and self.resembles(stretch.stop, last):
            stretch.stop += 1
        if stretch.stop < end and rows.lines[stretch.stop] == rows.lines[stretch.stop - 1] + 1:
            row, kinds = rows[stretch.stop], self.grid.row_kinds(stretch.stop)
            lead = row.cells[self._leads[stretch.stop]]
            explained = self._is_heading(stretch.stop) or TOTAL.fullmatch(lead)
            if explained or _REMARK.fullmatch(row.text):
                return
            if not _WORDY.fullmatch(lead) and end == len(rows):
                stretch.stop += 1
            elif len(row.cells) == rows.widths[last] and NUMBER in kinds:
                stretch.skipped[stretch.stop] = row

    def _is_heading(self, row: int) -> bool:
        _, cells, text = self.grid.rows[row]
        key = re.split(r"[:=]", text[:200])[0]
        return any(map(self.words.is_known, [*filter(None, cells[:12]), key]))

    def _alike(self, stretch: Stretch, start: int, stop: int) -> bool:
        """Whether rows before and after a gap have their numbers in the same columns."""
        before = range(max(stretch.start, stretch.stop - 2), stretch.stop)
        if self._has_list[before[-1]] and self._has_list[start]:
            return True
        shapes = [
            {np.flatnonzero(self.grid.row_kinds(row) == NUMBER).tobytes() for row in side}
            for side in (before, range(start, min(start + 2, stop)))
        ]
        return bool(shapes[0] & shapes[1])

    def _carries_on(self, stretch: Stretch, start: int, stop: int) -> bool | None:
        """Whether the numbers run smoothly across a gap; None if they show no order at all."""
        if stretch.stop - 1 in self.grid.bulk or not self._alike(stretch, start, stop):
            return None
        before = np.arange(max(stretch.start, stretch.stop - _WINDOW), stretch.stop)
        before = before[self.is_data[before]]
        rows = np.concatenate([before, np.arange(start, min(start + _WINDOW, stop))])
        if len(rows) < 4:
            return None
        with np.errstate(invalid="ignore", over="ignore"):
            values = self.grid.rough_values(rows, min(self.grid.rows.widths[start], 32))
            values = values[:, np.isfinite(values).all(axis=0)]
            steps, gap = np.diff(values, axis=0), len(before) - 1
            early, across, late = steps[:gap], steps[gap], steps[gap + 1 :]
            usual = np.abs(np.concatenate([early, late])).max(axis=0)
            steady = [np.abs(np.sign(side).sum(axis=0)) == len(side) for side in (early, late)]
            # A column at rest that changes is a new label, or only the last digit of a reading.
            size = np.abs(values).max(axis=0)
            jumps = np.abs(across) > np.maximum(_JUMP_STEPS * usual, _JUMP_SHARE * size)
            turns = steady[0] & steady[1] & (early.sum(axis=0) * late.sum(axis=0) < 0)
            runs = np.abs(np.sign(steps).sum(axis=0)) == len(steps)
        full_windows = min(len(early), len(late)) == _WINDOW - 1
        if jumps.any() or (turns.any() and full_windows and (turns.sum() > 1 or not runs.any())):
            return False
        return True if runs.any() else None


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
        if stretch.start - 1 in finder.numbered_headings:
            own = Header(above[-1].cells, lines=frozenset({above[-1].line}))
        else:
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
        outside = np.array([*range(end, stretch.start), *stretch.dropped], np.int64)
        table.set_aside = [k for k in finder.lines_of_numbers(outside) if k not in header.lines]
        tables.append(table)
        end, width = stretch.stop, len(filled)
    if not tables:
        return [Table([], 0, above=_text_rows(grid.rows, 0, len(grid.rows)))]
    tables[-1].below = _text_rows(grid.rows, end, len(grid.rows))
    tables[-1].set_aside += finder.lines_of_numbers(np.arange(end, len(grid.rows)))
    return tables


def _text_rows(rows: TextRows, start: int, stop: int) -> list[TextRow]:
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
    if (kinds == NUMBER).all():
        return np.ones(width, bool), np.ones(width, bool)
    filled = (kinds != BLANK).any(axis=0)
    numbers, texts = (kinds == NUMBER).sum(axis=0), (kinds == WORDS).sum(axis=0)
    numeric = numbers > np.maximum(texts, len(rows) / 3)
    width = np.flatnonzero(filled).max(initial=0) + 1
    return filled[:width], numeric[:width]


def _take_in_first_rows(stretch: Stretch, finder: Finder, header: Header) -> None:
    """Damaged rows right above the first sound one belong to the table, unless settings."""
    rows, sound = finder.grid.rows, stretch.start
    while (row := stretch.start - 1) >= 0 and rows.lines[row] > max(header.lines, default=0):
        _, cells, text = rows[row]
        whole = NUMBER in finder.grid.row_kinds(row) and len(cells) == rows.widths[sound]
        if not header.lines:
            belongs = whole and finder.resembles(row, sound)
        elif re.fullmatch(r"[-=*_#~+`:\s,;|\[\]()]*", text):
            belongs = False
        else:
            belongs = finder.resembles(row, sound) or not re.search(r"[^\W\d]{2}", text)
            belongs = belongs or (whole and not finder.words.is_known(cells[0]))
        if not belongs or (finder.is_data[row] and not header.lines):
            return
        stretch.start = row


def _shed_first_rows(stretch: Stretch, rows: TextRows) -> list[TextRow]:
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
    runs = np.split(rows, np.searchsorted(rows, anchors, "right")) if anchors else [rows]
    bulks = [pa.concat_tables(grid.bulk[row]) for row in anchors]
    added = np.array([0, *accumulate(map(len, bulks))])

    def positions(chosen: Integers | list[int]) -> Integers:
        if not len(chosen):
            return no_rows()
        return np.searchsorted(rows, chosen) + added[np.searchsorted(anchors, chosen)]

    def lines() -> Integers:
        pieces = [grid.rows.lines[runs[0]]]
        for anchor, bulk, run in zip(anchors, bulks, runs[1:], strict=True):
            pieces += [grid.rows.lines[anchor] + 1 + np.arange(len(bulk)), grid.rows.lines[run]]
        return np.concatenate(pieces)

    names = _names(header, grid, rows, width)
    width = max(width, len(names), *(bulk.num_columns for bulk in bulks))
    odd = _misshapen(grid, rows, width)
    noted = rows[:_NOTED_ROWS]  # a row or two with a note at the side
    noted = np.setdiff1d(noted, odd) if len(odd) else noted
    width = max(width, min(int(grid.rows.widths[noted].max(initial=0)), width + _NOTED_COLUMNS))
    columns, guess_decimal = [], not text.decimal_given
    for index in range(width):
        pieces = [grid.rows.column(index, runs[0])]
        for bulk, run in zip(bulks, runs[1:], strict=True):
            inside = index < bulk.num_columns
            pieces += bulk[index].chunks if inside else [pa.nulls(len(bulk), pa.string())]
            pieces.append(grid.rows.column(index, run))
        heads = [x[index] if index < len(x) else "" for x in (names, header.units, header.groups)]
        name, unit, group = heads
        columns.append(Column(pieces, index + 1, name, unit, group, text.decimal, guess_decimal))
    skipped = positions(list(stretch.skipped)).tolist()
    return Table(
        columns,
        len(rows) + int(added[-1]),
        rows=lambda count: list(islice(grid.written(rows, text.decimal), count)),
        lines=lines,
        misshapen=dict(zip(positions(odd).tolist(), grid.rows.widths[odd].tolist(), strict=True)),
        breaks=positions(stretch.breaks),
        skipped=dict(zip(skipped, stretch.skipped.values(), strict=True)),
    )


def _names(header: Header, grid: Grid, rows: Integers, width: int) -> list[str]:
    """The header's names, placed with care where it has fewer than the rows have cells."""
    names = header.names
    if len(names) >= width or width > 64 or (not names and width <= 3):
        return names
    values = grid.rough_values(rows[:50], width)
    if 0 < len(names) == width - 1 and len(values) > 2 and (np.diff(values[:, 0]) == 1).all():
        return ["", *names]  # R writes no name over its row numbers
    text = "\n".join(grid.rows.texts.take(rows[:50]).to_pylist())
    if names:
        in_halves = "," in text and bool(np.isfinite(values[:, len(names)]).mean() > 0.5)
    else:
        in_halves = bool(re.search(r"\d,0\d", text))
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
        wider = grid.rows.widths[neighbour] > widths + (missing == BLANK)
        short &= (missing == NUMBER) | (usual & wider)
    beyond = grid.kinds_at(rows, width)
    return rows[(short & (widths < width)) | (beyond == NUMBER)]
