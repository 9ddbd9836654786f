"""A text with its dialect worked out, read a block at a time."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from pvjax.errors import InputError
from pvjax.io.parsing import decoding
from pvjax.io.parsing.dialect import guess_decimal, guess_separator
from pvjax.io.parsing.rows import Rows, split_rows

EMPTY = "It is empty."

# A spreadsheet that opened the file with the wrong separator saves each line as one cell.
_WRAPPED = re.compile(rb'^"((?:[^"\n]|"")*)"[;,]*(?=\r?$)', re.MULTILINE)


@dataclass(frozen=True)
class Spelling:
    """What the user has said of how a file is written; None is left to be worked out."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip_lines: int = 0
    sheet: str | None = None


@dataclass(frozen=True)
class Text:
    """The rows at the head of a text, and the blocks after them, which can be read once."""

    head: Rows
    rest: Iterator[bytes]
    separator: str
    decimal: str
    decimal_given: bool
    origin: str  # the encoding, or the kind of file
    sheet: str = ""

    def parts(self) -> Iterator[Rows]:
        rows = self.head
        yield rows
        for block in self.rest:
            yield (rows := split_rows(block, self.separator, rows.next_line))


def open_text(blocks: Iterator[bytes], spelling: Spelling, origin: str, sheet: str = "") -> Text:
    first_line = 1
    for block in blocks:
        *skipped, head = block.split(b"\n", max(spelling.skip_lines + 1 - first_line, 0))
        first_line += len(skipped)
        if head.strip():
            break
        first_line += head.count(b"\n")
    else:
        raise InputError("Nothing follows the skipped lines." if spelling.skip_lines else EMPTY)

    if len(head) < decoding.HEAD_BYTES * 0.7:  # it may end before a first, very long, row
        head += next(blocks, b"")
    if head.startswith(b'"') or b'\n"' in head:
        wrapped = [line for line in _WRAPPED.findall(head) if re.search(rb"\d[,;\t]", line)]
        if len(wrapped) > max(3, 0.7 * head.count(b"\n")) and max(map(len, wrapped)) < 400:
            blocks = map(_unwrap, chain([head], blocks))
            head = next(blocks)
    separator = spelling.separator or guess_separator(head)
    rows = split_rows(head, separator, first_line)
    decimal = spelling.decimal or guess_decimal(rows)
    return Text(rows, blocks, separator, decimal, spelling.decimal is not None, origin, sheet)


def _unwrap(block: bytes) -> bytes:
    return _WRAPPED.sub(lambda line: line[1].replace(b'""', b'"'), block)
