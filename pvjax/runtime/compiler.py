"""XLA's options for a CPU, and the threads on which it compiles."""

import re
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import jax
import jaxlib
from jax.stages import Compiled, Lowered

from pvjax.runtime import program_store
from pvjax.runtime.devices import cores, is_accelerator

# XLA stops at 256-bit vectors unless told. Where there are wider ones, they halve a fit's time.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
# jaxlib 0.10 gets half the lanes of a 512-bit arctangent wrong. XLA seldom runs at that width, so
# it is asked only of the releases whose elementary functions have been checked there.
_CHECKED_WIDE = ("0.10.", "0.11.", "0.12.")
_NARROW_ONLY = re.compile(r"hlo\.atan2?\b")
# Of fast maths, only the freedom to reorder. A loop of sums then runs in vectors, fused with what
# it sums, which beats XLA's library of reductions, its trees and its own threads.
_PLAIN_LOOPS = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
}
_REORDERED = {
    "xla_cpu_enable_fast_math": True,
    **{f"xla_cpu_fast_math_honor_{x}": True for x in ("nans", "infs", "division", "functions")},
    **_PLAIN_LOOPS,
}
# Machine code that is not optimised. It takes a sixth of the time to make, and 20 times as long to
# run.
_QUICK = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    **_PLAIN_LOOPS,
}
_MOST_THREADS = 4  # a fit has about this many large programs, and each takes memory to compile

_QUICKLY = ContextVar("quickly", default=False)
_THREADS = ThreadPoolExecutor(min(cores(), _MOST_THREADS), "pvjax-compiler")


@dataclass
class Stopwatch:
    """Counts the programs that are made, and the time during which any is being made."""

    seconds: float = 0.0
    programs: int = 0
    under_way: int = 0
    _since: float = 0.0
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def count(self, change: int) -> None:
        """One more program is under way, or one fewer."""
        with self._lock:
            now = time.perf_counter()
            if self.under_way:
                self.seconds += now - self._since
            self.programs += max(change, 0)
            self.under_way, self._since = self.under_way + change, now


COMPILING = Stopwatch()  # for this process, so that timings can leave compilation out


@contextmanager
def quickly(wanted: bool) -> Iterator[None]:
    """Within this, a CPU gets programs that are quick to compile and slow to run."""
    token = _QUICKLY.set(wanted)
    try:
        yield
    finally:
        _QUICKLY.reset(token)


def is_quick(device: Any) -> bool:
    return _QUICKLY.get() and not is_accelerator(device)


def options_for(reorder: bool, device: Any, quick: bool = False) -> dict[str, Any]:
    if is_accelerator(device):
        return {}
    if quick:
        return _QUICK
    wide = jaxlib.__version__.startswith(_CHECKED_WIDE)
    return {**(_WIDE if wide else {}), **(_REORDERED if reorder else {})}


def compile_soon(lowered: Lowered, options: dict[str, Any], name: str | None) -> Future[Compiled]:
    """Compile and store a program on another thread, since XLA does not hear Ctrl-C."""
    if _WIDE.keys() <= options.keys() and _NARROW_ONLY.search(lowered.as_text()):
        options = {key: value for key, value in options.items() if key not in _WIDE}

    def make() -> Compiled:
        program = _compile(lowered, options)
        program_store.save(name, program)
        return program

    try:
        return _THREADS.submit(make)
    except RuntimeError:  # once the main thread has ended, Python gives its pools no more work
        return at_hand(make())


def at_hand(program: Compiled) -> Future[Compiled]:
    made: Future[Compiled] = Future()
    made.set_result(program)
    return made


def _compile(lowered: Lowered, options: dict[str, Any]) -> Compiled:
    """XLA retires options without notice, and all of these are only for speed."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if "compile option" not in str(error):
            raise
        known = {key: value for key, value in options.items() if f"'{key}'" not in str(error)}
        return _compile(lowered, known) if known != options else lowered.compile()
