"""Run tasks on a Dask cluster. Workers read their own input, and send back finished chunks."""

import asyncio
import logging
import secrets
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from pvjax import __version__
from pvjax.errors import InputError
from pvjax.io.sources import File
from pvjax.io.splitting.piece import Piece
from pvjax.io.splitting.reading import cut
from pvjax.io.text import printable
from pvjax.io.weather.join import Weather
from pvjax.runtime.devices import cores, is_accelerator, is_named, platform_and_numbers, workers_for
from pvjax.runtime.placement import card_ids
from pvjax.runtime.scope import one_job
from pvjax.streaming import worker
from pvjax.streaming.task import ChunkFitter, ChunkTask, JobOptions

try:
    import distributed
    from distributed.protocol.pickle import dumps
except ImportError:
    raise InputError(
        'A scheduler needs Dask. In a checkout of pvjax, run: pip install ".[cluster]"'
    ) from None

_TASKS_A_THREAD = 2  # so that a worker never waits for the client
_POLL_SECONDS = 2  # between looks at the cluster
_LISTENING = 0.05  # [s] between looks at whether the scheduler is still connected
_THREADS_A_CARD = 2  # of a local worker: one reads while the other fits
# A file of less than this share of a partition is seldom cut even if it is packed, so the client
# looks at it, which costs less than a task. The share is empirical.
_SMALL_FILE = 1 / 8


class ClusterRunner:
    """The `Runner` of a job with a scheduler."""

    def __init__(self, options: JobOptions, scheduler: Any) -> None:
        self._options, self._job = options._replace(weather=None), secrets.token_hex(8)
        self._devices = devices = options.fitting["devices"]
        if is_named(devices) and not platform_and_numbers(devices):
            raise InputError(
                "With a scheduler, devices must be cpu, gpu, a number, or particular cards such as "
                f"gpu:0,2; not {devices!r}."
            )
        self._local_cards = 0
        if isinstance(scheduler, str) and scheduler == "local":
            cards = set(filter(is_accelerator, workers_for(devices)))
            self._local_cards = len(cards) if cards and card_ids() else 0  # NVIDIA's only
        self._pending: set[distributed.Future] = set()
        with ExitStack() as stack:
            log = logging.getLogger("distributed.client")
            stack.callback(log.removeFilter, self._is_news)  # once the client has closed
            self._client = _connect(scheduler, self._local_cards, stack)
            log.addFilter(self._is_news)
            with _explained():
                if not self._ask(self._client.nthreads):
                    warnings.warn(
                        "The scheduler has no workers yet. Waiting for some.", stacklevel=2
                    )
                self._weather = options.weather and self._share(options.weather)
            self._owned = stack.pop_all()

    def accelerator_points(self) -> int:
        """Of the least worker, since any may get any chunk.

        A worker that raises here, or whose JAX failed to start, gives the cause with its chunk.
        """
        with _explained():
            answers = self._ask(self._client.run, worker.capacity, self._devices, on_error="return")
        known = [each for each in answers.values() if isinstance(each, worker.Capacity)]
        if self._local_cards and worker.Capacity(points=0, declined=False, failed=False) in known:
            warnings.warn(
                "A worker got no GPU, and uses the CPU. Its card may be held by another process.",
                stacklevel=2,
            )
        if not is_named(self._devices) and any(each.declined for each in known):
            warnings.warn(
                "Workers stay on the CPU, because their first job asked for it. Restart them to "
                "use their GPUs.",
                stacklevel=2,
            )
        return min(each.points for each in known) if known and len(known) == len(answers) else 0

    def cut(self, files: list[File], step: int) -> Iterator[Piece]:
        with _explained():
            futures = {
                file.name: self._submit("cut", [file], partial(worker.cut_file, file, step))
                for file in files
                if file.size > _SMALL_FILE * step
            }
            for file in files:
                future = futures.pop(file.name, None)
                pieces = self._result(future) if future else cut(file, self._options.reading, step)
                yield from (replace(piece, file=file, content=None) for piece in pieces)

    def run(self, tasks: Iterator[ChunkTask]) -> Iterator[tuple[ChunkTask, bytes]]:
        running: dict[distributed.Future, ChunkTask] = {}
        ended: SimpleQueue[distributed.Future] = SimpleQueue()
        while True:
            with _explained():
                most = _TASKS_A_THREAD * max(sum(self._ask(self._client.nthreads).values()), 1)
                for task in islice(tasks, max(most - len(running), 0)):
                    files = [piece.file for piece in task.partition.pieces]
                    future = self._submit("fit", files, partial(worker.read_and_fit, task))
                    running[future] = task
                    future.add_done_callback(ended.put)
                if not running:
                    return
                try:
                    future = ended.get(timeout=_POLL_SECONDS)
                except Empty:  # workers may have joined, or the scheduler may be gone
                    continue
                content = self._result(future)
            yield running.pop(future), content

    def fit_at_once(self, files: list[File], progress: bool) -> Any:
        """On one worker, which has no terminal for a bar."""
        function = partial(ChunkFitter.fit_at_once, files=files, progress=False)
        with _explained():
            return self._result(self._submit("fit", files, function))

    def close(self) -> None:
        with self._owned, suppress(Exception):  # the cluster may be what failed
            self._ask(self._client.cancel, list(self._pending))
            self._ask(self._client.run, worker.forget, self._job, on_error="ignore")

    def _ask(self, method: Callable, *arguments: Any, **keywords: Any) -> Any:
        """Call a method of the client, which by itself would go on calling a lost scheduler."""

        async def while_connected() -> Any:
            answer = asyncio.ensure_future(method(*arguments, **keywords))
            try:
                while not answer.done():
                    self._check_connection()
                    await asyncio.wait([answer], timeout=_LISTENING)
                return answer.result()
            finally:
                answer.cancel()

        self._check_connection()
        return self._client.sync(while_connected)

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise ConnectionError

    def _is_news(self, record: logging.LogRecord) -> bool:
        """Dask logs tracebacks about a lost scheduler, of which the job's error already tells."""
        return bool(self._client.status == "running")

    def _share(self, weather: Weather) -> distributed.Future:
        """Send the weather once, as years of it are larger than a chunk.

        Unlike scattered data, the result of a task outlives the worker that holds it.
        """
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(partial(copy, weather), key=f"pvjax-weather-{self._job}")
        self._pending.add(future)
        return future

    def _submit(self, kind: str, files: list[File], function: Callable) -> distributed.Future:
        """Have a worker call `function` with its `ChunkFitter`, if it can read the `files`."""
        sizes = {path: worker.size_of(path) for path in {file.path for file in files}}
        pickled = dumps((self._options, function))
        call = worker.Call(self._job, __version__, sizes, self._devices, pickled)
        # One closed call, since Dask would look into arguments for tasks and keys.
        future = self._client.submit(
            partial(worker.serve, call), self._weather, key=f"pvjax-{kind}-{secrets.token_hex(16)}"
        )
        self._pending.add(future)
        return future

    def _result(self, future: distributed.Future) -> Any:
        self._pending.discard(future)
        result, failure = self._ask(self._client.gather, future)
        if failure:
            with one_job() as scope:
                scope.give_up_gpu(failure)
        return result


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
    """Turn Dask's errors into an `InputError` with the remedy."""
    try:
        yield
    except distributed.KilledWorker:
        raise InputError(
            "Several workers died on one chunk. Give each 2 GB of memory or more, and run again "
            "with --resume."
        ) from None
    except (CancelledError, OSError, distributed.client.ClosedClientError):
        raise InputError(
            "Lost the Dask scheduler. Start it again, and run again with --resume."
        ) from None
