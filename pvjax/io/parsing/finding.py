"""Where in a grid the tables are: stretches of numbers between titles, headers and footers."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow.compute as pc

from pvjax.io.parsing.grid import ABSENT, BLANK, NUMBER, SERIES, WORDS, Grid
from pvjax.io.parsing.headers import Vocabulary
from pvjax.io.parsing.numbers import Integers, Mask, as_mask
from pvjax.io.parsing.rows import Row

_REMARK = re.compile(r"(?:#+|%+|//|!|;)\s*[\w\s(\[].*|[-=*_#~+`\s,;|]{3,}")
TOTAL = re.compile(
    r"(?i)(grand |sub)?(total|sum|summe|mean|average|avg|median|min|max|std)\w{0,4}:?"
)
_WORDY = re.compile(r"[#%/*\[(<\-= ]*[^\W\d].*|\d+ [^\W\d]{3}.*")
_WINDOW = 4  # rows on each side that show whether numbers carry on across some text


@dataclass
class Stretch:
    """The rows of one table."""

    start: int
    stop: int
    dropped: list[int] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)
    skipped: dict[int, Row] = field(default_factory=dict)


@dataclass(frozen=True)
class Finder:
    grid: Grid
    words: Vocabulary

    def stretches(self) -> list[Stretch]:
        edges = np.flatnonzero(np.diff(self.is_data, prepend=False, append=False)).tolist()
        found: list[Stretch] = []
        for start, stop in zip(edges[::2], edges[1::2], strict=True):
            if found and self._bridge(found[-1], start, stop):
                found[-1].stop = stop
            else:
                found.append(Stretch(start, stop))
        if found:
            ends = [stretch.start for stretch in found[1:]] + [len(self.grid.rows)]
            for stretch, end in zip(found, ends, strict=True):
                self._settle_end(stretch, end)
        return found

    @cached_property
    def is_data(self) -> Mask:
        """Rows of several numbers or a list, unless a name stands where their neighbours count."""
        grid, rows = self.grid, np.arange(len(self.grid.rows))
        numbers = grid.count(NUMBER)
        data = (numbers >= 1) & (numbers + grid.count(ABSENT) >= 2)
        named = np.flatnonzero(data & (grid.kinds_at(rows, self._leads) == WORDS))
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
        starts = self.grid.rows.offsets[:-1]
        filled = np.append(np.flatnonzero(self.grid.kinds != BLANK), len(self.grid.kinds))
        return np.minimum(
            filled[np.searchsorted(filled, starts)] - starts, self.grid.rows.widths - 1
        )

    def resembles(self, row: int, data_row: int) -> bool:
        """Whether a row with too few numbers starts as a row of data does."""
        lead = int(self._leads[row])
        own, model = self.grid.rows[row].cells, self.grid.rows[data_row].cells
        if lead >= len(model) or (lead and self.grid.row_kinds(row)[lead] == WORDS):
            return False
        if self.grid.row_kinds(row)[lead] in (NUMBER, ABSENT):
            return not _REMARK.fullmatch(self.grid.rows[row].text) and not (
                self.grid.row_kinds(row)[lead + 1 :].tolist().count(WORDS) > 1
                and self.grid.row_kinds(data_row).tolist().count(WORDS) == 0
            )
        if self.grid.row_kinds(data_row)[lead] == WORDS and own[lead]:
            digitless = [re.sub(r"\d+", "0", cells[lead]) for cells in (own, model)]
            whole = len(own) == len(model) and NUMBER in self.grid.row_kinds(row)
            whole = whole and not own[lead].endswith(":")
            if digitless[1].startswith(digitless[0]) or (whole and not self._is_heading(row)):
                return not self._is_heading(row) or own[lead] == model[lead]
        return bool(re.match(r"[-+]?\.?\d", own[lead])) and not _WORDY.fullmatch(own[lead])

    def _bridge(self, stretch: Stretch, start: int, stop: int) -> bool:
        """Whether the table goes on at `start`, noting what the rows in between are if so."""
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
            if not TOTAL.fullmatch(row.cells[self._leads[stretch.stop - 1]]):
                break
            stretch.stop -= 1
            end = stretch.stop
        last = stretch.stop - 1
        while stretch.stop < end and self.resembles(stretch.stop, last):
            stretch.stop += 1
        if stretch.stop < end and rows.lines[stretch.stop] == rows.lines[stretch.stop - 1] + 1:
            row = rows[stretch.stop]
            lead = row.cells[self._leads[stretch.stop]]
            explained = self._is_heading(stretch.stop) or TOTAL.fullmatch(lead)
            if explained or _REMARK.fullmatch(row.text):
                return
            if not _WORDY.fullmatch(lead) and end == len(rows):
                stretch.stop += 1
            elif len(row.cells) == rows.widths[last] and NUMBER in self.grid.row_kinds(
                stretch.stop
            ):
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
            steps = np.diff(values[:, np.isfinite(values).all(axis=0)], axis=0)
            gap = len(before) - 1
            early, across, late = steps[:gap], steps[gap], steps[gap + 1 :]
            usual = np.abs(np.concatenate([early, late])).max(axis=0)
            steady = [np.abs(np.sign(side).sum(axis=0)) == len(side) for side in (early, late)]
            # A column at rest that changes is a new label, or only the last digit of a reading.
            size = np.abs(values[:, np.isfinite(values).all(axis=0)]).max(axis=0)
            jumps = np.abs(across) > np.maximum(5 * usual, 0.02 * size)
            turns = steady[0] & steady[1] & (early.sum(axis=0) * late.sum(axis=0) < 0)
            runs = np.abs(np.sign(steps).sum(axis=0)) == len(steps)
        if jumps.any() or (
            turns.any()
            and min(len(early), len(late)) == _WINDOW - 1
            and (turns.sum() > 1 or not runs.any())
        ):
            return False
        return True if runs.any() else None
