"""`read`: from whatever the user has to `Curves`."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves import Curves, assemble, concatenate
from pvjax.errors import InputError, look_up
from pvjax.io.drafting import draft_curves
from pvjax.io.inference.draft import Draft
from pvjax.io.inference.finishing import finish
from pvjax.io.layouts import TABLE_LAYOUTS, TEXT_LAYOUTS
from pvjax.io.limits import LimitError
from pvjax.io.options import Options
from pvjax.io.parsing.documents import open_document
from pvjax.io.parsing.frames import from_frame
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.text_file import Text
from pvjax.io.sources import UNREADABLE, File, cannot_read, find_files, sha256, short_names


class Reading(NamedTuple):
    name: str
    curves: Curves
    notes: list[dict[str, str]]  # how each table in it was understood
    failure: str = ""  # why the file is one invalid row


def read(source: Any, **options: Any) -> Curves:
    """Read I-V curves, working out the layout, the units and the signs from the content.

    Args:
        source: A file, a folder, a glob, a zip or gzip archive, a list of those, or a DataFrame.
            `archive.zip/*name*` picks files from an archive.
        **options: Each overrides the file or a guess; docs/input.md describes them.
            `cells_in_series`, `temperature` [degrees C], `irradiance` [W/m2], `area` [cm2];
            `layout`, `sheet`, `encoding`, `separator`, `decimal`, `skip_lines`;
            `voltage_column`, `current_column`, `id_column`; `voltage_unit`, `current_unit`,
            `temperature_unit`; `voltage_sign`, `current_sign`; `split`; `date_order`, `timezone`.

    Raises:
        InputError: A file that was named, or an option, cannot be used. A damaged curve, or an
            unusable file in a folder, does not raise: it becomes an invalid row of the fits.
    """
    return join([reading.curves for reading in read_each(source, options)])


def checked_options(keywords: dict[str, Any]) -> Options:
    options = Options.from_keywords(keywords)
    if options.layout:
        look_up("layout", options.layout, TEXT_LAYOUTS | TABLE_LAYOUTS)
    return options


def read_each(source: Any, keywords: dict[str, Any]) -> list[Reading]:
    options = checked_options(keywords)
    if isinstance(source, pd.DataFrame):
        return [_read_parts([from_frame(source)], "DataFrame", options, own_sources=True)]
    with ExitStack() as stack:
        return read_files(find_files(as_paths(source), stack), options)


def read_files(files: list[File], options: Options) -> list[Reading]:
    """Whole files. The first one's curves carry the hashes of all."""
    with ExitStack() as stack:
        hashing = ThreadPoolExecutor(1)  # hashlib lets go of the interpreter, so this overlaps
        stack.callback(hashing.shutdown, cancel_futures=True)
        paths = list(dict.fromkeys(file.path for file in files))
        digests = [hashing.submit(sha256, path) for path in paths]
        readings = [read_file(file, options, len(files) == 1) for file in files]
        if all(reading.failure for reading in readings):
            raise none_readable(len(files), readings[0].failure)
        names = short_names([path.as_posix() for path in paths])
        inputs = tuple(
            {"name": name, "sha256": digest.result()}
            for name, digest in zip(names, digests, strict=True)
            if not digest.exception()
        )
    first = readings[0].curves
    first = replace(first, _provenance=replace(first._provenance, inputs=inputs))
    return [readings[0]._replace(curves=first), *readings[1:]]


def as_paths(source: Any) -> list[str | os.PathLike[str]]:
    several = isinstance(source, Iterable) and not isinstance(
        source, str | bytes | dict | io.IOBase
    )
    paths = list(source) if several else [source]
    for path in paths:
        if not isinstance(path, str | os.PathLike):
            raise InputError(
                f"Cannot read curves from a {type(path).__name__}. Give a path, a list of paths "
                "or a DataFrame; for arrays there is Curves.from_arrays."
            )
    if not paths or "" in paths:
        raise InputError("No file was named.")
    return paths


def read_file(file: File, options: Options, alone: bool) -> Reading:
    """One whole file. If it is unusable and was only found among others, one invalid curve."""
    try:
        with file.open() as stream:
            return _read_parts(open_document(stream, options.spelling), file.name, options)
    except (InputError, *UNREADABLE) as error:
        reason, failure = explain(file, error)
        if file.named or isinstance(error, LimitError) or alone:
            raise InputError(failure) from None
        remarks = pd.DataFrame({"fault": [reason]})
        return Reading(
            file.name, assemble([], [], [0], source=file.name, remarks=remarks), [], failure
        )


def explain(file: File, error: BaseException) -> tuple[str, str]:
    """Why `file` cannot be read: the reason alone, and after the file's name."""
    reason = str(error) if isinstance(error, InputError) else cannot_read(error)
    within = f" in {file.archive}" if file.archive else ""
    return reason, f"{file.name}{within}: {reason}"


def none_readable(count: int, first_failure: str) -> InputError:
    return InputError(f"None of the {count:,} files could be read. {first_failure}")


def _read_parts(
    parts: Iterable[Text | Table], name: str, options: Options, own_sources: bool = False
) -> Reading:
    with np.errstate(all="ignore"):  # guesses run on whatever the numbers are, NaN included
        drafts = draft_curves(parts, options)
        for draft in () if own_sources else drafts:
            keep_source(draft)
        finished = [finish(draft, name, options) for draft in drafts]
    curves = join(finished)
    table = curves.table
    if len(drafts) > 1 and table.duplicated(["source", "curve_id"]).any():
        own = [draft.columns.get("curve_id", pd.Series([None] * len(draft))) for draft in drafts]
        if any(ids.notna().any() for ids in own):
            table["curve_id_measured"] = pd.concat(own, ignore_index=True)
        table["curve_id"] = np.arange(len(table))
    return Reading(name, curves, [draft.notes for draft in drafts])


def keep_source(draft: Draft) -> None:
    """A file's own column `source` makes way for the file's name."""
    if "source" in draft.columns:
        draft.columns["source_measured"] = draft.columns.pop("source")


def join(parts: list[Curves]) -> Curves:
    if any(part.table["timestamp"].dt.tz is not None for part in parts):
        drop_zoneless_times(parts)
    return concatenate(parts)


def drop_zoneless_times(parts: list[Curves]) -> None:
    """One column cannot hold times with and without a zone, and no zone is made up."""
    for part in parts:
        times = part.table["timestamp"]
        if times.dt.tz is None and (lost := times.notna()).any():
            part.table.loc[lost, "timestamp_text"] = times[lost].astype("string")
            part.table["timestamp"] = times.mask(lost)
            message = "other inputs have a time zone, so this timestamp is empty (give --timezone)"
            for name, joint, text in (
                ("flags", ";", "timezone_unknown"),
                ("message", "; ", message),
            ):
                before = part._remarks.loc[lost, name]
                part._remarks.loc[lost, name] = (before + joint + text).str.removeprefix(joint)
