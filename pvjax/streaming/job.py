"""Run a job's chunks until all are there and agree."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count, groupby
from typing import Protocol

import pandas as pd

from pvjax.io.sources import File
from pvjax.io.splitting.piece import Piece
from pvjax.streaming.ledger import Ledger
from pvjax.streaming.plan import Batch
from pvjax.streaming.progress import Progress
from pvjax.streaming.state import State
from pvjax.streaming.task import Task

_MOST_ROUNDS = 4  # in which the pieces of a file may change their minds
_BATCHES_UNREMARKED = 8  # a whole file of up to this size needs no warning


class Runner(Protocol):
    """Where the work is done."""

    def cut(self, files: list[File], step: int) -> Iterator[Piece]:
        """The pieces of all files, in order."""

    def run(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, bytes]]:
        """Each task with its chunk, in any order. Few tasks are drawn ahead of their results."""


@dataclass
class Job:
    """One pass over the input. Unless it `fits`, its chunks hold only the input's columns."""

    runner: Runner
    state: State
    progress: Progress
    fits: bool = True
    starts: dict[str, pd.DataFrame] = field(default_factory=dict)  # by chunk
    ledger: Ledger = field(default_factory=Ledger)
    batches: list[Batch] = field(default_factory=list)

    def complete(self, batches: Iterable[Batch]) -> None:
        self._run(self._first_tasks(batches))
        for round_ in count(1):
            self.ledger.check_keys(self.batches)
            self.batches = list(self._with_uncut_files_whole())
            chunks = [(batch, part) for batch in self.batches for part in range(batch.chunks)]
            for batch, part in chunks:
                self._recover(batch, part)
            if not (unsound := [chunk for chunk in chunks if not self.ledger.is_sound(*chunk)]):
                return
            self._run(self._task(*chunk) for chunk in unsound)
            for batch, _ in unsound if round_ >= _MOST_ROUNDS else ():
                if batch.cut_from:
                    self.ledger.uncut[batch.cut_from] = "its parts disagree on what it means"

    def _first_tasks(self, batches: Iterable[Batch]) -> Iterator[Task]:
        for batch in batches:
            self.batches.append(batch.without_content())
            for piece in batch.pieces:
                if not piece.span:
                    self._warn_of_size(piece, "no place was found at which to cut it")
            for part in range(batch.chunks):
                if batch.cut_from not in self.ledger.uncut and not self._recover(batch, part):
                    yield self._task(batch, part)

    def _with_uncut_files_whole(self) -> Iterator[Batch]:
        for file, group in groupby(self.batches, lambda batch: batch.cut_from):
            batches = list(group)
            if file in self.ledger.uncut:
                for batch in batches:
                    self.progress.forget(batch)
                weight = sum(batch.pieces[0].weight for batch in batches)
                whole = Piece.whole(batches[0].pieces[0].file, weight)
                self._warn_of_size(whole, self.ledger.uncut[file])
                batches = [self.state.sizes.batch_of(whole)]
            yield from batches

    def _task(self, batch: Batch, part: int) -> Task:
        start = self.starts.get(batch.chunk_name(part))
        return Task(batch, part, self.ledger.imposed(batch), self.ledger.zoned, self.fits, start)

    def _run(self, tasks: Iterator[Task]) -> None:
        for task, content in self.runner.run(tasks):
            chunk = self.state.keep(self._stored_name(task.batch, task.part), content)
            self.ledger.add(task.batch, task.part, chunk)
            self.progress.count(task.batch, task.part, chunk.note.rows)

    def _recover(self, batch: Batch, part: int) -> bool:
        """Take over a chunk of an earlier run, if there is one that this run has not yet seen."""
        if batch.chunk_name(part) in self.ledger.chunks:
            return False
        if chunk := self.state.recover(self._stored_name(batch, part)):
            self.ledger.add(batch, part, chunk)
            self.progress.count(batch, part, chunk.note.rows, recovered=True)
        return chunk is not None

    def _stored_name(self, batch: Batch, part: int) -> str:
        return batch.chunk_name(part) + ("" if self.fits else "-unfitted")

    def _warn_of_size(self, piece: Piece, reason: str) -> None:
        if piece.weight > _BATCHES_UNREMARKED * self.state.sizes.batch:
            warnings.warn(
                f"{piece.file.name} is read into memory at once, because {reason}. If memory "
                "runs short, split it into several files.",
                stacklevel=2,
            )
