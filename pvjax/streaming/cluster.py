"""Work on a Dask cluster. Workers read their own input, and send back finished chunks."""

import logging
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from pvjax import __version__
from pvjax.errors import InputError
from pvjax.io.sources import File
from pvjax.io.splitting.piece import Piece
from pvjax.io.text import printable
from pvjax.runtime.devices import cores, is_accelerator, is_named, platform_and_numbers, workers_for
from pvjax.runtime.placement import card_ids
from pvjax.runtime.scope import one_job
from pvjax.streaming import worker
from pvjax.streaming.task import Task, Work

try:
    import distributed
    from distributed.protocol.pickle import dumps
except ImportError:
    raise InputError(
        'A scheduler needs Dask. In a checkout of pvjax, run: pip install ".[cluster]"'
    ) from None

_TASKS_A_THREAD = 2  # so that a worker never waits for the client
_PATIENCE = 2  # seconds between looks at the cluster
_THREADS_A_CARD = 2  # of a local worker: one reads while the other fits


class Cluster:
    def __init__(self, work: Work, scheduler: Any) -> None:
        self._devices = _checked(work.fitting["devices"])
        local = isinstance(scheduler, str) and scheduler == "local"
        self._cards = _cards_for(self._devices) if local else 0
        self._work, self._job = work, secrets.token_hex(8)
        self._pending: set[distributed.Future] = set()
        with ExitStack() as stack:
            self._client = _connect(scheduler, self._cards, stack)
            self._owned = stack.pop_all()
        with _explained():
            if not self._client.nthreads():
                warnings.warn("The scheduler has no workers yet. Waiting for some.", stacklevel=2)

    def slab_points(self) -> int:
        """Of the least worker, since any may get any chunk. One that fails here says why later."""
        with _explained():
            answers = self._client.run(worker.capacity, self._devices, on_error="return")
        known = [each if isinstance(each, tuple) else (0, False) for each in answers.values()]
        if self._cards and (0, False) in answers.values():
            warnings.warn(
                "A worker got no GPU, and uses the CPU. Its card may be held by another process.",
                stacklevel=2,
            )
        if not is_named(self._devices) and any(declined for _, declined in known):
            warnings.warn(
                "Workers stay on the CPU, because their first job asked for it. Restart them to "
                "use their GPUs.",
                stacklevel=2,
            )
        return min((points for points, _ in known), default=0)

    def cut(self, files: list[File], step: int) -> Iterator[Piece]:
        how = (self._work.reading, step)
        with _explained():
            large = [file for file in files if file.size > step // 8]
            futures = {
                file.name: self._submit("cut", [file], worker.cut_file, file, *how)
                for file in large
            }
            for file in files:
                future = futures.pop(file.name, None)
                pieces = self._result(future) if future else worker.cut_file(file, *how, None)
                yield from (replace(piece, file=file) for piece in pieces)

    def run(self, tasks: Iterator[Task]) -> Iterator[tuple[Task, bytes]]:
        running: dict[distributed.Future, Task] = {}
        ended: SimpleQueue[distributed.Future] = SimpleQueue()
        while True:
            with _explained():
                if self._client.status != "running":
                    raise ConnectionError
                room = _TASKS_A_THREAD * max(sum(self._client.nthreads().values()), 1)
                for task in islice(tasks, max(room - len(running), 0)):
                    files = [piece.file for piece in task.batch.pieces]
                    future = self._submit(
                        "fit", files, worker.fit_chunk, self._job, self._work, task
                    )
                    running[future] = task
                    future.add_done_callback(ended.put)
                if not running:
                    return
                try:
                    future = ended.get(timeout=_PATIENCE)
                except Empty:  # workers may have joined, or the scheduler may be gone
                    continue
                content = self._result(future)
            yield running.pop(future), content

    def call(self, files: list[File], function: Callable[[dict[str, Any]], Any]) -> Any:
        with _explained():
            options = self._work.fitting
            return self._result(self._submit("fit", files, worker.with_options, function, options))

    def close(self) -> None:
        with self._owned, suppress(Exception):  # the cluster may be what failed
            if self._client.status == "running":
                self._client.cancel(list(self._pending))
                self._client.run(worker.forget, self._job, on_error="ignore")

    def _submit(
        self, kind: str, files: Iterable[File], function: Callable, *arguments: Any
    ) -> distributed.Future:
        sizes = {path: worker.size_of(path) for path in {file.path for file in files}}
        call = worker.Call(
            self._job, __version__, sizes, self._devices, dumps((function, arguments))
        )
        # One closed call, since Dask would look into arguments for tasks and keys.
        future = self._client.submit(
            partial(worker.serve, call), key=f"pvjax-{kind}-{secrets.token_hex(16)}"
        )
        self._pending.add(future)
        return future

    def _result(self, future: distributed.Future) -> Any:
        self._pending.discard(future)
        result, failure = future.result()
        if failure:
            with one_job() as scope:
                scope.give_up_gpu(failure)
        return result


def _checked(devices: Any) -> Any:
    """The option `devices` as each worker will read it."""
    if is_named(devices) and not platform_and_numbers(devices):
        raise InputError(
            "With a scheduler, devices must be cpu, gpu, a number, or particular cards such as "
            f"gpu:0,2; not {devices!r}."
        )
    return devices


def _cards_for(devices: Any) -> int:
    """How many of this machine's cards the option means. Only NVIDIA's can be shared out."""
    cards = set(filter(is_accelerator, workers_for(devices)))
    return len(cards) if cards and card_ids() else 0


def _connect(scheduler: Any, cards: int, stack: ExitStack) -> distributed.Client:
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError("scheduler must be an address, 'local' or a distributed.Client.")
    if scheduler == "local":
        cluster = distributed.LocalCluster(
            n_workers=cards or cores(),
            threads_per_worker=_THREADS_A_CARD if cards else 1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # it serves HTTP regardless
            worker_dashboard_address=None,
            silence_logs=logging.CRITICAL,
        )
        return stack.enter_context(
            distributed.Client(stack.enter_context(cluster), set_as_default=False)
        )
    try:
        return stack.enter_context(distributed.Client(scheduler, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {printable(scheduler)}: {error}. Give the address "
            "that `dask scheduler` prints, such as tcp://127.0.0.1:8786, or local."
        ) from None


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except distributed.KilledWorker:
        raise InputError(
            "Several workers died on one chunk. Give each 2 GB of memory or more, and run again "
            "with --resume."
        ) from None
    except (CancelledError, OSError, distributed.client.ClosedClientError) as error:
        raise InputError(
            f"Lost the Dask scheduler ({type(error).__name__}). Run again with --resume."
        ) from None
