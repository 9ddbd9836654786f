"""A file's bytes to texts or typed tables, by what the bytes are and not by the file's name.

An Excel sheet becomes tab-separated text, so that one reader serves both.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any

from pvjax.errors import InputError, unknown
from pvjax.io import limits
from pvjax.io.parsing.decoding import HEAD_BYTES, guess_encoding, line_blocks
from pvjax.io.parsing.dialect import Dialect, Text, open_text
from pvjax.io.parsing.frames import from_json, from_parquet
from pvjax.io.parsing.table import Table
from pvjax.io.sources import check_archive
from pvjax.io.text import printable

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


def open_document(stream: IO[bytes], dialect: Dialect) -> Iterable[Text | Table]:
    """Each sheet of a workbook, or else the one text or table that the file is."""
    head = stream.read(HEAD_BYTES)
    stream.seek(0)
    for signature, what in _FOREIGN.items():
        if re.match(signature, head):
            raise InputError(f"It is {what}.")
    if head.startswith(b"PAR1"):
        return [from_parquet(stream)]
    if head.startswith(b"PK\x03\x04"):
        return _read_sheets(stream.read(), dialect)
    encoding = dialect.encoding or guess_encoding(head)
    start = head[:20_000].decode(encoding, "replace")
    # Some instruments put one line of JSON above a plain table.
    if _JSON.match(start) and not _PLAIN_ROW.search(start):
        return [from_json(stream.read().decode(encoding, "replace").lstrip("\ufeff"))]
    return [open_text(line_blocks(stream, encoding), dialect, encoding)]


def _read_sheets(content: bytes, dialect: Dialect) -> Iterator[Text]:
    """The sheets that hold anything. Hidden ones are left out unless asked for by name."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive, len(content))
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise InputError(
                "It is an archive inside an archive, or a document other than an .xlsx workbook. "
                "Unpack it, or save it as .xlsx or CSV."
            )
    for name, rows in _load(content, dialect.sheet).items():
        width = max(map(len, rows), default=0)
        _check_cells(len(rows) * width)
        if width == 1:  # text that was pasted in and never cut into columns
            lines, own = ["".join(row) for row in rows], dialect
        else:
            padded = (row + [""] * (width - len(row)) for row in rows)
            lines = ["\t".join(map(_quote, row)) for row in padded]
            own = replace(dialect, separator="\t")
        if any(map(any, rows[dialect.skip_lines :])):
            block = "\n".join([*lines, ""]).encode("utf-8", "replace")
            yield open_text(iter([block]), own, "workbook", name)


def _load(content: bytes, wanted: str | None) -> dict[str, list[list[str]]]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            if wanted is not None and wanted not in book.sheetnames:
                raise unknown("sheet", wanted, map(printable, book.sheetnames))
            return {
                sheet.title: _rows(sheet)
                for sheet in book.worksheets
                if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible")
            }
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"The workbook is damaged: {printable(str(error))}.") from None


def _rows(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # other programs state them wrongly
    rows, cells = [], 0
    for values in sheet.iter_rows(values_only=True):
        cells += len(values) + 8  # an empty row has a cost too
        _check_cells(cells)
        row = list(map(_as_text, values))
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    return rows


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return re.sub(r"[\r\n]+", " ", value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)


def _quote(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if '"' in cell or "\t" in cell else cell


def _check_cells(count: int) -> None:
    if count > limits.SHEET_CELLS:
        raise limits.LimitError(
            f"A sheet spans more than the limit of {limits.SHEET_CELLS:,} cells. Save it as CSV."
        )
