"""All that pvjax uses of the parts of JAX that promise no stability.

A fit needs only `jax.core.Tracer`, which libraries built on JAX all use. Each of the others is
imported when it is first used, and gives None if this release of JAX lacks it.
"""

import warnings
from contextlib import suppress
from importlib import import_module
from typing import Any

import jax
from jax.stages import Compiled

# What a module, a function or an argument raises once it has moved or changed.
_GONE = (ImportError, AttributeError, TypeError, NotImplementedError)


def is_traced(value: Any) -> bool:
    """Whether `value` stands for an array inside `jit`, `vmap` or `grad`."""
    return isinstance(value, jax.core.Tracer)


def define_generator(**functions: Any) -> Any:
    """A kind of key for `jax.random`, from the arguments of `define_prng_impl`."""
    with suppress(*_GONE):
        return import_module("jax.extend.random").define_prng_impl(**functions)
    warnings.warn(
        "This release of JAX does not take pvjax's random generator, so searches use JAX's own. "
        "They are slower, and a seed gives other results than elsewhere.",
        stacklevel=2,
    )
    return None


def serialize(program: Compiled) -> Any:
    """`program` as something that pickle takes."""
    with suppress(*_GONE):
        return import_module("jax.experimental.serialize_executable").serialize(program)
    return None


def deserialize(parts: Any, device: Any) -> Compiled | None:
    with suppress(*_GONE):
        load = import_module("jax.experimental.serialize_executable").deserialize_and_load
        return load(*parts, backend=device.client, execution_devices=[device])
    return None


def absent_gpu(target_config: str) -> Any:
    """The devices of a machine with one such GPU, to compile for. It needs JAX's CUDA plugin."""
    with suppress(*_GONE):
        describe = import_module("jax.experimental.topologies").get_topology_desc
        return describe(platform="cuda", target_config=target_config, topology="1x1x1").devices
    return None
