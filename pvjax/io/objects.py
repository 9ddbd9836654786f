"""Sources in Python other than paths: tables of pandas, Polars, Arrow and xarray; open files."""

import gzip
import io
import os
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.options import Options
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.frames import from_arrow, from_frame
from pvjax.io.parsing.labelled import from_xarray
from pvjax.io.parsing.members import QuantityOf
from pvjax.io.parsing.table import Table
from pvjax.io.sources import UNREADABLE, File, cannot_read
from pvjax.io.text import printable


def is_table(source: Any) -> bool:
    """Told without importing Polars or xarray."""
    return isinstance(source, pd.DataFrame) or _is_xarray(source) or _is_arrow(source)


def is_open_file(source: Any) -> bool:
    return not isinstance(source, os.PathLike) and callable(getattr(source, "read", None))


def tables_of(source: Any, quantity_of: QuantityOf) -> Iterable[Text | Table]:
    if isinstance(source, pd.DataFrame):
        return [from_frame(source)]
    if _is_xarray(source):
        return from_xarray(source, quantity_of)
    try:
        return [from_arrow(_as_arrow(source))]
    except pa.ArrowException as error:
        raise InputError(f"The table cannot be read: {printable(str(error))}") from None


def as_frame(source: Any) -> Any:
    """A table of Polars or Arrow as one of pandas. Anything else stays as it is."""
    if isinstance(source, pd.DataFrame) or not _is_arrow(source):
        return source
    return _as_arrow(source).to_pandas()


def as_file(stream: Any, options: Options) -> tuple[File, Options]:
    """The rest of an open file, which stays open, and the options for reading that."""
    given = getattr(stream, "name", None)
    path = Path(given if isinstance(given, str | os.PathLike) and given else "file").absolute()
    name = printable(path.name)
    try:
        content = stream.read()
        if isinstance(content, str):
            content = content.encode("utf-8", "replace")
            options = replace(options, encoding="utf-8")
        elif content[:2] == b"\x1f\x8b":
            packed = len(content)
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(
                limits.most_unpacked(packed) + 1
            )
            limits.check_unpacked(len(content), packed)
    except UnicodeDecodeError as error:
        raise InputError(f"{name}: It is not {error.encoding} text. Open it with 'rb'.") from None
    except (ValueError, *UNREADABLE) as error:
        reason = str(error) if isinstance(error, InputError) else cannot_read(error)
        raise InputError(f"{name}: {reason}") from None
    return File(name, path, partial(io.BytesIO, content), True, len(content)), options


def _as_arrow(source: Any) -> pa.Table:
    return pa.table(source.collect() if _is_lazy(source) else source)


def _from(source: Any, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(source).__mro__)


def _is_xarray(source: Any) -> bool:
    return _from(source, "xarray") and hasattr(source, "coords")


def _is_lazy(source: Any) -> bool:
    return _from(source, "polars") and hasattr(type(source), "collect")


def _is_arrow(source: Any) -> bool:
    """A single column, which may be of paths, has neither columns nor a schema."""
    kind = type(source)
    has_columns = hasattr(kind, "columns") or hasattr(kind, "schema")
    return _is_lazy(source) or (hasattr(kind, "__arrow_c_stream__") and has_columns)
