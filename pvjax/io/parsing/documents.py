"""A file's bytes to texts or typed tables, by what the bytes are and not by the file's name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import IO

from pvjax.errors import InputError
from pvjax.io.parsing.decoding import HEAD_BYTES, guess_encoding, line_blocks
from pvjax.io.parsing.frames import from_json, from_parquet
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.text_file import Spelling, Text, open_text
from pvjax.io.parsing.workbook import read_sheets

_FOREIGN = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    rb"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar": (
        "an archive other than zip or gzip. Unpack it"
    ),
    rb"\x89HDF|MATLAB \d|%PDF|TDSm|\x93NUMPY": "in a binary format. Export it as text or Parquet",
    rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html))": "XML or HTML. Export it as text or .xlsx",
}
_JSON = re.compile(r'\ufeff?(\s*(//|```).*\n)*\s*\[?\s*\{\s*"')
_PLAIN_ROW = re.compile(r"\}\s*\n([^][{}\n]*\n)+?[-+.\deE]+[ \t,;]+[-+.\d][^][{}\n]*\n")


def open_document(stream: IO[bytes], spelling: Spelling) -> Iterator[Text | Table]:
    """Each sheet of a workbook, or else the one text or table that the file is."""
    head = stream.read(HEAD_BYTES)
    stream.seek(0)
    for signature, what in _FOREIGN.items():
        if re.match(signature, head):
            raise InputError(f"It is {what}.")
    if head.startswith(b"PAR1"):
        yield from_parquet(stream)
        return
    if head.startswith(b"PK\x03\x04"):
        yield from read_sheets(stream.read(), spelling)
        return
    encoding = spelling.encoding or guess_encoding(head)
    start = head[:20_000].decode(encoding, "replace")
    # Some instruments put one line of JSON above a plain table.
    if _JSON.match(start) and not _PLAIN_ROW.search(start):
        yield from_json(stream.read().decode(encoding, "replace").lstrip("\ufeff"))
    else:
        yield open_text(line_blocks(stream, encoding), spelling, encoding)
