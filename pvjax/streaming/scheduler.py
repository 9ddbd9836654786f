"""Run a job's tasks until every chunk is there and all agree on what their input means.

The reader guesses units, signs and the like from a whole file, but a task sees only a piece. So
each chunk reports its evidence (`pvjax.io.guesses`), and one that guessed otherwise than
the sum is made again. A file whose pieces cannot be read apart is read whole after all.
"""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, groupby

import numpy as np
import pandas as pd
from tqdm import tqdm

from pvjax.curves import assemble
from pvjax.fitting.options import FitPlan
from pvjax.fitting.pipeline import fit_chunk
from pvjax.io.guesses import outcome
from pvjax.io.sources import File
from pvjax.io.splitting.piece import Piece
from pvjax.streaming.partitions import Partition
from pvjax.streaming.resume_folder import Chunk, Note, ResumeFolder
from pvjax.streaming.task import ChunkTask, Runner

# Empirical: each round may read and fit a file again, and giving up reads it whole.
_MOST_ROUNDS = 4
_PARTITIONS_WITHOUT_WARNING = 8  # the size up to which a file is read whole in silence


class FinishedChunks:
    """A job's chunks so far. It adds up their evidence as it comes, so that few guess wrong.

    Attributes:
        partitions: All the job's partitions, in the order of the table.
        chunks: The finished chunks, by name.
        uncut: The files that have to be read whole after all, each with the reason.
    """

    def __init__(self) -> None:
        self.partitions: list[Partition] = []
        self.chunks: dict[str, Chunk] = {}
        self.uncut: dict[str, str] = {}
        self._tallies: dict[str | None, dict[str, Counter]] = defaultdict(dict)  # by file
        self._findings: dict[tuple[str, str], str] = {}  # by file and topic
        self._zoned: dict[str, str | None] = {}  # the file of each chunk whose times have a zone

    def add(self, partition: Partition, index: int, chunk: Chunk) -> None:
        name, file, guesses = partition.chunk_name(index), partition.cut_from, chunk.note.guesses
        earlier, self.chunks[name] = self.chunks.get(name), chunk
        if index:  # the first chunk has given the evidence of the whole partition
            return
        self._zoned.pop(name, None)
        if chunk.note.zoned:
            self._zoned[name] = file
        if not file:
            return
        if earlier:
            for key, tally in earlier.note.guesses.tallies.items():
                self._tallies[file][key].subtract(tally)
        for key, tally in guesses.tallies.items():
            self._tallies[file].setdefault(key, Counter()).update(tally)
        if guesses.objection:
            self.uncut.setdefault(file, guesses.objection)
        for topic, finding in guesses.findings.items():
            if self._findings.setdefault((file, topic), finding) != finding:
                self.uncut.setdefault(file, f"its parts differ in {topic}")

    @property
    def zoned(self) -> bool:
        """Whether any of the job's times have a zone."""
        return any(file not in self.uncut for file in self._zoned.values())

    def guesses(self, partition: Partition) -> dict[str, str]:
        """What the evidence so far says of the file that `partition` is cut from."""
        tallies = self._tallies[partition.cut_from]
        return {key: result for key, tally in tallies.items() if (result := outcome(key, tally))}

    def is_sound(self, partition: Partition, index: int) -> bool:
        """Whether a chunk is there, and was made on the guesses that all the evidence supports."""
        chunk = self.chunks.get(partition.chunk_name(index))
        if chunk is None or (chunk.note.zoneless and chunk.note.times_dropped != self.zoned):
            return False
        guesses = self.guesses(partition)
        return all(guesses.get(key, "") == was for key, was in chunk.note.guesses.outcomes.items())

    def of(self, partition: Partition) -> list[Chunk]:
        return [self.chunks[partition.chunk_name(index)] for index in range(partition.chunks)]

    def notes(self) -> list[Note]:
        """One for each partition."""
        return [self.of(partition)[0].note for partition in self.partitions]

    def by_file(self) -> dict[str, list[Chunk]]:
        """The chunks of each file that is read in pieces."""
        chunks: dict[str, list[Chunk]] = defaultdict(list)
        for partition in self.partitions:
            if partition.cut_from and partition.cut_from not in self.uncut:
                chunks[partition.cut_from] += self.of(partition)
        return chunks


def all_distinct(chunks: list[Chunk], name: str) -> bool:
    """Whether no two of the chunks' hashes of this name are equal."""
    values = np.sort(np.concatenate([chunk.hashes(name) for chunk in chunks]))
    return not (values[1:] == values[:-1]).any()


class CurvesBar(tqdm):
    """A bar with the rate and the time left, though the number of curves is unknown until the end.

    It expects as many curves to a byte in the rest of the input as there have been so far.
    """

    def __init__(self, size: int, shown: bool, label: str) -> None:
        super().__init__(
            desc=label, unit=" curves", unit_scale=True, disable=not shown, leave=False, smoothing=0
        )
        self._size = size
        self._counted: dict[str, tuple[int, float]] = {}  # rows and bytes, by chunk
        self._rows, self._bytes = 0, 0.0

    def count(self, partition: Partition, index: int, rows: int, recovered: bool) -> None:
        self.forget(partition.chunk_name(index))
        size = sum(piece.size for piece in partition.pieces) / partition.chunks
        self._counted[partition.chunk_name(index)] = rows, size
        self._rows, self._bytes = self._rows + rows, self._bytes + size
        self.total = max(round(self._rows * self._size / max(self._bytes, 1)), self._rows)
        if recovered and not self.disable:  # an earlier run's work is no part of this one's rate
            self.initial += rows
        self.n = self._rows
        self.refresh()

    def forget(self, name: str) -> None:
        rows, size = self._counted.pop(name, (0, 0))
        self._rows, self._bytes = self._rows - rows, self._bytes - size


@dataclass
class ChunkScheduler:
    """One pass over the input. Without a `plan`, its chunks hold only the input's columns."""

    runner: Runner
    folder: ResumeFolder
    files: list[File]
    shown: bool  # whether there is a progress bar
    plan: FitPlan | None = None
    starts: dict[str, pd.DataFrame] = field(default_factory=dict)  # by the chunk's name
    finished: FinishedChunks = field(default_factory=FinishedChunks)
    _quick: bool = False

    def complete(self, partitions: Iterable[Partition]) -> FinishedChunks:
        size = sum(file.size for file in self.files)
        self._bar = CurvesBar(size, self.shown, "Fitting" if self.plan else "Reading")
        with self._bar:
            self._run(self._first_tasks(partitions))
            for round_ in count(1):
                self.finished.partitions = list(self._with_uncut_files_whole())
                if not (unsound := self._unsound_chunks() or self._settle_size()):
                    break
                self._run(self._task(*chunk) for chunk in unsound)
                for partition, _ in unsound:
                    if round_ >= _MOST_ROUNDS and (file := partition.cut_from):
                        self.finished.uncut[file] = "its parts disagree on what it means"
        return self.finished

    def _first_tasks(self, partitions: Iterable[Partition]) -> Iterator[ChunkTask]:
        uncut = self.finished.uncut
        for partition in partitions:
            self.finished.partitions.append(partition.without_content())
            for piece in partition.pieces:
                if not piece.span:
                    self._warn_of_size(piece, "no place was found at which to cut it")
            for index in range(partition.chunks):
                if partition.cut_from not in uncut and not self._recover(partition, index):
                    yield self._task(partition, index)

    def _with_uncut_files_whole(self) -> Iterator[Partition]:
        uncut = self.finished.uncut
        for name, chunks in self.finished.by_file().items():
            if not all_distinct(chunks, "keys"):  # a curve in two pieces would be fitted as two
                uncut[name] = "the rows of a curve do not all stand together"
        for file, group in groupby(self.finished.partitions, lambda each: each.cut_from):
            if file not in uncut:
                yield from group
                continue
            pieces: list[Piece] = []
            for partition in group:
                pieces += partition.pieces
                for index in range(partition.chunks):
                    self._bar.forget(partition.chunk_name(index))
            whole = Piece.whole(pieces[0].file, sum(piece.weight for piece in pieces))
            self._warn_of_size(whole, uncut[file])
            yield self.folder.sizes.partition_of(whole)

    def _all_chunks(self) -> list[tuple[Partition, int]]:
        return [(each, k) for each in self.finished.partitions for k in range(each.chunks)]

    def _unsound_chunks(self) -> list[tuple[Partition, int]]:
        chunks = self._all_chunks()
        for chunk in chunks:  # all the evidence must be in before any chunk is judged
            self._recover(*chunk)
        return [chunk for chunk in chunks if not self.finished.is_sound(*chunk)]

    def _settle_size(self) -> list[tuple[Partition, int]]:
        """Decide whether the job is small, and give the chunks that were made as if otherwise."""
        chunks = self._all_chunks()
        notes = [self.finished.chunks[each.chunk_name(k)].note for each, k in chunks]
        if not self.plan or any(note.points is None for note in notes):
            return []
        rows, points = sum(note.rows for note in notes), sum(note.points or 0 for note in notes)
        self._quick = self.plan.for_job(rows, points).quick
        pairs = zip(chunks, notes, strict=True)
        return [chunk for chunk, note in pairs if note.rows and note.quick != self._quick]

    def _task(self, partition: Partition, index: int) -> ChunkTask:
        guesses, zoned = self.finished.guesses(partition), self.finished.zoned
        start = self.starts.get(partition.chunk_name(index))
        whole_job = not partition.cut_from and len(partition.pieces) == len(self.files)
        quick = None if whole_job else self._quick
        return ChunkTask(partition, index, guesses, zoned, not self.plan, start, quick)

    def _run(self, tasks: Iterator[ChunkTask]) -> None:
        for task, content in self.runner.run(tasks):
            chunk = self.folder.keep(self._stored_name(task.partition, task.index), content)
            self.finished.add(task.partition, task.index, chunk)
            self._bar.count(task.partition, task.index, chunk.note.rows, recovered=False)

    def _recover(self, partition: Partition, index: int) -> bool:
        """Take over a chunk of an earlier run, if there is one that this run has not yet seen."""
        if partition.chunk_name(index) in self.finished.chunks:
            return False
        if (chunk := self.folder.recover(self._stored_name(partition, index))) is None:
            return False
        if self.plan and chunk.note.tables and chunk.fits().column_names != self._columns:
            return False  # another release made it, with other columns
        self.finished.add(partition, index, chunk)
        self._bar.count(partition, index, chunk.note.rows, recovered=True)
        return True

    def _stored_name(self, partition: Partition, index: int) -> str:
        return partition.chunk_name(index) + ("" if self.plan else "-unfitted")

    @cached_property
    def _columns(self) -> list[str]:
        """Those that a fit adds."""
        assert self.plan
        return list(fit_chunk(assemble([], [], []), replace(self.plan, start=None)).fits)

    def _warn_of_size(self, piece: Piece, reason: str) -> None:
        if piece.weight > _PARTITIONS_WITHOUT_WARNING * self.folder.sizes.batch:
            warnings.warn(
                f"{piece.file.name} is read into memory at once, because {reason}. If memory "
                "runs short, split it into several files.",
                stacklevel=2,
            )
