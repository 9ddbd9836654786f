"""Tables to Parquet or CSV, and back."""

import json
import os
import secrets
import shutil
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pvjax.errors import InputError
from pvjax.io.csv_tables import read_csv, write_csv
from pvjax.io.sources import cannot_read, home_expanded
from pvjax.io.text import plain
from pvjax.schema.tables import metadata_of

FORMAT_VERSION = 1

_SUFFIXES = (".parquet", ".csv", ".pq")
_PACKAGES = ("pvjax", "jax", "jaxlib", "optax", "numpy", "pandas", "pyarrow")
_LABEL = "pvjax_job"


def write(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Save a table as Parquet or CSV. The file appears whole or not at all.

    Parquet keeps the columns' types and `table.attrs["pvjax"]`, with the versions of the format and
    of the packages. CSV keeps only the values, and is safe to open in a spreadsheet.

    Args:
        table: Any DataFrame, such as a table of fits. Its index is not saved.
        path: The file, whose name ends in `.parquet`, `.pq` or `.csv`. An existing one is replaced.

    Raises:
        InputError: The suffix is unknown, or the file cannot be written.

    Examples:
        >>> pvjax.write(pd.DataFrame({"curve_id": ["a"], "p_mp": [310.5]}), "fits.csv")
        >>> pd.read_csv("fits.csv")
          curve_id   p_mp
        0        a  310.5
    """
    path = check_destination(path)
    with writing(path) as draft:
        write_parts(table, [table], draft, is_csv(path))


def write_parts(
    template: pd.DataFrame,
    parts: Iterable[pd.DataFrame],
    path: Path,
    as_csv: bool,
    types: Mapping[str, pa.DataType] | None = None,
    label: str = "",
) -> None:
    """Write one table that comes in parts, with the columns, types and `attrs` of `template`.

    `types` are those of the columns of objects, where the template's rows do not show them all.
    Parquet keeps a `label` beside its metadata, which `read_label` returns.
    """
    if as_csv:
        write_csv(template, parts, path)
        return
    about = metadata_of(template) | {"format_version": FORMAT_VERSION, "versions": _versions()}
    texts = {name: "string" for name, kind in (types or {}).items() if pa.types.is_string(kind)}
    others = {name: kind for name, kind in (types or {}).items() if name not in texts}
    first = to_table(template.astype(texts) if texts else template)
    fields = [field.with_type(others.get(field.name, field.type)) for field in first.schema]
    stored = first.schema.metadata | {b"pvjax": json.dumps(plain(about), allow_nan=False)}
    schema = pa.schema(fields, stored)
    # Measured numbers hardly repeat, and a dictionary of them doubles the time of writing.
    repeating = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(path, schema, use_dictionary=repeating) as writer:
        for part in parts:
            table = first if part is template else to_table(part.astype(texts) if texts else part)
            writer.write_table(table if table.schema == schema else table.cast(schema))
        if label:
            writer.add_key_value_metadata({_LABEL: label})


def is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def read_parts(path: Path, columns: list[str] | None = None) -> Generator[pd.DataFrame]:
    """A Parquet table, some thousands of rows at a time. There is one part at least."""
    with pq.ParquetFile(path) as file:
        parts = file.iter_batches(2**13, columns=columns)
        for part in parts if file.metadata.num_rows else [file.read(columns)]:
            yield part.to_pandas()


def read_label(path: Path) -> str:
    with suppress(OSError, ValueError, pa.ArrowException):
        return (pq.read_metadata(path).metadata or {}).get(_LABEL.encode(), b"").decode()
    return ""


def check_destination(path: str | os.PathLike[str], suffixes: Sequence[str] = _SUFFIXES) -> Path:
    """The path, or now the `InputError` that writing to it would raise after a long fit."""
    path = home_expanded(path)
    with _explained(path):
        with suppress(FileNotFoundError, NotADirectoryError):
            path.stat()  # fails on a loop of links
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file that ends in {suffixes[0]}.")
        if path.suffix.lower() not in suffixes:
            endings = " or ".join(suffixes)
            raise InputError(f"Cannot tell the format of {path}. End it in {endings}.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is read-only, or not a regular file.")
        TemporaryFile(dir=path.resolve().parent).close()  # nameless, so a kill leaves nothing
    return path


def read_fits(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a table that `pvjax.write` or the command line saved.

    Args:
        path: A Parquet or CSV file. Its content says which, whatever its name.

    Returns:
        The table. From Parquet, `attrs["pvjax"]` has its units and settings. From CSV it is empty.

    Raises:
        InputError: The file cannot be read, or a newer pvjax wrote it in a newer format.

    Examples:
        >>> pvjax.write(pvjax.fit(pvjax.datasets.classic("rtc_france")), "fits.parquet")
        >>> fits = pvjax.read_fits("fits.parquet")
        >>> print(fits["curve_id"][0], fits.attrs["pvjax"]["units"]["resistance_series"])
        rtc_france ohm
    """
    path = home_expanded(path)
    try:
        with path.open("rb") as file:
            parquet = file.read(4) == b"PAR1"
        return _read_parquet(path) if parquet else read_csv(path)
    except InputError:
        raise
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"{path}: {cannot_read(error)}") from None


@contextmanager
def replacing(path: Path, folder: Path | None = None) -> Iterator[Path]:
    """A new file that takes the place of `path` if the block succeeds, and is removed if not.

    It lies beside `path` meanwhile, or in a `folder` on the same disk.
    """
    path = path.resolve()  # write through a link, not over it
    draft = (folder or path.parent) / f".{path.name[:40]}.{secrets.token_hex(4)}.part"
    draft.touch(exist_ok=False)  # unlike a temporary file, this follows the user's umask
    try:
        if path.exists():
            shutil.copymode(path, draft)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Like `replacing`, but a full or read-only disk is an `InputError`."""
    with _explained(path), replacing(path) as draft:
        yield draft


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None


def to_table(table: pd.DataFrame) -> pa.Table:
    """A table in Arrow, with what pandas needs to get its types back."""
    table = table.rename(columns=str)
    table.attrs = {}
    for name in table.columns[table.dtypes == np.dtype(object)]:
        with suppress(pa.ArrowException, OverflowError):  # it mixes kinds, as joined files may
            if not pa.types.is_string(pa.array(table[name], from_pandas=True).type):
                continue
        table[name] = table[name].astype("string")
    return pa.Table.from_pandas(table, preserve_index=False, nthreads=1)


def _versions() -> dict[str, str]:
    versions = {}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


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
