"""A block of lines cut into cells."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvjax.io import limits
from pvjax.io.parsing.numbers import Integers, as_mask, matches, only

SPACES = " "  # as a separator: any run of spaces and tabs

_PADDING = " \t\r\n\0\x1a\x0c\xa0\ufeff\u200b\u3000"
_MOST_LINES_A_CELL = 5000


class Row(NamedTuple):
    line: int
    cells: list[str]
    text: str


@dataclass(frozen=True)
class Rows:
    """Ragged rows of trimmed cells. Blank rows are left out; `lines` keeps the numbering."""

    cells: pa.Array
    offsets: Integers  # row k is cells[offsets[k]:offsets[k + 1]]
    lines: Integers
    texts: pa.Array  # each row as it was written
    next_line: int

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, k: int) -> Row:
        cells = self.cells[self.offsets[k] : self.offsets[k + 1]].to_pylist()
        return Row(int(self.lines[k]), cells, self.texts[k].as_py())

    @cached_property
    def widths(self) -> Integers:
        return np.diff(self.offsets)

    def column(self, index: int | Integers, rows: Integers) -> pa.Array:
        """One cell of each of `rows`; null where a row is too short."""
        return self.cells.take(
            pa.array(self.offsets[rows] + index, mask=self.widths[rows] <= index)
        )

    def filled_widths(self) -> Integers:
        """Each row's width without the empty cells at its end."""
        filled = as_mask(pc.binary_length(self.cells))
        if filled[self.offsets[1:] - 1].all():
            return self.widths
        places = np.concatenate([[-1], np.flatnonzero(filled)])
        last = places[np.searchsorted(places, self.offsets[1:]) - 1]
        return np.maximum(last + 1 - self.offsets[:-1], 0)

    @staticmethod
    def join(parts: list[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        return Rows(
            pa.concat_arrays([part.cells for part in parts]),
            np.concatenate([[0], np.cumsum(np.concatenate([part.widths for part in parts]))]),
            np.concatenate([part.lines for part in parts]),
            pa.concat_arrays([part.texts for part in parts]),
            parts[-1].next_line,
        )


def split_rows(block: bytes, separator: str, first_line: int = 1) -> Rows:
    """The rows of a block of UTF-8 that ends with a newline."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    starts = pa.py_buffer(np.concatenate([[0], ends]))
    texts = pa.Array.from_buffers(pa.large_string(), len(ends), [None, starts, pa.py_buffer(block)])
    texts = pc.utf8_trim(texts, _PADDING.replace("\t", "") if separator == "\t" else _PADDING)
    quotes = b'"' in block
    if quotes and (pc.count_substring(texts, '"').to_numpy() % 2).any():
        texts = pa.array(_join_open_quotes(texts.to_pylist(), separator), pa.large_string())
    filled = matches(texts, f'[^{re.escape(separator)}\\s"]')
    lines = first_line + np.flatnonzero(filled)
    texts = texts if filled.all() else texts.filter(filled)

    if separator == SPACES:
        lists = pc.utf8_split_whitespace(texts, max_splits=limits.COLUMNS)
    else:
        lists = pc.split_pattern(texts, separator, max_splits=limits.COLUMNS)
    if quotes:
        again = np.flatnonzero(matches(texts, '"'))
        cut = [_split_quoted(text, separator) for text in texts.take(again).to_pylist()]
        order = np.arange(len(lists))
        order[again] = len(lists) + np.arange(len(again))
        lists = pa.concat_arrays([lists, pa.array(cut, lists.type)]).take(order)
    cells, offsets = lists.flatten(), lists.offsets.to_numpy().astype(np.int64)
    if (too_wide := np.diff(offsets) > limits.COLUMNS).any():
        raise limits.LimitError(
            f"Line {lines[too_wide][0]} has more than the limit of {limits.COLUMNS:,} cells. "
            "Write one point a line."
        )
    if b" " in block or (separator != "\t" and b"\t" in block) or not block.isascii():
        cells = pc.utf8_trim(cells, _PADDING)
    return Rows(cells, offsets, lines, texts, first_line + len(ends))


def _split_quoted(text: str, separator: str) -> list[str]:
    """The cells of one line, in which quotes protect separators."""
    if separator == SPACES:
        text = text.replace("\t", " ")
    if len(text) < csv.field_size_limit() and "\r" not in text:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    mark = re.escape(separator)  # `csv` has a limit that belongs to the whole process
    cells = re.findall(rf' *(?:"((?:[^"]+|"")*+)" *|([^{mark}]*))(?:{mark}|$)', text)
    return [quoted.replace('""', '"') or bare for quoted, bare in cells[:-1]]


def blank_out(rows: Rows, places: Integers) -> pa.Array:
    """The cells of `rows`, with null at `places`."""
    keep = np.ones(len(rows.cells), bool)
    keep[places] = False
    return only(rows.cells, keep)


def _join_open_quotes(texts: list[str], separator: str) -> list[str]:
    """Put a quoted cell that runs over several lines on its first, and blank the others.

    A quote that is not closed as a cell should be is a garbled line, and swallows nothing.
    """
    mark = re.escape(separator)
    opens = re.compile(rf'(?:^|{mark}) *"[^"]*(?:""[^"]*)*$')
    closes = re.compile(rf'^[^"]*(?:""[^"]*)*(?<![{mark}])" *(?:{mark}|$)')
    odd = [k for k, text in enumerate(texts) if text.count('"') % 2]
    for start in odd:
        end = start
        while texts[start].count('"') % 2 and opens.search(texts[start]):
            following = range(end + 1, min(end + _MOST_LINES_A_CELL, len(texts)))
            stop = next((k for k in following if '"' in texts[k]), None)
            if stop is None or not closes.match(texts[stop]):
                break
            texts[start] = " ".join([texts[start], *texts[end + 1 : stop + 1]])
            texts[end + 1 : stop + 1] = [""] * (stop - end)
            end = stop
    return texts
