"""Spread tasks over cores and devices. XLA and NumPy let go of the interpreter as they work."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, TypeVar

from pvjax.runtime.devices import using

Result = TypeVar("Result")
Tick = Callable[[int], Any]


def in_threads(
    tasks: Iterable[Callable[[Tick], Result]], workers: Sequence[Any], tick: Tick
) -> Iterator[Result]:
    """Each task's result, in order, with a thread for each device in `workers`.

    A task reports progress through the function that it is called with. That is also where it is
    stopped, once another has failed or the user has interrupted.
    """
    idle: SimpleQueue = SimpleQueue()
    for device in workers:
        idle.put(device)
    stopped, reporting = threading.Event(), threading.Lock()
    failures: list[Exception] = []

    def report(count: int) -> None:
        if stopped.is_set():
            raise CancelledError
        with reporting:
            tick(count)

    def work(task: Callable[[Tick], Result]) -> Result:
        device = idle.get()
        try:
            with using(device):
                return task(report)
        except Exception as error:
            failures.append(error)
            stopped.set()
            raise
        finally:
            idle.put(device)

    if len(workers) == 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(len(workers), "pvjax")
    pending: deque[Future] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > 2 * len(workers):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except CancelledError:
        raise failures[0] from failures[0].__cause__
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
