"""The extent of one job, in which the user is told once of a failed GPU, and of compiling."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Scope:
    """`failure` says why the job left the GPU. A `quiet` one leaves the warning to its owner."""

    failure: str = ""
    quiet: bool = False
    say: Callable[[str], object] | None = None  # to a user who is watching
    compiled: bool = False  # whether the user has been told of compiling

    def give_up_gpu(self, failure: str) -> None:
        if self.failure:
            return
        self.failure = failure
        if not self.quiet:
            warnings.warn(
                f"The GPU failed, so this job goes on with the CPU. The cause: {failure}",
                stacklevel=2,
            )


_CURRENT: ContextVar[Scope | None] = ContextVar("scope", default=None)


def announce_compiling() -> None:
    if (scope := _CURRENT.get()) and scope.say and not scope.compiled:
        scope.compiled = True
        scope.say("Compiling the programs for these settings.")


@contextmanager
def one_job(scope: Scope | None = None) -> Iterator[Scope]:
    """Also a decorator. A job inside another is a part of it."""
    scope = scope or _CURRENT.get() or Scope()
    token = _CURRENT.set(scope)
    try:
        yield scope
    finally:
        _CURRENT.reset(token)
