"""A quick way through a block of ragged rows that has no quotes, spaces or odd line endings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pvjax.io import limits
from pvjax.io.parsing.numbers import Floats, Integers, Mask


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
