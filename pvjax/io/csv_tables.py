"""Tables as CSV that is safe to open in a spreadsheet, and back."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from pvjax.curves import parse_times
from pvjax.io.text import plain, printable
from pvjax.schema.columns import IDENTITY

_TEXT_COLUMNS = (*IDENTITY, "status", "message", "flags")
# A spreadsheet runs such text. Apostrophes count too, so that adding one can be undone.
_FORMULA = r"'*\s*[-+=@\uff0b\uff0d\uff1d\uff20]"
_ROWS_AT_ONCE = 2**14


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
        text = printable(f"'{value}" if re.match(_FORMULA, value) else value)
    else:
        text = str(value)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text or None


def read_csv(path: Path) -> pd.DataFrame:
    as_text = dict.fromkeys((*_TEXT_COLUMNS, "timestamp"), pa.string())
    options = csv.ConvertOptions(column_types=as_text, null_values=[""], strings_can_be_null=True)
    arrow = csv.read_csv(path, convert_options=options)
    fields = [f.with_type(pa.float64()) if pa.types.is_null(f.type) else f for f in arrow.schema]
    arrow = arrow.cast(pa.schema(fields))
    table = arrow.to_pandas(types_mapper={pa.string(): pd.StringDtype()}.get)
    apostrophe = f"^'({_FORMULA})"
    table = table.rename(columns=lambda name: re.sub(apostrophe, r"\1", name))
    for name, column in table.items():
        if isinstance(column.dtype, pd.StringDtype):
            table[name] = column.str.replace(re.compile(apostrophe), r"\1", regex=True)
    for name in table.columns.intersection(["message", "flags"]):
        table[name] = table[name].fillna("")
    if "curve_id" in table and table["curve_id"].str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        table["curve_id"] = table["curve_id"].astype("Int64" if table["curve_id"].hasnans else int)
    if "timestamp" in table:
        table["timestamp"] = parse_times(table["timestamp"])
    if "cells_in_series" in table:
        table["cells_in_series"] = table["cells_in_series"].convert_dtypes()
    table.attrs = {"pvjax": {}}
    return table
