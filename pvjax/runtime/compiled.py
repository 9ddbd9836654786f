"""Compile a function once for each of its settings and shapes."""

import re
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import lru_cache, partial, wraps
from typing import Any, TypeVar

import jax

from pvjax.runtime import store

Result = TypeVar("Result")

# XLA stops at 256-bit vectors unless told. Where there are wider ones, they halve a fit's time.
_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
# jaxlib 0.10 gets half the lanes of a 512-bit arctangent wrong.
_NARROW_ONLY = re.compile(r"hlo\.atan2?\b")
# Programs hold memory and mapped pages, so a sweep over settings must not keep them all.
_MOST_PROGRAMS = 128


@dataclass
class Stopwatch:
    seconds: float = 0.0
    programs: int = 0


COMPILING = Stopwatch()  # totals for this process, so that timings can leave compilation out


def compiled(function: Callable[..., Result]) -> Callable[..., Result]:
    """Like `jax.jit`, with positional arguments traced and keyword arguments static."""

    @wraps(function)
    def call(*arrays: Any, **settings: Hashable) -> Result:
        leaves, structure = jax.tree.flatten(arrays)
        shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        return _program(function, tuple(settings.items()), structure, shapes)(*arrays)

    return call


@lru_cache(_MOST_PROGRAMS)
def _program(function: Callable, settings: tuple, structure: Any, shapes: tuple) -> Callable:
    started = time.perf_counter()
    name = store.name_for(function, settings, str(structure), str(shapes), _OPTIONS)
    if (program := store.load(name)) is None:
        traced = jax.jit(partial(function, **dict(settings)))
        lowered = traced.lower(*jax.tree.unflatten(structure, shapes))
        program = lowered.compile({} if _NARROW_ONLY.search(lowered.as_text()) else _OPTIONS)
        store.save(name, program)
    COMPILING.seconds += time.perf_counter() - started
    COMPILING.programs += 1
    return program
