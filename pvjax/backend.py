"""JAX's back ends: starting them when a GPU's may fail, and code that differs between them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")

# The platform that a program is being traced for, where that is known. JAX's caches respect it.
TARGET = jax.make_user_context(None)


def by_platform(*operands: Any, cpu: Callable[..., Result], other: Callable[..., Result]) -> Result:
    """`lax.platform_dependent`, but where the target is known only its form is traced."""
    if TARGET.value is None:
        return jax.lax.platform_dependent(*operands, cpu=cpu, default=other)
    return (cpu if TARGET.value == "cpu" else other)(*operands)


@cache
def start_failure() -> RuntimeError | None:
    """Start the back ends. If a GPU's fails, go on with the CPU's where that is allowed."""
    try:
        jax.devices()
    except RuntimeError as error:
        # JAX gives up at the first that fails, and keeps those that it has started by then.
        if "cpu" in (jax.config.values["jax_platforms"] or ""):
            with _setting("jax_platforms", "cpu"):
                jax.devices()
        return error
    return None


def start_with(setting: str, value: str) -> None:
    """Start the back ends, unless they have started, under a setting that JAX reads only then."""
    with _setting(setting, value):
        start_failure()


@contextmanager
def _setting(name: str, value: str) -> Iterator[None]:
    before = jax.config.values[name]
    jax.config.update(name, value)
    try:
        yield
    finally:
        jax.config.update(name, before)


def cpu_device() -> Any:
    """None if `JAX_PLATFORMS` leaves the CPU out."""
    start_failure()
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


@contextmanager
def float64_on_cpu() -> Iterator[None]:
    """For work too small to gain from a GPU, which then neither occupies one nor depends on it."""
    with jax.enable_x64(True), jax.default_device(cpu_device()):
        yield
