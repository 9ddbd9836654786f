"""Pieces of a Parquet file: runs of rows, whatever the size of its row groups."""

from collections.abc import Iterator
from itertools import pairwise
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pvjax.errors import InputError
from pvjax.io.layouts.detection import find_curves
from pvjax.io.naming import path_of
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import as_mask
from pvjax.io.parsing.frames import count_values, from_arrow, with_partitions
from pvjax.io.parsing.table import Table
from pvjax.io.sources import File
from pvjax.io.splitting.piece import Bookmark, Piece

_BATCH_BYTES = 2**20


def cut(file: File, stream: IO[bytes], options: Options, step: int) -> Iterator[Piece]:
    """Pieces of about `step` bytes once unpacked. The file is one piece if no cut is safe."""
    try:
        parquet = _open(stream)
        weight, rows = 8 * count_values(parquet), parquet.metadata.num_rows
        count = min(round(weight / step), rows)
        keys = _probe(parquet, path_of(file), options) if count > 1 else None
        cuts = [] if keys is None else [rows * k // count for k in range(1, count)]
        cuts = _at_changes(parquet, keys, cuts) if keys else cuts
    except (InputError, pa.ArrowException, UnicodeDecodeError):  # reading it whole tells why
        yield Piece.whole(file)
        return
    if not cuts:
        yield Piece.whole(file, weight)
        return
    for start, stop in pairwise([0, *cuts, rows]):
        size = file.size * stop // rows - file.size * start // rows
        yield Piece(file, weight * (stop - start) // rows, size, (start, stop))


def open_piece(piece: Piece, bookmark: Bookmark) -> Table:
    assert piece.span
    try:
        table = from_arrow(bookmark.take(piece, _ParquetCursor))
    except (pa.ArrowException, UnicodeDecodeError) as error:
        raise InputError(f"a part of it is damaged: {error}") from None
    table.rows_before = piece.span[0]
    return with_partitions(table, path_of(piece.file))


class _ParquetCursor:
    def __init__(self, file: File) -> None:
        self._stream = file.open()
        self._parquet = _open(self._stream)
        groups = map(self._parquet.metadata.row_group, range(self._parquet.num_row_groups))
        self._firsts = np.cumsum([0, *(group.num_rows for group in groups)])
        self._batches: Iterator[pa.RecordBatch] = iter(())
        self._left: list[pa.RecordBatch] = []  # read, and not yet taken
        self._row = -1  # the first of those

    def take(self, start: int, stop: int) -> pa.Table:
        group = int(np.searchsorted(self._firsts, start, "right")) - 1
        if not self._firsts[group] <= self._row <= start:
            self._batches, self._left = _batches(self._parquet, first_group=group), []
            self._row = int(self._firsts[group])
        taken = []
        while self._row < stop:
            if (batch := self._left.pop() if self._left else next(self._batches, None)) is None:
                raise EOFError
            used = min(len(batch), stop - self._row)
            if self._row + used > start:
                taken.append(batch[max(start - self._row, 0) : used])
            self._left = [batch[used:]] if used < len(batch) else []
            self._row += used
        return pa.Table.from_batches(taken)

    def close(self) -> None:
        self._stream.close()


def _open(stream: IO[bytes]) -> pq.ParquetFile:
    """Without a buffer, Arrow loads a row group's whole column before it decodes any."""
    return pq.ParquetFile(stream, buffer_size=_BATCH_BYTES, pre_buffer=False)


def _batches(
    parquet: pq.ParquetFile, first_group: int = 0, columns: list[str] | None = None
) -> Iterator[pa.RecordBatch]:
    size = max(_BATCH_BYTES * parquet.metadata.num_rows // (8 * count_values(parquet)), 1)
    for group in range(first_group, parquet.num_row_groups):
        yield from parquet.iter_batches(size, [group], columns, use_threads=False)


def _probe(parquet: pq.ParquetFile, path: str, options: Options) -> list[str] | None:
    """The columns that tell curves apart: none for one curve a row. None if it cannot be cut."""
    table = from_arrow(pa.table(next(_batches(parquet))))
    stored = len(table.columns)
    raws = find_curves([with_partitions(table, path)], options)
    if len(raws) > 1 or not (split_points := raws[0].split_points):
        return None
    keys = [key.name for key in split_points.keys if key.position <= stored]
    if split_points.keys and not keys:  # only its folder names it, and so no row starts a curve
        return None
    return keys if all(parquet.schema_arrow.names.count(key) == 1 for key in keys) else None


def _at_changes(parquet: pq.ParquetFile, keys: list[str], cuts: list[int]) -> list[int]:
    """Each cut, moved on to the next row at which one of `keys` changes."""
    moved: set[int] = set()
    waiting, first = np.array(cuts), 0
    for batch in _batches(parquet, columns=keys):
        if len(waiting) and waiting[0] < first + len(batch):
            differs = (as_mask(pc.not_equal(cells[1:], cells[:-1])) for cells in batch.columns)
            changes = first + 1 + np.flatnonzero(np.any(list(differs), axis=0))
            places = np.searchsorted(changes, waiting)
            moved.update(changes[places[places < len(changes)]].tolist())
            waiting = waiting[places == len(changes)]
        first += len(batch)
    return sorted(moved)
