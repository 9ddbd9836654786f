"""Workbooks. Each sheet becomes tab-separated text, so that one reader serves both."""

import html
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pvjax.errors import InputError
from pvjax.io.parsing.cells import Rows, check_cells, sheets_to_read, to_rows
from pvjax.io.parsing.contents import Contents
from pvjax.io.parsing.dialect import Dialect, Text, open_text
from pvjax.io.parsing.native import process
from pvjax.io.sources import check_archive
from pvjax.io.text import printable, quoted

_XLSX_BARE_FORMULA = re.compile(rb"(?:</f>|<f [^<>]*/>)\s*(?:<v ?/>|<v></v>|</c>)")
_ODS_BARE_FORMULA = re.compile(
    rb'<table:table-cell(?![^<>]*office:(?:\w+-)?value(?:=|-type="string"))'
    rb'[^<>]*table:formula="(?:\w+:)?([^"]*)"'
)


def from_zip(content: bytes, dialect: Dialect) -> Contents:
    """An `.xlsx` or `.ods` file."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_archive(archive, len(content))
        names = archive.namelist()
        if any(name.endswith("workbook.xml") for name in names):
            parts = (archive.read(name) for name in names if re.search(r"sheets/[^/]*xml$", name))
            bare = any(b"<f" in part and _XLSX_BARE_FORMULA.search(part) for part in parts)
            sheets, formulas = _load_xlsx(content, dialect.sheet, bare)
        elif {"mimetype", "content.xml"} <= {*names} and b"spreadsheet" in archive.read("mimetype"):
            sheets = process.load("ods", content, dialect.sheet)
            written = _ODS_BARE_FORMULA.findall(archive.read("content.xml"))
            formulas = [quoted(html.unescape(x.decode(errors="replace"))) for x in written]
        else:
            raise InputError(
                "It is an archive inside an archive or an open file, or a document other than a "
                "workbook. Unpack it, or save it as .xlsx or CSV."
            )
    return Contents(_texts(sheets, dialect), without_values=_about(formulas))


def from_xls(content: bytes, dialect: Dialect) -> Contents:
    return Contents(_texts(process.load("xls", content, dialect.sheet), dialect))


def _texts(sheets: dict[str, Rows], dialect: Dialect) -> Iterator[Text]:
    """The sheets that hold anything."""
    for name, rows in sheets.items():
        width = max(map(len, rows), default=0)
        check_cells(len(rows) * width)
        if width == 1:  # text that was pasted in and never cut into columns
            lines, own = ["".join(row) for row in rows], dialect
        else:
            padded = (row + [""] * (width - len(row)) for row in rows)
            lines = ["\t".join(map(_quote, row)) for row in padded]
            own = replace(dialect, separator="\t")
        if any(map(any, rows[dialect.skip_lines :])):
            block = "\n".join([*lines, ""]).encode("utf-8", "replace")
            yield open_text(iter([block]), own, "workbook", name)


def _quote(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if '"' in cell or "\t" in cell else cell


def _load_xlsx(
    content: bytes, wanted: str | None, has_bare_formulas: bool
) -> tuple[dict[str, Rows], list[str]]:
    """The rows of each sheet, and the formulas that have no value."""
    import openpyxl  # slow to import, and seldom needed

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
            names = sheets_to_read(visible, wanted)
            sheets = {name: to_rows(_rows(book[name], values_only=True)) for name in names}
            if not has_bare_formulas:
                return sheets, []
            written = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            return sheets, [x for name in names for x in _bare_formulas(book[name], written[name])]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"The workbook is damaged: {printable(str(error))}.") from None


def _rows(sheet: Any, values_only: bool = False) -> Iterator[Any]:
    sheet.reset_dimensions()  # other programs state them wrongly
    return sheet.iter_rows(values_only=values_only)


def _bare_formulas(stored: Any, written: Any) -> Iterator[str]:
    for values, formulas in zip(_rows(stored), _rows(written), strict=True):
        for value, cell in zip(values, formulas, strict=True):
            # A formula whose value is an empty text has another type.
            if cell.data_type == "f" and value.value is None and value.data_type == "n":
                formula = quoted(getattr(cell.value, "text", cell.value))
                yield f"{formula} in cell {cell.coordinate} of sheet {quoted(stored.title)}"


def _about(formulas: list[str]) -> str:
    if not formulas:
        return ""
    return (
        f"no value is stored for {len(formulas):,} of the workbook's formulas, such as "
        f"{formulas[0]} (open it in a spreadsheet program, and save it again)"
    )
