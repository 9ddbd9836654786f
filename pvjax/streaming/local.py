"""Work in this process: while one chunk is fitted, threads cut and read the next."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from pvjax.io.sources import File
from pvjax.io.splitting.piece import Piece
from pvjax.io.splitting.reading import cut
from pvjax.runtime.devices import workers_for
from pvjax.streaming.plan import slab_points
from pvjax.streaming.task import Reader, Task, Work, finish


class Local:
    def __init__(self, work: Work) -> None:
        self._work, self._reader = work, Reader(work)
        self._cutting, self._reading = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def slab_points(self) -> int:
        return slab_points(workers_for(self._work.fitting["devices"]))

    def cut(self, files: list[File], step: int) -> Iterator[Piece]:
        pieces = (piece for file in files for piece in cut(file, self._work.reading, step))
        coming = self._cutting.submit(next, pieces, None)
        while piece := coming.result():
            coming = self._cutting.submit(next, pieces, None)
            yield piece

    def run(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, bytes]]:
        def begin() -> Any:
            task = next(tasks, None)
            return task and (task, self._reading.submit(self._reader.read, task))

        coming = begin()
        while coming:
            task, loaded = coming[0], coming[1].result()
            coming = begin()
            yield task, finish(task, loaded, self._work.fitting)

    def call(self, files: list[File], function: Callable[[dict[str, Any]], Any]) -> Any:
        return function(self._work.fitting)

    def close(self) -> None:
        self._reader.stop.set()
        for threads in (self._cutting, self._reading):
            threads.shutdown(cancel_futures=True)
        self._reader.close()
