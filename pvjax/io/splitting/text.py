"""Pieces of a text: the lines above its first curve, and then a run of whole curves."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any, Self

import numpy as np
import pyarrow.compute as pc

from pvjax.errors import InputError
from pvjax.io.layouts.detection import find_curves
from pvjax.io.options import Options
from pvjax.io.parsing import decoding
from pvjax.io.parsing.arrays import as_mask
from pvjax.io.parsing.dialect import Dialect, Text, open_text
from pvjax.io.parsing.documents import open_document
from pvjax.io.parsing.rows import split_rows
from pvjax.io.sources import File, is_packed, position
from pvjax.io.splitting.piece import Bookmark, Head, Piece

_MARGIN = 4  # rows on each side of a cut that must be alike
_BLOCK = 2**20


def cut(file: File, stream: IO[bytes], options: Options, step: int) -> Iterator[Piece]:
    """Pieces of about `step` bytes. The file is one piece if no cut is safe."""
    ahead = max(step // 16, 2**14)  # what must follow a cut, so that no piece is too small to judge
    top = stream.read(max(ahead, 2 * decoding.HEAD_BYTES))
    stream.seek(0)
    if not (probed := _probe(top, options)):
        yield Piece.whole(file)
        return
    head, keys, ragged = probed
    keep = is_packed(stream)
    start = end = len(stream.read(len(head.lines)))
    blocks, lines, skipped, done = [head.lines], 0, 0, 0
    while True:
        wanted = start + step - end
        if not (block := stream.read(min(wanted, _BLOCK) if wanted > 0 else ahead)):
            break
        if wanted <= 0 and len(block) == ahead and (at := _split_point(block, head, keys, ragged)):
            content = b"".join([*blocks, block[:at]]) if keep else None
            size = min(position(stream), file.size) - done
            yield Piece(file, end + at - start, size, (start, end + at), head, skipped, content)
            start = end = end + at
            skipped, done = skipped + lines + _count_lines(block[:at]), done + size
            blocks, lines, block = [head.lines], 0, block[at:]
        end, lines = end + len(block), lines + _count_lines(block)
        keep = keep and end - start < 4 * step
        blocks = [*blocks, block] if keep else []
    if start == len(head.lines):
        yield Piece.whole(file, end)
    else:
        content = b"".join(blocks) if keep else None
        yield Piece(file, end - start, file.size - done, (start, end), head, skipped, content)


def open_piece(piece: Piece, options: Options, bookmark: Bookmark) -> Text:
    assert piece.head
    if piece.content:
        stream: Any = io.BytesIO(piece.content)
    else:
        stream = bookmark.take(piece, _TextCursor)
        stream.before = piece.head.lines
    encoding = piece.head.dialect.encoding or ""
    text = open_text(decoding.line_blocks(stream, encoding), piece.head.dialect, encoding)
    rows, shift = text.head, piece.lines_skipped
    lines = np.where(rows.lines > piece.head.lines.count(b"\n"), rows.lines + shift, rows.lines)
    rows = replace(rows, lines=lines, next_line=rows.next_line + shift)
    return replace(text, head=rows, decimal_given=options.decimal is not None)


class _TextCursor:
    """Reads as the bytes `before`, and then the span that was last taken."""

    def __init__(self, file: File) -> None:
        self._stream, self._left, self.before = file.open(), 0, b""

    def take(self, start: int, stop: int) -> Self:
        self._stream.seek(start)
        self._left = stop - start
        return self

    def read(self, size: int) -> bytes:
        before, self.before = self.before[:size], self.before[size:]
        wanted = min(size - len(before), self._left)
        if len(content := self._stream.read(wanted)) < wanted:
            raise EOFError
        self._left -= wanted
        return before + content

    def close(self) -> None:
        self._stream.close()


def _probe(top: bytes, options: Options) -> tuple[Head, list[int], bool] | None:
    """From a file's first lines: its head, its key columns, and whether its rows are ragged."""
    top = top[: top.rfind(b"\n", 0, 2 * decoding.HEAD_BYTES) + 1 or None]
    try:
        text = next(iter(open_document(io.BytesIO(top), options.dialect)))
        if not isinstance(text, Text) or text.origin == "workbook":
            return None
        raws = find_curves([text], options)
    except InputError:
        return None
    wide = codecs.lookup(text.origin).name.startswith(("utf-16", "utf-32"))
    split_points = raws[0].split_points if len(raws) == 1 else None
    lone_returns = top.count(b"\r") != top.count(b"\r\n")
    if wide or lone_returns or not (split_points and split_points.first_line()):
        return None
    body = top.split(b"\n", split_points.first_line() - 1)[-1]
    dialect = Dialect(text.origin, text.separator, text.decimal, options.skip_lines)

    head = Head(top[: len(top) - len(body)], dialect)
    return head, [key.position - 1 for key in split_points.keys], split_points.ragged


def _split_point(block: bytes, head: Head, keys: list[int], ragged: bool) -> int:
    """Where in `block` a curve starts, amid rows that are alike; 0 if nowhere."""
    for window in (block[: 2**16], block):
        ends = np.flatnonzero(np.frombuffer(window, np.uint8) == ord("\n")) + 1
        if len(ends) <= 2 * _MARGIN:
            continue
        lines = window[ends[0] : ends[-1]]
        if any(line.count(b'"') % 2 for line in lines.split(b"\n")):
            return 0  # a newline may stand inside a cell
        rows = split_rows(lines.decode("latin-1").encode(), head.dialect.separator or "")
        everything = np.arange(len(rows))
        # Each entry is of the gap between two rows.
        alike = (np.diff(rows.lines) == 1) & (ragged | (np.diff(rows.widths) == 0))
        changes = np.zeros(len(alike), bool)
        for cells in (rows.column(key, everything) for key in keys):
            changes |= as_mask(pc.not_equal(cells[1:], cells[:-1]))
            alike &= as_mask(pc.binary_length(cells))[1:]
        if len(alike) >= 2 * _MARGIN - 1:
            around = np.ones(2 * _MARGIN - 1)
            safe = np.convolve(alike, around, "same") == len(around)
            if keys:
                safe &= changes & (np.convolve(changes, around, "same") == 1)
            if safe.any():
                return int(ends[rows.lines[safe.argmax() + 1] - 1])
    return 0


def _count_lines(block: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
