"""Chunks into one table, a chunk at a time, as if all had been read and fitted at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.curves import Curves, concatenate
from pvjax.io.csv_tables import telling_times
from pvjax.schema.tables import Provenance, rename_clashes, with_input_columns
from pvjax.streaming.chunk import Chunk, all_distinct
from pvjax.streaming.ledger import Ledger
from pvjax.streaming.plan import Batch


@dataclass(frozen=True)
class _Part:
    """A chunk, with what its file's other chunks say of its ids."""

    name: str
    chunk: Chunk
    file: str | None = None  # that it is cut from
    rows_before: int = 0  # in its file, but not in its batch
    id_type: str = ""  # of the file's own ids, if they serve

    def inputs(self) -> list[pd.DataFrame]:
        return [self.frame(table) for table in self.chunk.inputs()]

    def frame(self, table: pa.Table) -> pd.DataFrame:
        frame = table.to_pandas(use_threads=False)
        if self.id_type:
            ids = frame.pop(self.chunk.note.id_column).astype(self.id_type)
            frame["curve_id"] = ids if self.id_type == "int64" else ids.astype("string")
        elif self.rows_before:
            frame["curve_id"] += self.rows_before
        return frame


class Merger:
    """A first pass finds a few rows that have all the job's columns in all their types.

    Joining each chunk to those rows then gives it the columns and types of the whole table.
    """

    def __init__(self, batches: list[Batch], ledger: Ledger) -> None:
        self._parts = [part for part in _parts(batches, ledger) if part.chunk.note.tables]
        samples: dict[object, pd.DataFrame] = {}
        fields: dict[str, set[pa.DataType]] = {}
        order: list[str] = []
        for _, parts in groupby(self._parts, lambda part: part.file):
            own: list[str] = []
            for part in parts:
                for table in part.chunk.inputs():
                    frame = part.frame(table)
                    kind, rows = _telling_rows(frame)
                    if kind not in samples:
                        samples[kind] = frame.iloc[rows].copy()
                    for field in table.schema:
                        fields.setdefault(field.name, set()).add(field.type)
                    own = _woven(own, list(frame)) if part.file else _after(own, list(frame))
            order = _after(order, own)
        self._sample = _joined(list(samples.values()))[order]
        objects = self._sample.columns[self._sample.dtypes == np.dtype(object)]
        self._types = {name: _common_type(fields[name]) for name in objects}

    def inputs(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each chunk's name, and its rows of the table that `read` would give."""
        sample = self._sample
        for part in self._parts:
            frames = part.inputs()
            if len(frames) > 1 or not frames[0].dtypes.equals(sample.dtypes):
                frames = [_joined([sample, *frames]).iloc[len(sample) :].reset_index(drop=True)]
            yield part.name, frames[0]

    def tables(self) -> Iterator[pd.DataFrame]:
        for part, (_, inputs) in zip(self._parts, self.inputs(), strict=True):
            yield with_input_columns(inputs, part.chunk.fits().to_pandas(use_threads=False))

    def model(self) -> tuple[pd.DataFrame, dict[str, pa.DataType]]:
        """Rows with the final table's columns and types, and the Arrow types of its objects."""
        fits = self._parts[0].chunk.fits()
        blank = pa.array([0 if len(fits) else None] * len(self._sample), pa.int64())
        model = with_input_columns(self._sample, fits.take(blank).to_pandas(use_threads=False))
        renamed = rename_clashes(self._sample, fits.column_names)
        names = dict(zip(self._sample, renamed, strict=True))
        return model, {names[name]: kind for name, kind in self._types.items()}


def provenance(batches: list[Batch], ledger: Ledger, inputs: tuple[dict, ...]) -> Provenance:
    """A piece in which a column is blank knows nothing of its kind, and so has no say."""
    parts = []
    for file, group in groupby(batches, lambda batch: batch.cut_from):
        notes = [ledger.of(batch)[0].note for batch in group]
        kinds = [
            {kind for note in notes for kind in getattr(note, name)}
            for name in ("temperature_kinds", "irradiance_kinds")
        ]
        kinds = [each - {"unknown"} for each in kinds] if file else kinds
        parts.append(Provenance((), *(k.pop() if len(k) == 1 else "unknown" for k in kinds)))
    merged = Provenance.merge(parts)
    return Provenance(inputs, merged.temperature, merged.irradiance)


def _parts(batches: list[Batch], ledger: Ledger) -> Iterator[_Part]:
    id_types = {file: _id_type(chunks) for file, chunks in ledger.by_file(batches).items()}
    rows = dict.fromkeys(id_types, 0)
    for batch in batches:
        chunks, file = ledger.of(batch), batch.cut_from
        about = (file, rows[file], id_types[file]) if file else ()
        yield from (_Part(batch.chunk_name(k), chunk, *about) for k, chunk in enumerate(chunks))
        if file:
            rows[file] += sum(chunk.note.rows for chunk in chunks)


def _id_type(chunks: list[Chunk]) -> str:
    kinds = {chunk.note.id_kind for chunk in chunks}
    if "missing" in kinds or not all_distinct(chunks, "ids"):
        return ""
    return "string" if "text" in kinds else "float64" if "fractional" in kinds else "int64"


def _telling_rows(frame: pd.DataFrame) -> tuple[object, list[int]]:
    """The rows that decide a table's types in a join, and a key that like tables share."""
    if not len(frame):
        return tuple(map(str, frame.dtypes.items())), []
    known = frame.notna().to_numpy()
    timed = [name for name, kind in frame.dtypes.items() if kind.kind in "mM"]
    times = {name: rows[0] for name in timed if (rows := telling_times(frame[name]))}
    widths = [len(frame[name].iloc[[row]].astype(str).iloc[0]) for name, row in times.items()]
    kind = (*map(str, frame.dtypes.items()), known.any(axis=0).tobytes(), *times, *widths)
    return kind, sorted({*known.argmax(axis=0).tolist(), *times.values()})


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    nothing = np.empty(0)
    parts = [Curves(nothing, nothing, np.zeros(1, int), t, pd.DataFrame()) for t in tables]
    return concatenate(parts).table.reset_index(drop=True)


def _after(names: list[str], more: list[str]) -> list[str]:
    return list(dict.fromkeys([*names, *more]))


def _woven(names: list[str], more: list[str]) -> list[str]:
    """The columns of two pieces of one file, either of which may lack some that are blank."""
    names, place = list(names), 0
    for name in more:
        if name not in names:
            names.insert(place, name)
        place = names.index(name) + 1
    return names


def _common_type(types: set[pa.DataType]) -> pa.DataType:
    """Text, unless one type holds them all."""
    schemas = [pa.schema({"": kind}) for kind in types]
    try:
        common = pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()
    return pa.string() if pa.types.is_large_string(common) else common
