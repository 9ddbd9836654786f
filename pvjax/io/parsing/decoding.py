"""Bytes in any encoding to blocks of whole UTF-8 lines."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from typing import IO

from pvjax.errors import InputError
from pvjax.io import limits

HEAD_BYTES = 2**17
BLOCK_BYTES = 2**22

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = ("cp1252", "cp932", "gb18030", "cp949", "cp1251", "mac_roman", "cp850")
# What the few letters beyond ASCII usually spell in a file of measurements.
_TELLING = re.compile(
    r"[µμ][AVW]\b|m²|°[CF]|℃|电[压流]|電[圧壓流]|温度|전[압류]|(?i:напряжение|\bток\b)"  # noqa: RUF001
)
_CONTROLS = bytes([*range(0x09), *range(0x0E, 0x1A)])
_LONGEST_QUOTE = 2**20


def guess_encoding(head: bytes) -> str:
    """The encoding of a file that starts with `head`."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # In UTF-16 without a mark, most high bytes are zero and few low bytes are.
    even, odd = head[:2000:2], head[1:2000:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    text = head.decode("utf-8", "replace")
    faults = text[:-1].count("\ufffd") - head.count("\ufffd".encode())
    if faults <= 0 or len(re.findall(r"[^\x00-\x7f]", text)) > 2 * faults:
        return "utf-8"
    # Statistical detectors need prose, which these files lack.
    return max(_LEGACY, key=lambda name: len(_TELLING.findall(head.decode(name, "replace"))))


def line_blocks(stream: IO[bytes], encoding: str) -> Iterator[bytes]:
    """The text as UTF-8, a small block first. Each ends with a line, outside any quoted cell."""
    rest, lone_returns = b"", None
    for chunk in _chunks(stream, encoding):
        if lone_returns is None:
            chunk = chunk.removeprefix(codecs.BOM_UTF8)
            _check_text(chunk)
        if not lone_returns and (lone_returns is None or b"\n" not in chunk):
            lone_returns = bool(re.search(rb"\r[^\r\n]", chunk))
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, -1) if lone_returns else -1) + 1
        if len(rest) + (max(chunk.find(b"\n"), 0) if end else len(chunk)) > limits.LINE_BYTES:
            raise limits.LimitError(
                f"A line is longer than the limit of {limits.LINE_BYTES // 2**20} MiB. "
                "Check that this is a text file, or write one point a line."
            )
        if not end:
            rest += chunk
            continue
        block, rest = b"".join((rest, memoryview(chunk)[:end])), chunk[end:]
        if lone_returns:
            block = _newlines(block)
        if (end := _outside_quotes(block)) < len(block):
            block, rest = block[:end], block[end:] + rest
        yield _valid(block)
    if rest:
        yield _valid(_newlines(rest) + b"\n")


def _chunks(stream: IO[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    native = codecs.lookup(encoding).name == "utf-8"
    size = HEAD_BYTES
    while chunk := stream.read(size):
        last = len(chunk) < size
        if not native:
            chunk = decoder.decode(chunk, last).encode("utf-8", "replace")
        unended = last and not chunk.endswith(b"\n")
        yield chunk + b"\n" if unended else chunk  # so that a small file is one block
        size = BLOCK_BYTES


def _check_text(head: bytes) -> None:
    start = head[:4096].rstrip(b"\0\n")  # a logger that loses power leaves zeros at the end
    # Text has a few control characters at most: 8, or one byte in twenty.
    controls = len(start) - len(start.translate(None, _CONTROLS))
    if controls > max(8, 0.05 * len(start)) and b"\0" * 16 not in start[64:]:
        raise InputError(
            "It is neither text nor a format that pvjax knows. Export it as text, "
            "a workbook (.xlsx) or Parquet."
        )


def _newlines(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _outside_quotes(block: bytes) -> int:
    """The end of the last line that leaves no quoted cell open, if there is one nearby."""
    end = len(block)
    open_quote = b'"' in block and block.count(b'"') % 2
    while open_quote:
        start = block.rfind(b"\n", 0, end - 1) + 1
        if start == 0 or len(block) - start > _LONGEST_QUOTE:
            return len(block)
        open_quote ^= block.count(b'"', start, end) % 2
        end = start
    return end


def _valid(block: bytes) -> bytes:
    """`block` in one spelling. Any byte that is not UTF-8 is Latin-1, as pasted text often is."""
    if block.isascii():
        return block
    text = block.decode("utf-8", "surrogateescape")
    text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)
    return unicodedata.normalize("NFC", text.replace("\xa0", " ")).encode()
