"""Join chunks into one table, a chunk at a time, as if all had been read and fitted at once."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.curves import UTC_OFFSET, Curves, concatenate
from pvjax.io.csv_tables import telling_times
from pvjax.io.stacking import common_arrow_type
from pvjax.schema.columns import STANDARD
from pvjax.schema.tables import Columns, Provenance, interleaved, rename_clashes, with_input_columns
from pvjax.streaming.resume_folder import Chunk
from pvjax.streaming.scheduler import FinishedChunks, all_distinct


class _PlacedChunk(NamedTuple):
    """A chunk, with what its file's other chunks say of its ids."""

    name: str
    chunk: Chunk
    file: str | None  # that it is cut from
    rows_before: int  # in the earlier partitions of that file
    id_type: str  # of the file's own ids; empty if they do not serve

    def frame(self, table: pa.Table) -> pd.DataFrame:
        """One of the chunk's input tables, with the `curve_id` that reading the file would give."""
        frame = table.to_pandas(use_threads=False)
        if self.id_type:
            ids = frame.pop(self.chunk.note.id_column).astype(self.id_type)
            frame["curve_id"] = ids if self.id_type == "int64" else ids.astype("string")
        elif self.rows_before:
            frame["curve_id"] += self.rows_before
        return frame


class ChunkMerger:
    """A first pass finds a sample: a few rows that have all the job's columns in all their types.

    Joining each chunk to that sample then gives it the columns and types of the whole table.
    """

    def __init__(self, finished: FinishedChunks) -> None:
        self._finished = finished
        self._chunks = [each for each in _placed(finished) if each.chunk.note.tables]
        samples: dict[object, pd.DataFrame] = {}
        fields: dict[str, set[pa.DataType]] = {}
        order: list[str] = []
        for file, chunks in groupby(self._chunks, lambda each: each.file):
            own: list[str] = []
            for placed in chunks:
                for table in placed.chunk.inputs():
                    frame = placed.frame(table)
                    key, rows = _deciding_rows(frame)
                    if key not in samples:
                        samples[key] = frame.iloc[rows].copy()
                    for field in table.schema:
                        fields.setdefault(field.name, set()).add(field.type)
                    own = interleaved(own, list(frame)) if file else _appended(own, list(frame))
            order = _appended(order, own)
        joined = _joined(list(samples.values()))
        if UTC_OFFSET in joined:  # which the join itself may have added
            order = _appended([*STANDARD, UTC_OFFSET], order)
        self._sample = joined[order]
        objects = self._sample.columns[self._sample.dtypes == np.dtype(object)]
        self._types = {name: common_arrow_type(fields[name]) for name in objects}

    def inputs(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each chunk's name, and its rows of the table that `read` would give."""
        sample = self._sample
        for placed in self._chunks:
            frames = list(map(placed.frame, placed.chunk.inputs()))
            if len(frames) > 1 or not frames[0].dtypes.equals(sample.dtypes):
                frames = [_joined([sample, *frames]).iloc[len(sample) :].reset_index(drop=True)]
            yield placed.name, frames[0]

    def tables(self) -> Iterator[pd.DataFrame]:
        """Each chunk's rows of the final table."""
        for placed, (_, inputs) in zip(self._chunks, self.inputs(), strict=True):
            yield with_input_columns(inputs, _columns(placed.chunk.fits()))

    def template(self) -> tuple[pd.DataFrame, dict[str, pa.DataType]]:
        """Rows with the final table's columns and types, and the Arrow types of its objects."""
        fits = self._chunks[0].chunk.fits()
        blank = pa.array([0 if len(fits) else None] * len(self._sample), pa.int64())
        template = with_input_columns(self._sample, _columns(fits.take(blank)))
        renamed = rename_clashes(self._sample, fits.column_names)
        names = dict(zip(self._sample, renamed, strict=True))
        return template, {names[name]: kind for name, kind in self._types.items()}

    def provenance(self, inputs: tuple[dict[str, str], ...]) -> Provenance:
        return Provenance(inputs, self._kind("temperature_kinds"), self._kind("irradiance_kinds"))

    def _kind(self, field: str) -> str:
        """The kind of temperature or irradiance that all files have in this field of their notes.

        A piece in which the column is blank knows nothing of its kind, and so has no say.
        """
        finished, kinds = self._finished, set[str]()
        for file, group in groupby(finished.partitions, lambda each: each.cut_from):
            own = {kind for each in group for kind in getattr(finished.of(each)[0].note, field)}
            if file:
                own.discard("unknown")
            kinds |= own or {"unknown"}
        return kinds.pop() if len(kinds) == 1 else "unknown"


def _columns(table: pa.Table) -> Columns:
    return {str(name): column for name, column in table.to_pandas(use_threads=False).items()}


def _placed(finished: FinishedChunks) -> Iterator[_PlacedChunk]:
    id_types = {file: _id_type(chunks) for file, chunks in finished.by_file().items()}
    for file, partitions in groupby(finished.partitions, lambda each: each.cut_from):
        rows, id_type = 0, id_types[file] if file else ""
        for partition in partitions:
            for index, chunk in enumerate(finished.of(partition)):
                yield _PlacedChunk(partition.chunk_name(index), chunk, file, rows, id_type)
            if file:
                rows += sum(chunk.note.rows for chunk in finished.of(partition))


def _id_type(chunks: list[Chunk]) -> str:
    """A file's own ids serve if every curve has one and no two are the same."""
    kinds = {chunk.note.id_kind for chunk in chunks}
    if "missing" in kinds or not all_distinct(chunks, "ids"):
        return ""
    return "string" if "text" in kinds else "float64" if "fractional" in kinds else "int64"


def _deciding_rows(frame: pd.DataFrame) -> tuple[object, list[int]]:
    """A key that like tables share, and the rows that decide this one's types in a join."""
    if not len(frame):
        return tuple(map(str, frame.dtypes.items())), []
    known = frame.notna().to_numpy()
    timed = [name for name, kind in frame.dtypes.items() if kind.kind in "mM"]
    times = {name: rows[0] for name in timed if (rows := telling_times(frame[name]))}
    widths = [len(frame[name].iloc[[row]].astype(str).iloc[0]) for name, row in times.items()]
    key = (*map(str, frame.dtypes.items()), known.any(axis=0).tobytes(), *times, *widths)
    return key, sorted({*known.argmax(axis=0).tolist(), *times.values()})


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The tables one under another, by the rules with which `read` joins files."""
    nothing = np.empty(0)
    parts = [Curves(nothing, nothing, np.zeros(1, int), t, pd.DataFrame()) for t in tables]
    return concatenate(parts).table.reset_index(drop=True)


def _appended(names: list[str], more: list[str]) -> list[str]:
    return list(dict.fromkeys([*names, *more]))
