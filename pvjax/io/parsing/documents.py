"""A file's bytes to texts or typed tables, by what the bytes are and not by the file's name."""

import re
from collections.abc import Iterable
from typing import IO

from pvjax.errors import InputError
from pvjax.io.parsing.decoding import HEAD_BYTES, guess_encoding, line_blocks
from pvjax.io.parsing.dialect import Dialect, Text, open_text
from pvjax.io.parsing.frames import from_parquet, with_partitions
from pvjax.io.parsing.json_tables import from_json, from_json_rows
from pvjax.io.parsing.members import QuantityOf
from pvjax.io.parsing.native import process
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.trees import from_tree
from pvjax.io.parsing.workbooks import from_xls, from_zip

_FOREIGN = {
    rb"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|(?s:.{257})ustar": (
        "an archive other than zip or gzip. Unpack it"
    ),
    rb"%PDF|TDSm|\x93NUMPY": "in a binary format. Export it as text or Parquet",
    rb"(?i:(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html))": "XML or HTML. Export it as text or .xlsx",
}
_CONTAINERS = re.compile(
    rb"(?P<parquet>PAR1)|(?P<zip>PK\x03\x04)|(?P<xls>\xd0\xcf\x11\xe0)"
    rb"|(?P<matlab7>MATLAB 7\.3 MAT)|(?P<matlab5>MATLAB 5\.0 MAT|.{124}(?:\0\x01IM|\x01\0MI))"
    rb"|(?P<hdf5>(?:|.{512}|.{1024}|.{2048}|.{4096})\x89HDF)"  # after a block of the user's own
    rb"|(?P<rows>(?:\xef\xbb\xbf)?\s*\[\s*\[)",
    re.DOTALL,
)
_JSON = re.compile(r'\ufeff?(\s*(//|```).*\n)*\s*\[?\s*\{\s*"')
_PLAIN_ROW = re.compile(r"\}\s*\n([^][{}\n]*\n)+?[-+.\deE]+[ \t,;]+[-+.\d][^][{}\n]*\n")


def container_of(head: bytes) -> str | None:
    """The kind of container that a file's first bytes show. Text is none."""
    return match.lastgroup if (match := _CONTAINERS.match(head)) else None


def open_document(
    stream: IO[bytes], dialect: Dialect, quantity_of: QuantityOf = lambda name: None, path: str = ""
) -> Iterable[Text | Table]:
    """The sheets of a workbook, the tables that arrays make, or the one text or table of a file.

    Args:
        quantity_of: What a name stands for. It says which arrays belong together.
        path: Where the file lies, since folders can hold columns of a Parquet file.
    """
    head = stream.read(HEAD_BYTES)
    stream.seek(0)
    for signature, what in _FOREIGN.items():
        if re.match(signature, head):
            raise InputError(f"It is {what}.")
    match container_of(head):
        case "parquet":
            return [with_partitions(from_parquet(stream), path)]
        case "zip":
            return from_zip(stream.read(), dialect)
        case "xls":
            return from_xls(stream.read(), dialect)
        case "hdf5" | "matlab5" | "matlab7" as kind:
            return from_tree(process.load(kind, stream.read()), quantity_of)
        case "rows":
            if parts := from_json_rows(stream.read(), quantity_of):
                return parts
            stream.seek(0)
    encoding = dialect.encoding or guess_encoding(head)
    start = head[:20_000].decode(encoding, "replace")
    # Some instruments put one line of JSON above a plain table.
    if _JSON.match(start) and not _PLAIN_ROW.search(start):
        return from_json(stream.read().decode(encoding, "replace").lstrip("\ufeff"), quantity_of)
    return [open_text(line_blocks(stream, encoding), dialect, encoding)]
