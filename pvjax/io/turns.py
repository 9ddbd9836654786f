"""Several small files read in turns: one stage of all of them, and then the next.

The reader runs more code for one file than a processor's caches hold. A stage at a time fits in
them, which saves about a third of the time. Each file still has a reading of its own, which is a
generator that yields between its stages. So no `with` that sets a global may span a `yield`.
"""

import gc
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeAlias, TypeVar

import numpy as np

_Result = TypeVar("_Result")
Stages: TypeAlias = Generator[None, None, _Result]


def in_turns(readings: Iterable[Stages[_Result]]) -> list[_Result]:
    """What each reading returns. If several fail, the error is that of the first in order."""
    waiting, results = dict(enumerate(readings)), {}
    failure: Exception | None = None
    # Guesses run on whatever the numbers are, NaN included.
    with np.errstate(all="ignore"), _collector_paused(len(waiting) > 1):
        while waiting:
            for place, reading in list(waiting.items()):
                try:
                    next(reading)
                except StopIteration as end:
                    results[place] = end.value
                    del waiting[place]
                except Exception as error:
                    failure = error
                    for later in [k for k in waiting if k >= place]:
                        waiting.pop(later).close()
                    break
    if failure:
        raise failure
    return [results[place] for place in sorted(results)]


@contextmanager
def _collector_paused(wanted: bool) -> Iterator[None]:
    """What waits for its turn looks long-lived, and would set off searches of all memory."""
    if paused := wanted and gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if paused:
            gc.enable()


def at_once(reading: Stages[_Result]) -> _Result:
    return in_turns([reading])[0]
