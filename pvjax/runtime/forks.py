"""Refuse to run programs in a fork of a process that had started JAX, whose threads it lacks."""

import os

from pvjax.backend import start_failure
from pvjax.errors import DeviceError

_lacks_threads = False


def refuse_if_forked() -> None:
    if _lacks_threads:
        raise DeviceError(
            "This process was forked from one that had already run a fit, and JAX would hang in "
            "it. Start processes with spawn, as in multiprocessing.get_context('spawn').Pool()."
        )


def _note_fork() -> None:
    global _lacks_threads
    _lacks_threads = start_failure.cache_info().currsize > 0


if hasattr(os, "register_at_fork"):  # Windows cannot fork
    os.register_at_fork(after_in_child=_note_fork)
