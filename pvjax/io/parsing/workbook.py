"""Excel sheets as tab-separated text, so that one reader serves both."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pvjax.errors import InputError, unknown
from pvjax.io import limits
from pvjax.io.parsing.text_file import Spelling, Text, open_text
from pvjax.io.sources import check_archive
from pvjax.io.text import printable


def read_sheets(content: bytes, spelling: Spelling) -> Iterator[Text]:
    """The sheets that hold anything. Hidden ones are left out unless asked for by name."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive, len(content))
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise InputError(
                "It is an archive inside an archive, or a document other than an .xlsx workbook. "
                "Unpack it, or save it as .xlsx or CSV."
            )
    for name, rows in _load(content, spelling.sheet).items():
        width = max(map(len, rows), default=0)
        if len(rows) * width > limits.SHEET_CELLS:
            raise _too_many_cells()
        if width == 1:  # text that was pasted in and never cut into columns
            lines, own = ["".join(row) for row in rows], spelling
        else:
            lines = [
                "\t".join(map(_quote, row)) + "\t" * (width - max(len(row), 1)) for row in rows
            ]
            own = replace(spelling, separator="\t")
        if any(map(any, rows[spelling.skip_lines :])):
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
        if (cells := cells + len(values) + 8) > limits.SHEET_CELLS:
            raise _too_many_cells()
        row = list(map(_spell, values))
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    return rows


def _spell(value: Any) -> str:
    if isinstance(value, str):
        return re.sub(r"[\r\n]+", " ", value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)


def _quote(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if '"' in cell or "\t" in cell else cell


def _too_many_cells() -> limits.LimitError:
    return limits.LimitError(
        f"A sheet spans more than the limit of {limits.SHEET_CELLS:,} cells. Save it as CSV."
    )
