"""A block of lines cut into cells: by `split_rows`, or quicker by `split_plain` where it can."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvjax.io import limits
from pvjax.io.parsing.arrays import Floats, Integers, Mask, lengths, matches, only, take

SPACES = " "  # as a separator: any run of spaces and tabs

_ASCII_PADDING = " \t\r\n\0\x1a\x0c"
_PADDING = _ASCII_PADDING + "\xa0\ufeff\u200b\u3000"
_MOST_LINES_A_CELL = 5000
_TOP_ROWS = 12


class TextRow(NamedTuple):
    line: int
    cells: list[str]
    text: str


@dataclass(frozen=True)
class TextRows:
    """Ragged rows of trimmed cells. Blank rows are left out; `lines` keeps the numbering."""

    cells: pa.Array
    offsets: Integers  # row k is cells[offsets[k]:offsets[k + 1]]
    lines: Integers
    texts: pa.Array  # each row as it was written
    next_line: int

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, k: int) -> TextRow:
        if 0 <= k < len(self._top):
            return self._top[k]
        cells = self.cells[self.offsets[k] : self.offsets[k + 1]].to_pylist()
        return TextRow(int(self.lines[k]), cells, self.texts[k].as_py())

    @cached_property
    def _top(self) -> list[TextRow]:
        """The first rows, which every layout looks at."""
        offsets = self.offsets[: _TOP_ROWS + 1].tolist()
        cells, texts = self.cells[: offsets[-1]].to_pylist(), self.texts[:_TOP_ROWS].to_pylist()
        own = [cells[a:b] for a, b in pairwise(offsets)]
        return list(map(TextRow, self.lines[:_TOP_ROWS].tolist(), own, texts))

    @cached_property
    def widths(self) -> Integers:
        return self.offsets[1:] - self.offsets[:-1]

    def column(self, index: int | Integers, rows: Integers) -> pa.Array:
        """One cell of each of `rows`; null where a row is too short."""
        places, short = self.offsets[rows] + index, self.widths[rows] <= index
        return take(self.cells, pa.array(places, mask=short) if short.any() else places)

    def filled_widths(self) -> Integers:
        """Each row's width without the empty cells at its end."""
        filled = lengths(self.cells) > 0
        if filled[self.offsets[1:] - 1].all():
            return self.widths
        places = np.concatenate([[-1], np.flatnonzero(filled)])
        last = places[np.searchsorted(places, self.offsets[1:]) - 1]
        return np.maximum(last + 1 - self.offsets[:-1], 0)

    @staticmethod
    def join(parts: list[TextRows]) -> TextRows:
        if len(parts) == 1:
            return parts[0]
        return TextRows(
            pa.concat_arrays([part.cells for part in parts]),
            np.concatenate([[0], np.cumsum(np.concatenate([part.widths for part in parts]))]),
            np.concatenate([part.lines for part in parts]),
            pa.concat_arrays([part.texts for part in parts]),
            parts[-1].next_line,
        )


def split_rows(block: bytes, separator: str, first_line: int = 1) -> TextRows:
    """The rows of a block of UTF-8 that ends with a newline."""
    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")) + 1
    starts = pa.py_buffer(np.concatenate([[0], ends]))
    texts = pa.Array.from_buffers(pa.large_string(), len(ends), [None, starts, pa.py_buffer(block)])
    is_ascii = block.isascii()
    trim, padding = (pc.ascii_trim, _ASCII_PADDING) if is_ascii else (pc.utf8_trim, _PADDING)
    texts = trim(texts, padding.replace("\t", "") if separator == "\t" else padding)
    quotes = b'"' in block
    if quotes and (pc.count_substring(texts, '"').to_numpy() % 2).any():
        texts = pa.array(_join_open_quotes(texts.to_pylist(), separator), pa.large_string())
    filled = lengths(pc.ascii_ltrim(texts, f'{separator}" \t\n\f\r')) > 0
    kept = filled.nonzero()[0]
    lines, texts = first_line + kept, texts if len(kept) == len(texts) else take(texts, kept)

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
    if len(cells) > limits.COLUMNS and (too_wide := np.diff(offsets) > limits.COLUMNS).any():
        raise limits.LimitError(
            f"Line {lines[too_wide][0]} has more than the limit of {limits.COLUMNS:,} cells. "
            "Write one point a line."
        )
    if b" " in block or (separator != "\t" and b"\t" in block) or not is_ascii:
        cells = trim(cells, padding)
    return TextRows(cells, offsets, lines, texts, first_line + len(ends))


def split_line(text: str, separator: str) -> list[str]:
    """The cells that `split_rows` makes of one of its `texts`."""
    if '"' in text:
        cells = _split_quoted(text, separator)
    else:
        cells = text.split(None if separator == SPACES else separator)
    return [cell.strip(_PADDING) for cell in cells]


def _split_quoted(text: str, separator: str) -> list[str]:
    """The cells of one line, in which quotes protect separators."""
    if separator == SPACES:
        text = text.replace("\t", " ")
    if len(text) < csv.field_size_limit() and "\r" not in text:
        return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    mark = re.escape(separator)  # `csv` has a limit that belongs to the whole process
    cells = re.findall(rf' *(?:"((?:[^"]+|"")*+)" *|([^{mark}]*))(?:{mark}|$)', text)
    return [quoted.replace('""', '"') or bare for quoted, bare in cells[:-1]]


def blank_out(rows: TextRows, places: Integers) -> pa.Array:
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


@dataclass(frozen=True)
class PlainCells:
    """Cell `k` is the bytes `edges[2 * k]:edges[2 * k + 1]` of `content`, and is never copied."""

    content: pa.Buffer
    edges: NDArray[np.int32]
    starts: Integers  # the first cell of each row
    widths: Integers

    def numbers(self, but: Integers) -> Floats | None:
        """Every cell's number, with NaN for blanks and `but`; None if another cell is no number."""
        # Arrow wants cells end to end, so the separators stand between them as nulls.
        valid = (self.edges[1::2] > self.edges[:-1:2]).astype("<u2")
        valid[but] = 0
        cells = self._strings(pa.py_buffer(np.packbits(valid.view(np.uint8), bitorder="little")))
        try:
            parsed = pc.cast(cells, pa.float64())
        except pa.ArrowInvalid:
            return None
        values = np.frombuffer(parsed.buffers()[1], np.float64, len(cells))[::2]
        values = values if values.flags.writeable else values.copy()
        values[valid == 0] = np.nan
        return values

    def texts(self, cells: Integers) -> pa.Array:
        return self._strings(None).take(2 * cells).cast(pa.large_string())

    def are_blank(self, cells: Integers) -> Mask:
        return self.edges[2 * cells] == self.edges[2 * cells + 1]

    def mask(self, starts: Integers, counts: Integers) -> Mask:
        """True for `counts` cells from each of `starts`, which is quicker than their positions."""
        ends = np.column_stack([starts, starts + counts]).ravel()
        runs = np.diff(ends, prepend=0, append=len(self.edges) // 2)
        return np.repeat(np.arange(len(runs)) % 2 == 1, runs)

    def _strings(self, valid: pa.Buffer | None) -> pa.Array:
        buffers = [valid, pa.py_buffer(self.edges), self.content]
        return pa.Array.from_buffers(pa.string(), len(self.edges) - 1, buffers)


def split_plain(block: bytes, separator: str) -> PlainCells | None:
    """The cells of a block that ends with a newline, or None if it needs `split_rows`."""
    if not block or b'"' in block or b" " in block:
        return None
    codes = np.frombuffer(block, np.int8)  # signed, so that all but ASCII counts as a control
    breaks = codes < ord(" ")
    controls = np.flatnonzero(breaks)
    ending = b"\r\n" if block.endswith(b"\r\n") else b"\n"
    newlines = controls[len(ending) - 1 :: len(ending)]
    if codes[controls].tobytes() != ending * len(newlines):
        return None
    if (newlines - controls[:: len(ending)] != len(ending) - 1).any():
        return None
    breaks |= codes == ord(separator)
    ends = np.flatnonzero(breaks)
    edges = np.empty(2 * len(ends) + 1, np.int32)
    edges[0], edges[1::2] = 0, ends
    np.add(edges[1::2], 1, out=edges[2::2])
    stops = np.searchsorted(ends, newlines) + 1
    starts = np.append(0, stops[:-1])
    widths = stops - starts - (len(ending) - 1)  # a return and a newline enclose an empty cell
    if widths.max() > limits.COLUMNS:
        return None
    return PlainCells(pa.py_buffer(block), edges, starts, widths)
