"""Wall times, taken alike for pvjax and its peers."""

import time
from collections.abc import Callable, Sequence


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least wall time of `work`. Peers get the same treatment."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def side_by_side(works: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The least time of each, taken in turns, so that the machine's drift falls on all alike."""
    turns = [[seconds(work) for work in works] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]
