"""Tables to Parquet or CSV, and back."""

from __future__ import annotations

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from pvjax.curves import parse_times
from pvjax.errors import InputError
from pvjax.io.sources import cannot_read
from pvjax.io.text import printable

FORMAT_VERSION = 1

_SUFFIXES = (".parquet", ".pq", ".csv")
_PACKAGES = ("pvjax", "jax", "jaxlib", "optax", "numpy", "pandas", "pyarrow")
_TEXT_COLUMNS = ("source", "curve_id", "device_id", "status", "message", "flags")
# A spreadsheet runs such text. Apostrophes count too, so that adding one can be undone.
_FORMULA = r"'*\s*[-+=@\uff0b\uff0d\uff1d\uff20]"


def write(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Save a table as Parquet or CSV, by the suffix of `path`.

    The file appears whole or not at all. Parquet also keeps `table.attrs["pvjax"]`, with the
    format's and the packages' versions.
    """
    path = Path(path).expanduser()
    check_destination(path)
    try:
        with replacing(path) as draft:
            (_write_csv if path.suffix.lower() == ".csv" else _write_parquet)(table, draft)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def check_destination(path: str | os.PathLike[str]) -> None:
    """Raise now the `InputError` that `write` would raise after a long fit."""
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file, such as {path / 'fits.parquet'}.")
        if path.suffix.lower() not in _SUFFIXES:
            raise InputError(f"Cannot tell the format of {path}. End it in .parquet or .csv.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is read-only, or not a regular file.")
        _new_draft(path.resolve()).unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def read_fits(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A table that `write` saved. Its metadata is in `attrs["pvjax"]`; CSV has none."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            parquet = file.read(4) == b"PAR1"
        return _read_parquet(path) if parquet else _read_csv(path)
    except InputError:
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{path}: {cannot_read(error)}") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A new file that takes the place of `path` if the block succeeds, and is removed if not."""
    path = path.resolve()  # write through a link, not over it
    draft = _new_draft(path)
    try:
        if path.exists():
            shutil.copymode(path, draft)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _new_draft(path: Path) -> Path:
    draft = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.part")
    draft.touch(exist_ok=False)  # unlike a temporary file, this follows the user's umask
    return draft


def to_arrow(column: pd.Series) -> pa.Array:
    """A column in Arrow; as text if it mixes kinds, as one joined from several files may."""
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    about = table.attrs.get("pvjax", {}) | {
        "format_version": FORMAT_VERSION,
        "versions": _versions(),
    }
    table = table.rename(columns=str)
    table.attrs = {}
    for name in table.columns[table.dtypes == np.dtype(object)]:
        if pa.types.is_string(to_arrow(table[name]).type):
            table[name] = table[name].astype("string")
    arrow = pa.Table.from_pandas(table, preserve_index=False)
    stored = arrow.schema.metadata | {b"pvjax": json.dumps(_plain(about), allow_nan=False)}
    pq.write_table(arrow.replace_schema_metadata(stored), path)


def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and np.isfinite(value):
        return value
    return value if value is None or isinstance(value, int | str) else str(value)


def _read_parquet(path: Path) -> pd.DataFrame:
    with pq.ParquetFile(path) as file:
        about = json.loads((file.schema_arrow.metadata or {}).get(b"pvjax", b"{}"))
        version = about.get("format_version", FORMAT_VERSION) if isinstance(about, dict) else None
        if not isinstance(version, int) or version > FORMAT_VERSION:
            raise InputError(
                f"{path} is in format {version!r}, and this pvjax reads formats up to "
                f"{FORMAT_VERSION}. Upgrade pvjax."
            )
        table = file.read().to_pandas()
    table.attrs = {"pvjax": about}
    return table


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    table = table.rename(columns=lambda name: _inert(str(name)))
    for name, column in table.items():
        if column.dtype.kind not in "biufcmM":
            table[name] = column.astype(object).map(_inert, na_action="ignore")
    table.to_csv(path, index=False, encoding="utf-8", lineterminator="\n")


def _inert(value: Any) -> Any:
    if isinstance(value, np.ndarray | list | tuple):
        return json.dumps(_plain(value))  # `str` would abridge a long array
    if not isinstance(value, str):
        return value
    return "'" * bool(re.match(_FORMULA, value)) + printable(value)


def _read_csv(path: Path) -> pd.DataFrame:
    as_text = dict.fromkeys((*_TEXT_COLUMNS, "timestamp"), pa.string())
    options = csv.ConvertOptions(column_types=as_text, null_values=[""], strings_can_be_null=True)
    arrow = csv.read_csv(path, convert_options=options)
    fields = [
        field.with_type(pa.string() if field.name in as_text else pa.float64())
        if pa.types.is_null(field.type)
        else field
        for field in arrow.schema
    ]
    table = arrow.cast(pa.schema(fields)).to_pandas(
        types_mapper={pa.string(): pd.StringDtype()}.get
    )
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
