"""Tables that come with their types: DataFrames, Parquet and JSON."""

import json
import re
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.parsing.arrays import is_list, is_text
from pvjax.io.parsing.table import Column, Table
from pvjax.io.text import printable


def from_frame(frame: pd.DataFrame) -> Table:
    """A DataFrame's columns, and its index if that is named or holds times or fractions."""
    named = {}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and values.dtype.kind == "M":
            name = "timestamp"
        if name not in frame.columns and (name is not None or values.dtype.kind == "f"):
            named[name or ""] = pd.Series(values)
    columns = [(name, _to_arrow(values)) for name, values in (*named.items(), *frame.items())]
    return _table(columns, len(frame))


def count_values(file: pq.ParquetFile) -> int:
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    return sum(g.column(k).num_values for g in groups for k in range(g.num_columns))


def from_parquet(stream: IO[bytes]) -> Table:
    try:
        file = pq.ParquetFile(stream)
        if 8 * (values := count_values(file)) > limits.UNPACKED_BYTES:
            raise limits.LimitError(
                f"It holds {values:,} values, past the limit of "
                f"{limits.UNPACKED_BYTES // 2**30} GiB. Split it."
            )
        return from_arrow(file.read())
    except (pa.ArrowException, UnicodeDecodeError) as error:
        raise InputError(f"The Parquet file is damaged: {printable(str(error))}") from None


def from_arrow(table: pa.Table) -> Table:
    """Rows of a Parquet file."""
    table.validate(full=True)
    columns = []
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if name.startswith("__index_level_"):  # pandas' name for an index that has none
            if not pa.types.is_timestamp(cells.type):
                continue
            name = "timestamp"
        columns.append((name, cells.combine_chunks()))
    return _table(columns, len(table))


def from_json(content: str) -> Table:
    """A list of records, one record a line, or an object of columns."""
    content = re.sub(r"(?m)^(//|```).*", "", content)
    lines: list[int] = []
    broken: dict[int, int] = {}
    try:
        try:
            value = json.loads(content)
        except json.JSONDecodeError as error:
            value, lines, broken = _json_lines(content)
            if len(value) < 2 or 2 * len(broken) >= len(value):
                raise error from None
        while isinstance(value, dict):  # an envelope around the records
            inner = [item for item in value.values() if _is_records(item)]
            if len(inner) != 1:
                break
            shared = {k: v for k, v in value.items() if not isinstance(v, list | dict)}
            value = [shared | record for record in inner[0]]
        if not (isinstance(value, dict) or _is_records(value)):
            raise ValueError("it holds neither records nor columns")
        table = from_frame(pd.json_normalize(value, sep=" "))
    except (ValueError, RecursionError) as error:
        raise InputError(f"It starts as JSON, but: {printable(str(error))}.") from None
    if lines:
        table.lines, table.misshapen = partial(np.array, lines), broken
    return table


def _json_lines(content: str) -> tuple[list[Any], list[int], dict[int, int]]:
    records: list[Any] = []
    lines, broken = [], {}
    for line, text in enumerate(re.split(r"\r\n?|\n", content), 1):
        if text.lstrip().startswith("{"):
            lines.append(line)
            try:
                records.append(json.loads(text.rstrip().removesuffix(",")))
            except ValueError:
                broken[len(records)] = 0
                records.append({})
    return records, lines, broken


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _table(columns: list[tuple[Any, pa.Array]], size: int) -> Table:
    made: list[Column] = []
    for key, cells in columns:
        *groups, name = map(str, key if isinstance(key, tuple) else [key])
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if is_list(cells) and pa.types.is_struct(cells.type.value_type):  # points as records
            counts = pc.list_value_length(cells).fill_null(0).to_numpy()
            offsets, points = np.concatenate([[0], np.cumsum(counts)]), cells.flatten()
            fields = zip(points.type, points.flatten(), strict=True)
            parts = [(f.name, pa.LargeListArray.from_arrays(offsets, x)) for f, x in fields]
        else:
            parts = [(name, cells)]
        for name, cells in parts:
            if is_text(cells) or pa.types.is_null(cells.type):
                cells = cells.cast(pa.large_string())
            made.append(Column([cells], len(made) + 1, name, group=" ".join(groups), typed=True))
    return Table(made, size, typed=True)


def _to_arrow(column: pd.Series) -> pa.Array:
    """A column in Arrow; as text if it mixes kinds, so that only its odd cells are lost."""
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        try:  # lists, Series and arrays of several types
            cells = pa.array([_as_list(x) for x in column], pa.large_list(pa.float64()))
        except (TypeError, ValueError):
            cells = pa.array(list(map(_as_text, column)), pa.large_string())
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _as_list(value: Any) -> np.ndarray | None:
    if np.ndim(value) == 1:
        return np.asarray(value, np.float64)
    if pd.isna(value) is not True:
        raise TypeError
    return None


def _as_text(value: Any) -> str | None:
    if pd.api.types.is_list_like(value) and getattr(value, "ndim", 1):
        return f"[{', '.join(map(str, value))}]"
    return None if pd.isna(value) else str(value)
