"""Tables as CSV that is safe to open in a spreadsheet, and back."""

import json
import re
from collections.abc import Iterable
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pvjax.curves import UTC_OFFSET, parse_times, varying_offsets
from pvjax.errors import InputError
from pvjax.io.result_tables import (
    TEXT_COLUMNS,
    ZERO_PADDED,
    holds_numbers,
    is_measured,
    is_result,
    is_total,
    own_name,
    read_saved_again,
    respelled,
    with_written_offsets,
)
from pvjax.io.sources import UNREADABLE, cannot_read
from pvjax.io.text import FORMULA, plain, printable
from pvjax.schema.flags import STATUSES

_ROWS_AT_ONCE = 2**14
_MOST_TITLES = 20  # rows above the headings


def write_csv(template: pd.DataFrame, parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write the rows of all `parts`. Times are written as finely as those of `template` need."""
    with path.open("wb") as file:
        file.write(_lines([pa.array([_cell(str(name))]) for name in template.columns]))
        for part in parts:
            for first in range(0, len(part), _ROWS_AT_ONCE):
                rows = part.iloc[first : first + _ROWS_AT_ONCE]
                pairs = zip(rows.items(), template.items(), strict=True)
                file.write(_lines([_cells(column, like) for (_, column), (_, like) in pairs]))


def telling_times(column: pd.Series) -> list[int]:
    """The rows that show how finely pandas writes times without a zone; it does so all alike."""
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "mM"):
        return []
    values, known = column.to_numpy(), column.notna().to_numpy()
    for unit in ("us", "ms", "s", "D"):
        if (finer := known & (values != values.astype(f"{column.dtype.kind}8[{unit}]"))).any():
            return [int(finer.argmax())]
    return []


def _lines(columns: list[pa.Array]) -> pa.Buffer | bytes:
    if not columns:
        return b"\n"
    blank = '""' if len(columns) == 1 else ""  # an empty line is no row
    *others, last = (column.cast(pa.string()).fill_null(blank) for column in columns)
    lines = pc.binary_join_element_wise(*others, pc.binary_join_element_wise(last, "\n", ""), ",")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()]


def _cells(column: pd.Series, like: pd.Series) -> pa.Array:
    """A column's text, with null for nothing."""
    kind = column.dtype.kind
    if kind in "iu":
        return pa.chunked_array([pa.array(column)]).combine_chunks().cast(pa.string())
    if kind == "f":
        exact = getattr(column.dtype, "numpy_dtype", column.dtype)
        return _floats(column.to_numpy(exact, na_value=np.nan))
    if kind in "mM":
        telling = like.iloc[telling_times(like)]
        texts = (pd.concat([telling, column]) if len(telling) else column).astype(str)
        return pa.array(texts.to_numpy(object)[len(telling) :], mask=column.isna().to_numpy())
    if column.dtype == np.dtype(object):
        cells = column.map(_cell, na_action="ignore").to_numpy(object)
        return pa.array(cells, pa.string(), from_pandas=True)
    codes, distinct = pd.factorize(column)
    texts = pa.array([_cell(value) for value in distinct], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def _floats(values: np.ndarray) -> pa.Array:
    """As pandas writes them. Arrow is ten times as fast, and differs only in the ranges below."""
    if values.dtype != np.float64:
        return pa.array(values.astype(str), pa.string(), mask=np.isnan(values))
    texts, size = pa.array(values, from_pandas=True).cast(pa.string()), np.abs(values)
    if (whole := (size < 1e10) & (values == np.trunc(values))).any():
        texts = pc.if_else(whole, pc.binary_join_element_wise(texts, ".0", ""), texts)
    if (other := ((size >= 1e-9) & (size < 1e-4)) | ((size >= 1e10) & (size < 1e16))).any():
        texts = pc.replace_with_mask(texts, other, pa.array(map(repr, values[other].tolist())))
    return texts


def _cell(value: Any) -> str | None:
    if isinstance(value, np.ndarray | list | tuple):
        text = json.dumps(plain(value))  # `str` would abridge a long array
    elif isinstance(value, str):
        text = printable(f"'{value}" if re.match(FORMULA, value) else value)
    else:
        text = str(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text or None


def read_csv(path: Path) -> pd.DataFrame:
    """A table that `write_csv` wrote, even if a spreadsheet has since saved it in its own way."""
    if (table := _read_as_written(path)) is None:
        try:
            with path.open("rb") as stream:
                table = read_saved_again(stream)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except UNREADABLE as error:
            raise InputError(f"{path}: {cannot_read(error)}") from None
    apostrophe = f"^'({FORMULA})"
    table = table.rename(columns=lambda name: re.sub(apostrophe, r"\1", name))
    for name, column in table.items():
        if isinstance(column.dtype, pd.StringDtype):
            table[name] = column.str.replace(re.compile(apostrophe), r"\1", regex=True)
    for name in table.columns.intersection(["message", "flags"]):
        table[name] = table[name].fillna("")
    if "curve_id" in table and table["curve_id"].str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        table["curve_id"] = table["curve_id"].astype("Int64" if table["curve_id"].hasnans else int)
    if "cells_in_series" in table:
        table["cells_in_series"] = table["cells_in_series"].convert_dtypes()
    table.attrs = {"pvjax": {}}
    return table


def _read_as_written(path: Path) -> pd.DataFrame | None:
    """The table, if the file is still as pvjax writes them, which Arrow reads many times faster."""
    with path.open("rb") as file:
        if b"\0" in (start := file.readline(2**20)):  # UTF-16, or a workbook
            return None
    try:
        with csv.open_csv(path, convert_options=_as_text([])) as reader:
            first = reader.schema
        if not _has_own_headings(first.names):
            return None
        # Arrow would make 7 of `007`, so the user's columns of digits are typed afterwards.
        digits = [f.name for f in first if f.type in (pa.int64(), pa.null())]
        digits = [name for name in digits if not own_name(name) and first.names.count(name) == 1]
        arrow = csv.read_csv(path, convert_options=_as_text(digits))
        for name in digits:
            arrow = arrow.set_column(first.get_field_index(name), name, _typed(arrow[name]))
        if not _has_own_cells(arrow):
            return None
        fields = [f.with_type(pa.float64()) if f.type == pa.null() else f for f in arrow.schema]
        if b"\r" in start and is_result(first.names):  # a spreadsheet writes 25.0 as 25
            fields = [f.with_type(pa.float64()) if is_measured(f.name) else f for f in fields]
        table = arrow.cast(pa.schema(fields))
        table = table.to_pandas(types_mapper={pa.string(): pd.StringDtype()}.get)
        if "timestamp" in table:
            written = table["timestamp"]
            table["timestamp"] = parse_times(written)
            if UTC_OFFSET in table:  # which is empty in rows from before an append
                table = with_written_offsets(table, varying_offsets(written))
    except ValueError:  # Arrow's, a heading's that is not UTF-8, or that of a local date
        return None
    return table


def _as_text(others: list[str]) -> csv.ConvertOptions:
    types = dict.fromkeys((*TEXT_COLUMNS, "timestamp", *others), pa.string())
    return csv.ConvertOptions(column_types=types, null_values=[""], strings_can_be_null=True)


def _typed(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Text in the type that Arrow's reader gives it, unless it has a name such as `007`."""
    if pc.any(pc.match_substring_regex(cells, ZERO_PADDED)).as_py():
        return cells
    if cells.null_count == len(cells):
        return pa.chunked_array([pa.nulls(len(cells))])
    csv.write_csv(pa.table({"cells": cells}), text := pa.BufferOutputStream())
    parsing = csv.ParseOptions(ignore_empty_lines=False)
    return csv.read_csv(text.getvalue(), None, parsing, _as_text([]))["cells"]


def _has_own_headings(names: list[str]) -> bool:
    uncut = not is_result(names) and any(re.search(r"[;\t|]", name) for name in names[:1])
    padded = names.count("") > 1 or (is_result(names) and not names[-1])
    return not (uncut or padded) and respelled(names) == names


def _has_own_cells(arrow: pa.Table) -> bool:
    """Whether there is no sign of a title, another encoding, a word for nothing, or a total."""
    if pa.binary() in arrow.schema.types:
        return False
    if not is_result(arrow.column_names):
        rows = zip(*(column[:_MOST_TITLES].to_pylist() for column in arrow.columns), strict=True)
        return not any(is_result(re.split(r"[;\t|]", ";".join(map(str, row)))) for row in rows)
    named = dict(zip(arrow.column_names, arrow.columns, strict=True))
    for cells in (cells for name, cells in named.items() if holds_numbers(name)):
        if cells.type not in (pa.float64(), pa.int64(), pa.null()):
            return False
        if cells.type == pa.float64() and pc.any(pc.is_nan(cells)).as_py():
            return False
    if "status" in named:
        statuses = pc.unique(named["status"]).drop_null().to_pylist()
        if any(x not in STATUSES and x.strip().lower() in STATUSES for x in statuses):
            return False
        arrow = arrow.filter(pc.invert(pc.is_in(named["status"], pa.array(STATUSES))))
        if statuses and "curve_id" in named and arrow["curve_id"].null_count:
            return False
    blank = reduce(pc.and_, map(pc.is_null, arrow.columns))
    labels = (cells.combine_chunks() for cells in arrow.columns[:3] if cells.type == pa.string())
    return not (pc.any(blank).as_py() or any(is_total(cells).any() for cells in labels))
