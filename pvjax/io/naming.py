"""The columns that say whose a curve is: from the file's own values, or from its path."""

import re
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from pvjax.io.inference.drafts import Draft
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.options import Options
from pvjax.io.sources import File
from pvjax.io.text import printable
from pvjax.schema.columns import IDENTITY

# A suffix begins with a letter, so that `cell_1.10.csv` names the device `cell_1.10`.
_SUFFIXES = re.compile(r"(?i)(?<=.)(\.(snappy|zstd|gz|lz4)\.parquet|\.[a-z]\w{0,7})?(\.gz)?$")


def path_of(file: File) -> str:
    """The file's whole path, in which an archive counts as a folder."""
    return (file.path / file.member.lstrip("/")).as_posix()


def name_device(draft: Draft, file: File, options: Options) -> Draft:
    """Apply the option `device_from`."""
    if options.device_from:
        path = PurePosixPath(path_of(file))
        path = path.parent if options.device_from == "folder" else path
        is_file = options.device_from == "file" or path == PurePosixPath(file.path.as_posix())
        name = _SUFFIXES.sub("", path.name, count=1) if is_file else path.name
        draft.columns["device_id"] = np.full(len(draft.counts), printable(name))
    return draft


def tidy_names(raw: RawCurves, own_sources: bool = False) -> None:
    """Make ids of whatever a table has for them, and move its columns out of the way of pvjax's."""
    columns = raw.columns
    if "source" in columns and not own_sources:  # the file's name takes its place
        columns["source_measured"] = columns.pop("source")
    texts = columns.get("timestamp_text")
    if texts is not None and not isinstance(texts.dtype, pd.StringDtype):
        if texts.isna().all() or pd.api.types.is_string_dtype(texts.dropna()):
            columns["timestamp_text"] = texts.astype("string")
        else:
            columns["timestamp_text_measured"] = columns.pop("timestamp_text")
    for name in IDENTITY:
        ids, kinds = columns.get(name), "Obf" if name == "device_id" else "Ob"
        if (
            ids is not None
            and ids.dtype.kind in kinds
            and pd.api.types.infer_dtype(ids) != "string"
        ):
            columns[name] = pd.Series(list(map(_as_name, ids)), dtype="string")


def _as_name(value: Any) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    if isinstance(value, float) and value.is_integer():  # as in MATLAB, or beside a NaN
        return str(int(value))
    return None if pd.isna(value) is True else str(value)
