"""The cells of a workbook's sheets as text, whichever library has read them."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from pvjax.errors import unknown
from pvjax.io import limits
from pvjax.io.text import printable

Rows: TypeAlias = list[list[str]]


def sheets_to_read(visible: Mapping[str, bool], wanted: str | None) -> list[str]:
    """Hidden sheets are left out unless asked for by name."""
    if wanted is not None and wanted not in visible:
        raise unknown("sheet", wanted, map(printable, visible))
    return [name for name in visible if name == wanted or (wanted is None and visible[name])]


def to_rows(sheet: Iterable[Sequence[Any]]) -> Rows:
    rows, cells = [], 0
    for values in sheet:
        cells += len(values) + 8  # an empty row has a cost too
        check_cells(cells)
        row = list(map(_as_text, values))
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    return rows


def check_cells(count: int) -> None:
    if count > limits.SHEET_CELLS:
        raise limits.LimitError(
            f"A sheet spans more than the limit of {limits.SHEET_CELLS:,} cells. Save it as CSV."
        )


def _as_text(value: Any) -> str:
    if isinstance(value, str):  # in the one spelling that `decoding` gives to a text file
        return unicodedata.normalize("NFC", re.sub(r"[\r\n]+|\xa0", " ", value))
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value)
