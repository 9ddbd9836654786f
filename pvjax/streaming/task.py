"""The work on one chunk: read its partition, and fit its share of the curves.

A `ChunkFitter` does that, in a `LocalRunner` or on a worker of a cluster.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from itertools import groupby
from threading import Event
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.curves import Curves, concatenate
from pvjax.fitting.api import fit
from pvjax.fitting.options import make_plan
from pvjax.fitting.pipeline import fit_chunk, has_conditions, why_untimed
from pvjax.io.joining import Gathered, drop_zoneless_times, gather
from pvjax.io.options import Options
from pvjax.io.reading import read_files, readings_of
from pvjax.io.sources import File
from pvjax.io.splitting.piece import Bookmark, Piece
from pvjax.io.splitting.reading import Hashes, hashes, read_piece
from pvjax.io.weather.join import Weather
from pvjax.streaming.partitions import Partition
from pvjax.streaming.resume_folder import Note, pack


class JobOptions(NamedTuple):
    """What all tasks of a job share."""

    reading: Options
    fitting: dict[str, Any]
    alone: bool  # there is only one file
    weather: Weather | None = None  # read once, so that all tasks have the same


@dataclass(frozen=True)
class ChunkTask:
    partition: Partition
    index: int  # of the chunk among its partition's, from 0
    guesses: dict[str, str]  # those of its file's other pieces
    zoned: bool  # times elsewhere in the job have a zone
    reads_only: bool  # and fits nothing
    start: pd.DataFrame | None  # one row a curve, in place of the job's
    quick: bool | None = False  # as in `FitPlan`; None if its partition is the whole job


class Runner(Protocol):
    """Where the work is done: `LocalRunner` or `ClusterRunner`."""

    def accelerator_points(self) -> int:
        """The points that the accelerators which fit one chunk take at once."""

    def cut(self, files: list[File], step: int) -> Iterator[Piece]:
        """The pieces of all files, in order, of about `step` bytes each."""

    def run(self, tasks: Iterator[ChunkTask]) -> Iterator[tuple[ChunkTask, bytes]]:
        """Each task with its chunk, in any order. Few tasks are drawn ahead of their results."""

    def fit_at_once(self, files: list[File], progress: bool) -> pd.DataFrame:
        """The whole table, for a job that cannot be divided."""

    def close(self) -> None: ...


class PartitionCurves(NamedTuple):
    """A partition's curves, in runs of files with the same columns and types."""

    runs: list[Curves]
    note: Note
    hashes: dict[str, Hashes]


class ChunkFitter:
    """Reads and fits a job's chunks. One thread may read while another fits.

    It keeps its place in a file, and a partition whose other chunks are still to come. It also
    keeps one plan, so that a user's function stays the same object and is compiled only once.
    """

    def __init__(self, options: JobOptions) -> None:
        self.options, self.plan = options, make_plan(**options.fitting)
        self.stop = Event()
        self._bookmark = Bookmark()
        self._last: tuple[Any, PartitionCurves] | None = None

    def read(self, task: ChunkTask) -> PartitionCurves:
        key = (task.partition.name, task.guesses, task.zoned)
        if self._last and self._last[0] == key:
            return self._last[1]
        self._last = None
        files: Gathered | None = None
        if task.partition.cut_from:
            parts, note, hashed = self._piece(task)
        else:
            files, note = self._files(task)
            parts, hashed = files.parts, {}
        times = [part.table["timestamp"] for part in parts]
        note.zoned = any(column.dt.tz is not None for column in times)
        note.zoneless = any(column.dt.tz is None and column.notna().any() for column in times)
        note.times_dropped = note.zoned or task.zoned
        if note.zoneless and note.times_dropped:
            drop_zoneless_times(parts)
        if weather := self.options.weather:
            parts, note.weather = weather.join_each(parts)
            files = files and replace(files, parts=parts)
        note.temperature_kinds = sorted({part._provenance.temperature for part in parts})
        note.irradiance_kinds = sorted({part._provenance.irradiance for part in parts})
        runs = _runs(files) if files else parts
        note.conditions = any(map(has_conditions, runs))
        loaded = PartitionCurves(runs, note, hashed)
        if task.index + 1 < task.partition.chunks:
            self._last = key, loaded
        return loaded

    def fit(self, task: ChunkTask, loaded: PartitionCurves) -> bytes:
        """The task's chunk, ready to be kept."""
        sizes, chunks = [len(run) for run in loaded.runs], task.partition.chunks
        first, stop = (sum(sizes) * k // chunks for k in (task.index, task.index + 1))
        runs = []
        for run, before in zip(loaded.runs, np.cumsum([0, *sizes]), strict=False):
            rows = range(len(run))[max(first - before, 0) : max(stop - before, 0)]
            if len(rows) or not len(run):  # a file without rows still has columns
                runs.append(run if len(rows) == len(run) else run[rows.start : rows.stop])
        tables = {f"input-{k}": run.table for k, run in enumerate(runs)}
        note = replace(loaded.note, rows=stop - first, tables=len(runs))
        note.points = sum(len(run.voltage) for run in runs)
        if runs and not task.reads_only:
            curves = concatenate(runs)
            plan = self.plan if task.start is None else replace(self.plan, start=task.start)
            all_points = sum(len(run.voltage) for run in loaded.runs)
            note.quick = (
                plan.for_job(sum(sizes), all_points).quick if task.quick is None else task.quick
            )
            plan = replace(plan, quick=note.quick)
            note.untimed = why_untimed(curves, plan)
            tables["fits"] = pd.DataFrame(fit_chunk(curves, plan).fits, copy=False)
        return pack(note, tables, {} if task.index else loaded.hashes)

    def fit_at_once(self, files: list[File], progress: bool) -> pd.DataFrame:
        curves = read_files(files, self.options.reading)
        if weather := self.options.weather:
            curves = weather.join_all(curves)
        return fit(curves, progress=progress, **self.options.fitting)

    def twin(self) -> "ChunkFitter":
        """One with the same plan that keeps its own place, to read on another thread."""
        twin = copy(self)
        twin._bookmark, twin._last = Bookmark(), None
        return twin

    def close(self) -> None:
        self._last = None
        self._bookmark.close()

    def _files(self, task: ChunkTask) -> tuple[Gathered, Note]:
        files, readings = [piece.file for piece in task.partition.pieces], []
        for reading in readings_of(files, self.options.reading, self.options.alone):
            if self.stop.is_set():
                raise InterruptedError
            readings.append(reading)
        failures = [reading.failure for reading in readings if reading.failure]
        note = Note(failures=len(failures), first_failure=failures[0] if failures else "")
        return gather([reading.drafts for reading in readings]), note

    def _piece(self, task: ChunkTask) -> PartitionCurves:
        (piece,) = task.partition.pieces
        reading = read_piece(piece, self.options.reading, task.guesses, self._bookmark)
        note = Note(guesses=reading.record, id_column=reading.id_column)
        if reading.curves is None:
            return PartitionCurves([], note, {})
        hashed = {} if reading.keys is None else {"keys": reading.keys}
        if reading.id_column and not (ids := reading.curves.table[reading.id_column]).hasnans:
            note.id_kind = "text"
            if pd.api.types.is_numeric_dtype(ids):
                whole = ((ids % 1 == 0) & (abs(ids) < 2**63)).all()
                note.id_kind = "whole" if whole else "fractional"
                ids = ids.astype("int64") if whole else ids
            hashed["ids"] = hashes(pa.array(ids.astype(str).to_numpy(object), pa.string()))
        return PartitionCurves([reading.curves], note, hashed)


def _runs(files: Gathered) -> list[Curves]:
    """The files' curves in order, joined as far as that changes no column's type."""
    tables = [part.table for part in files.parts]
    kinds: dict[str, list[Any]] = {}
    for table in tables:
        for name, kind in table.dtypes.drop("timestamp").items():
            kinds.setdefault(name, []).append(kind)
    if all(map(len, tables)) and all(_keeps_type(own, len(tables)) for own in kinds.values()):
        return [files.joined()]
    return [concatenate(list(alike)) for _, alike in groupby(files.runs(), _types)]


def _keeps_type(kinds: list[Any], tables: int) -> bool:
    """Whether a column, of these types in some of the tables, has the same once they are joined."""
    first = kinds[0]
    takes_gaps = first.kind == "f" or isinstance(first, pd.StringDtype)
    alike = all(kind == first for kind in kinds)
    return alike and (takes_gaps or (first.kind in "iub" and len(kinds) == tables))


def _types(curves: Curves) -> object:
    """Equal for tables that can be joined and stored without a change of type."""
    types = list(curves.table.dtypes.items())
    return object() if any(kind == np.dtype(object) for _, kind in types) else types
