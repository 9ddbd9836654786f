"""Tables that come with their types: DataFrames, Arrow and Parquet."""

import re
from collections.abc import Mapping
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pvjax.curves import UTC_OFFSET, varying_offsets
from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.parsing.arrays import is_list, is_text
from pvjax.io.parsing.table import Column, Table
from pvjax.io.portable import with_offsets
from pvjax.io.text import printable

INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")  # which is written back the same way
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def from_frame(frame: pd.DataFrame) -> Table:
    """A DataFrame's columns, and its index if that is named or holds times or fractions."""
    named = {}
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and values.dtype.kind == "M":
            name = "timestamp"
        if name not in frame.columns and (name is not None or values.dtype.kind == "f"):
            named[name or ""] = pd.Series(values)
    items = [*named.items(), *frame.items()]
    columns = [(name, to_arrow(values)) for name, values in items]
    # Arrow gives date-times of several offsets the zone of the first.
    times = (x for _, x in items if x.dtype == object and pd.api.types.infer_dtype(x) == "datetime")
    offsets = next((own for own in map(varying_offsets, times) if own is not None), None)
    if offsets is not None and UTC_OFFSET not in frame.columns:
        columns.append((UTC_OFFSET, to_arrow(offsets)))
    return typed_table(columns, len(frame))


def count_values(file: pq.ParquetFile) -> int:
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    return sum(g.column(k).num_values for g in groups for k in range(g.num_columns))


def from_parquet(stream: IO[bytes]) -> Table:
    try:
        file = pq.ParquetFile(stream)
        limits.check_values(count_values(file))
        return from_arrow(file.read())
    except (pa.ArrowException, UnicodeDecodeError) as error:
        raise InputError(f"The Parquet file is damaged: {printable(str(error))}") from None


def from_arrow(table: pa.Table) -> Table:
    """A table of Arrow, such as rows of a Parquet file."""
    table.validate(full=True)
    table, columns = with_offsets(table), []
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if name.startswith("__index_level_"):  # pandas' name for an index that has none
            if not pa.types.is_timestamp(cells.type):
                continue
            name = "timestamp"
        columns.append((name, cells.combine_chunks()))
    return typed_table(columns, len(table))


def with_partitions(table: Table, path: str) -> Table:
    """Add a column for each of the `key=value` folders in which a Parquet file lies."""
    values: dict[str, str] = {}
    for folder in reversed(path.split("/")[:-1]):
        key, mark, value = folder.partition("=")
        if not (key and mark):
            break
        values.setdefault(printable(unquote(key)), printable(unquote(value)))
    own = {column.name for column in table.columns}
    for name, text in reversed(values.items()):
        if name not in own:
            cell = pa.scalar(None if text in ("", _NULL_PARTITION) else text, pa.large_string())
            cells = pa.repeat(int(text) if INTEGER.fullmatch(text) else cell, table.size)
            table.columns.append(Column([cells], len(table.columns) + 1, name, typed=True))
    return table


def typed_table(
    columns: list[tuple[Any, pa.Array]],
    size: int,
    own_units: bool = True,
    units: Mapping[str, str] | None = None,
) -> Table:
    made: list[Column] = []
    for key, cells in columns:
        *groups, name = map(str, key if isinstance(key, tuple) else [key])
        if pa.types.is_dictionary(cells.type):
            cells = _plain(cells.dictionary).take(cells.indices)
        if is_list(cells) and pa.types.is_struct(cells.type.value_type):  # points as records
            counts = pc.list_value_length(cells).fill_null(0).to_numpy()
            offsets, points = np.concatenate([[0], np.cumsum(counts)]), cells.flatten()
            fields = zip(points.type, points.flatten(), strict=True)
            parts = [(f.name, pa.LargeListArray.from_arrays(offsets, x)) for f, x in fields]
        else:
            parts = [(name, cells)]
        for name, cells in parts:
            unit, group = units.get(name, "") if units else "", " ".join(groups)
            column = Column([_plain(cells)], len(made) + 1, name, unit, group, typed=True)
            column.own_units = own_units
            made.append(column)
    return Table(made, size, typed=True)


def _plain(cells: pa.Array) -> pa.Array:
    """Text and bytes in the types that all of Arrow's functions take."""
    if is_text(cells) or pa.types.is_null(cells.type) or pa.types.is_string_view(cells.type):
        return cells.cast(pa.large_string())
    return cells.cast(pa.large_binary()) if pa.types.is_binary_view(cells.type) else cells


def to_arrow(column: Any) -> pa.Array:
    """A column in Arrow; as text if it mixes kinds, so that only its odd cells are lost."""
    if getattr(column, "dtype", None) == np.dtype(object):
        kinds = set(map(type, np.asarray(column)))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):  # Arrow ignores the masks
            column = pd.Series(list(map(_unmasked, column)), dtype=object)
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        try:  # lists, Series and arrays of several types
            cells = pa.array([_as_list(x) for x in column], pa.large_list(pa.float64()))
        except (OverflowError, TypeError, ValueError):
            cells = pa.array(list(map(_as_text, column)), pa.large_string())
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _unmasked(value: Any) -> Any:
    if not isinstance(value, np.ma.MaskedArray):
        return value
    if value.ndim == 1 and value.dtype.kind in "iuf":
        return np.ma.filled(value.astype(np.float64), np.nan)
    return value.tolist()  # with None for what is masked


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
