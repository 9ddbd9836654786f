"""Compile a function once for each of its settings and shapes, and for each device."""

import re
import threading
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial, wraps
from typing import Any, NamedTuple, TypeVar

import jax
import jaxlib
from jax.stages import Compiled, Lowered, Traced

from pvjax.backend import TARGET
from pvjax.jax_compat import is_traced
from pvjax.runtime import program_store
from pvjax.runtime.devices import SimulatedDevice, current_device, is_accelerator

Result = TypeVar("Result")

# XLA stops at 256-bit vectors unless told. Where there are wider ones, they halve a fit's time.
_WIDE = {"xla_cpu_prefer_vector_width": 512}
# jaxlib 0.10 gets half the lanes of a 512-bit arctangent wrong. XLA seldom runs at that width, so
# it is asked only of the releases whose elementary functions have been checked there.
_CHECKED_WIDE = ("0.10.", "0.11.", "0.12.")
_NARROW_ONLY = re.compile(r"hlo\.atan2?\b")
# Of fast maths, only the freedom to reorder. A loop of sums then runs in vectors, fused with what
# it sums, which beats XLA's library of reductions, its trees and its own threads.
_REORDERED = {
    "xla_cpu_enable_fast_math": True,
    **{f"xla_cpu_fast_math_honor_{x}": True for x in ("nans", "infs", "division", "functions")},
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
}
# Programs hold memory and mapped pages, so a sweep over settings must not keep them all. The
# number is empirical.
_MOST_PROGRAMS = 128


@dataclass
class Stopwatch:
    """Counts the time during which any thread is inside `running`."""

    seconds: float = 0.0
    programs: int = 0
    _threads: int = 0
    _since: float = 0.0
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @contextmanager
    def running(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, change: int) -> None:
        with self._lock:
            now = time.perf_counter()
            if self._threads:
                self.seconds += now - self._since
            self.programs += max(change, 0)
            self._threads, self._since = self._threads + change, now


COMPILING = Stopwatch()  # for this process, so that timings can leave compilation out
_LOOKING_UP = threading.Lock()


class Signature(NamedTuple):
    """All that makes one program, but for the device."""

    function: Callable
    reorder: bool
    settings: tuple[tuple[str, Hashable], ...]
    structure: Any
    shapes: tuple[tuple[tuple[int, ...], Any], ...]  # of each array, with its type

    def trace(self, platform: str, sharding: Any = None) -> Traced:
        arrays = [jax.ShapeDtypeStruct(*each, sharding=sharding) for each in self.shapes]
        with usual_promotion(), TARGET(platform):
            function = jax.jit(partial(self.function, **dict(self.settings)))
            return function.trace(*jax.tree.unflatten(self.structure, arrays))


def compiled(function: Callable[..., Result], reorder: bool = False) -> Callable[..., Result]:
    """Like `jax.jit`, with positional arguments traced and keyword arguments static."""

    @wraps(function)
    def call(*arrays: Any, **settings: Hashable) -> Result:
        leaves, structure = jax.tree.flatten(arrays)
        if any(map(is_traced, leaves)):
            return jax.jit(function, static_argnames=tuple(settings))(*arrays, **settings)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        signature = Signature(function, reorder, tuple(settings.items()), structure, shapes)
        if isinstance(device := current_device(), SimulatedDevice):
            return device.run(signature, arrays)
        with _LOOKING_UP:
            program = _program(signature, device)
        return program.get()(*arrays)

    return call


def reordered(function: Callable[..., Result]) -> Callable[..., Result]:
    """`compiled`, for long sums: a CPU may reorder the arithmetic, and lose the sign of a zero."""
    return compiled(function, reorder=True)


@contextmanager
def usual_promotion() -> Iterator[None]:
    """Broadcast and mix types as NumPy does, however strict the caller has made JAX."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


class _Program:
    """Made when it is first wanted. Other threads that want it then wait for that one."""

    def __init__(self, signature: Signature, device: Any) -> None:
        self._make = partial(_make, signature, _options(signature.reorder, device))
        self._made: Compiled | None = None
        self._lock = threading.Lock()

    def get(self) -> Compiled:
        with self._lock:
            if self._made is None:
                with COMPILING.running():
                    self._made = self._make()
            return self._made


_program = lru_cache(_MOST_PROGRAMS)(_Program)


def _options(reorder: bool, device: Any) -> dict[str, Any]:
    if is_accelerator(device):
        return {}
    wide = jaxlib.__version__.startswith(_CHECKED_WIDE)
    return {**(_WIDE if wide else {}), **(_REORDERED if reorder else {})}


def _make(signature: Signature, options: dict[str, Any]) -> Compiled:
    arrays = str(signature.structure), str(signature.shapes)
    name = program_store.name_for(signature.function, signature.settings, *arrays, options)
    if (program := program_store.load(name)) is None:
        with usual_promotion():
            lowered = signature.trace(current_device().platform).lower()
        if _NARROW_ONLY.search(lowered.as_text()):
            options = {key: value for key, value in options.items() if key not in _WIDE}
        program = _compile(lowered, options)
        program_store.save(name, program)
    return program


def _compile(lowered: Lowered, options: dict[str, Any]) -> Compiled:
    """XLA retires options without notice, and all of these are only for speed."""
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        if "compile option" not in str(error):
            raise
        return lowered.compile({key: value for key, value in options.items() if key in _WIDE})
