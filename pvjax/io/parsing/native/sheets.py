"""Workbooks in the formats `.xls` and `.ods`, through calamine."""

import io

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from pvjax.errors import InputError
from pvjax.io.parsing.cells import Rows, check_cells, sheets_to_read, to_rows
from pvjax.io.parsing.native.values import Allowance


def read_sheets(content: bytes, wanted: str | None) -> dict[str, Rows]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except PasswordError:
        raise InputError("It is encrypted. Save it without a password, as .xlsx or CSV.") from None
    visible = {
        sheet.name: sheet.visible == SheetVisibleEnum.Visible
        for sheet in book.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }
    sheets, allowance = {}, Allowance(len(content))
    for name in sheets_to_read(visible, wanted):
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        check_cells(cells := (last_row + 1) * (last_column + 1))
        allowance.spend(cells)  # a few bytes can repeat a cell over the whole sheet
        rows = sheet.to_python(skip_empty_area=False)
        allowance.spend(sum(len(x) for row in rows for x in row if isinstance(x, str)))
        sheets[name] = to_rows(list(map(_as_shown, row)) for row in rows)
    return sheets


def _as_shown(value: object) -> object:
    """These formats have no integers, and a spreadsheet shows 7.0 as 7."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
