"""Run a job's tasks in this process, so that every core has something to do."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import cycle, groupby, islice

import pandas as pd

from pvjax.fitting.pipeline import prepare_programs
from pvjax.io.sources import File
from pvjax.io.splitting.piece import Piece
from pvjax.io.splitting.reading import cut
from pvjax.runtime.devices import cores
from pvjax.streaming.partitions import accelerator_points
from pvjax.streaming.task import ChunkFitter, ChunkTask, JobOptions

# Reading a curve takes about as long as fitting it, and each reader holds a partition in memory.
_MOST_READERS = 4
_LONG_READ = 2**22  # [B] of a partition: too much for a small job, and time to prepare programs


class LocalRunner:
    """The `Runner` of this process. While one chunk is fitted, threads cut and read the next."""

    def __init__(self, options: JobOptions) -> None:
        self._fitter, self._cutting = ChunkFitter(options), ThreadPoolExecutor(1)
        count = min(len(self._fitter.plan.workers), cores(), _MOST_READERS)
        self._readers = [(ThreadPoolExecutor(1), self._fitter.twin()) for _ in range(count)]

    def accelerator_points(self) -> int:
        return accelerator_points(self._fitter.plan.workers)

    def cut(self, files: list[File], step: int) -> Iterator[Piece]:
        pieces = (
            piece for file in files for piece in cut(file, self._fitter.options.reading, step)
        )
        coming = self._cutting.submit(next, pieces, None)
        while piece := coming.result():
            coming = self._cutting.submit(next, pieces, None)
            yield piece

    def run(self, tasks: Iterator[ChunkTask]) -> Iterator[tuple[ChunkTask, bytes]]:
        reads = self._reads(tasks)
        coming = deque(islice(reads, len(self._readers)))
        if coming and _is_long(coming[0][0]):
            prepare_programs(self._fitter.plan, until=coming[0][1])
        while coming:
            task, reading = coming.popleft()
            loaded = reading.result()
            coming.extend(islice(reads, 1))
            yield task, self._fitter.fit(task, loaded)

    def fit_at_once(self, files: list[File], progress: bool) -> pd.DataFrame:
        return self._fitter.fit_at_once(files, progress)

    def close(self) -> None:
        self._fitter.stop.set()
        self._cutting.shutdown(cancel_futures=True)
        for thread, reader in self._readers:
            thread.shutdown(cancel_futures=True)
            reader.close()

    def _reads(self, tasks: Iterator[ChunkTask]) -> Iterator[tuple[ChunkTask, Future]]:
        """All of a partition's chunks go to one reader, which keeps its curves between them."""
        partitions = groupby(tasks, lambda task: task.partition.name)
        for (_, own), (thread, reader) in zip(partitions, cycle(self._readers), strict=False):
            for task in own:
                yield task, thread.submit(reader.read, task)


def _is_long(task: ChunkTask) -> bool:
    return not task.reads_only and sum(p.weight for p in task.partition.pieces) >= _LONG_READ
