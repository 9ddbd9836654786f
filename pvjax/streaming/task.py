"""The work on one chunk, wherever it runs: read its batch, and fit its part of the curves."""

from dataclasses import dataclass, replace
from itertools import groupby
from threading import Event
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.curves import Curves, concatenate
from pvjax.fitting.options import make_plan
from pvjax.fitting.pipeline import fit_chunk, has_conditions, why_untimed
from pvjax.io.options import Options
from pvjax.io.reading import drop_zoneless_times, read_file
from pvjax.io.splitting.piece import Bookmark
from pvjax.io.splitting.reading import Hashes, hashes, read_piece
from pvjax.streaming.chunk import Note, pack
from pvjax.streaming.plan import Batch


class Work(NamedTuple):
    """What all tasks of a job share."""

    reading: Options
    fitting: dict[str, Any]
    alone: bool  # there is only one file


@dataclass(frozen=True)
class Task:
    batch: Batch
    part: int
    imposed: dict[str, str]  # the guesses of its file's other pieces
    zoned: bool  # times elsewhere in the job have a zone
    fits: bool = True  # or else it only reads
    start: pd.DataFrame | None = None  # one row a curve


class Loaded(NamedTuple):
    """A batch's curves, in runs of files with the same columns and types."""

    runs: list[Curves]
    note: Note
    hashes: dict[str, Hashes]


class Reader:
    """Reads batches for one thread. It keeps its place in a file, and a batch of several chunks."""

    def __init__(self, work: Work) -> None:
        self.work, self.stop = work, Event()
        self._bookmark = Bookmark()
        self._last: tuple[Any, Loaded] | None = None

    def read(self, task: Task) -> Loaded:
        key = (task.batch.name, task.imposed, task.zoned)
        if self._last and self._last[0] == key:
            return self._last[1]
        self._last = None
        parts, note, marks = self._piece(task) if task.batch.cut_from else self._files(task)
        times = [part.table["timestamp"] for part in parts]
        note.zoned = any(column.dt.tz is not None for column in times)
        note.zoneless = any(column.dt.tz is None and column.notna().any() for column in times)
        note.times_dropped = note.zoned or task.zoned
        if note.zoneless and note.times_dropped:
            drop_zoneless_times(parts)
        note.temperature_kinds = sorted({part._provenance.temperature for part in parts})
        note.irradiance_kinds = sorted({part._provenance.irradiance for part in parts})
        runs = [concatenate(list(alike)) for _, alike in groupby(parts, _types)]
        note.conditions = any(has_conditions(run) for run in runs)
        loaded = Loaded(runs, note, marks)
        if task.part + 1 < task.batch.chunks:
            self._last = key, loaded
        return loaded

    def close(self) -> None:
        self._last = None
        self._bookmark.close()

    def _files(self, task: Task) -> Loaded:
        readings = []
        for piece in task.batch.pieces:
            if self.stop.is_set():
                raise InterruptedError
            readings.append(read_file(piece.file, self.work.reading, self.work.alone))
        failures = [reading.failure for reading in readings if reading.failure]
        note = Note(failures=len(failures), first_failure=next(iter(failures), ""))
        return Loaded([reading.curves for reading in readings], note, {})

    def _piece(self, task: Task) -> Loaded:
        found = read_piece(task.batch.pieces[0], self.work.reading, task.imposed, self._bookmark)
        note = Note(guesses=found.record, id_column=found.id_column)
        if found.curves is None:
            return Loaded([], note, {})
        marks = {} if found.keys is None else {"keys": found.keys}
        if found.id_column and not (ids := found.curves.table[found.id_column]).hasnans:
            note.id_kind = "text"
            if pd.api.types.is_numeric_dtype(ids):
                whole = ((ids % 1 == 0) & (abs(ids) < 2**63)).all()
                note.id_kind = "whole" if whole else "fractional"
                ids = ids.astype("int64") if whole else ids
            marks["ids"] = hashes(pa.array(ids.astype(str).to_numpy(object), pa.string()))
        return Loaded([found.curves], note, marks)


def finish(task: Task, loaded: Loaded, options: dict[str, Any]) -> bytes:
    """The task's chunk, ready to be kept."""
    sizes = [len(run) for run in loaded.runs]
    first, stop = (sum(sizes) * k // task.batch.chunks for k in (task.part, task.part + 1))
    runs = []
    for run, before in zip(loaded.runs, np.cumsum([0, *sizes]), strict=False):
        rows = range(len(run))[max(first - before, 0) : max(stop - before, 0)]
        if len(rows) or not len(run):  # a file without rows still has columns
            runs.append(run if len(rows) == len(run) else run[rows.start : rows.stop])
    tables = {f"input-{k}": run.table for k, run in enumerate(runs)}
    note = replace(loaded.note, rows=stop - first, tables=len(runs))
    if runs and task.fits:
        curves = concatenate(runs)
        plan = make_plan(**options if task.start is None else options | {"start": task.start})
        note.untimed = why_untimed(curves, plan)
        tables["fits"] = fit_chunk(curves, plan).fits
    return pack(note, tables, {} if task.part else loaded.hashes)


def _types(curves: Curves) -> object:
    """Equal for tables that can be joined and stored without a change of type."""
    types = list(curves.table.dtypes.items())
    return object() if any(kind == np.dtype(object) for _, kind in types) else types
