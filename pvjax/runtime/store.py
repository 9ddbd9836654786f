"""Compiled programs on disk, so that a new process neither traces nor compiles them again.

JAX's own cache would need a global setting, and finds a program only after tracing it, which takes
longer than fitting a year. Here a program's name is a hash of all that it depends on. Only programs
made wholly of pvjax's own code have one, since nothing tells when a user's function has changed.
The store is a convenience: when it cannot be read or written, programs are compiled.
"""

import dataclasses
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled

from pvjax.cache import cache_folder
from pvjax.errors import InputError
from pvjax.runtime.devices import current_device

_MOST_BYTES = 2**29
# What any program may be built from, besides its own package.
_SHARED_PACKAGES = ("backend.py", "circuits", "fitting", "laws", "optimize", "runtime")
# JAX's settings that no program depends on, or that `compiled` sets itself. Any other may matter.
_IRRELEVANT = re.compile(
    "cache|log|dump|traceback|explain|default_device|platform|visible_devices|num_cpu_devices"
    "|promotion|transfer_guard|pallas|mosaic"
)


class _NotOurs(Exception):
    pass


def name_for(function: Any, *ingredients: Any) -> str | None:
    """The name of the program made from `ingredients`, or None if it must not be stored."""
    if os.environ.get("PVJAX_STORE_PROGRAMS") == "0":
        return None
    try:
        recipe = _spell((function, *ingredients))
    except _NotOurs:
        return None
    sources = [_source(name) for name in (*_SHARED_PACKAGES, function.__module__.split(".")[1])]
    device = current_device()
    where = (str(device), device.device_kind, device.client.platform_version, _surroundings())
    return hashlib.sha256(f"{sources}{where}{_jax_settings()}{recipe}".encode()).hexdigest()


def load(name: str | None) -> Compiled | None:
    if name is None:
        return None
    try:
        path = _folder() / name
        content = path.read_bytes()
        digest, payload = content[:32], content[32:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        binary, inputs, outputs = pickle.loads(payload)
        device = current_device()  # may be the CPU of a machine whose default is a GPU
        program = serialize_executable.deserialize_and_load(
            binary, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except (OSError, InputError, jax.errors.JaxRuntimeError):
        return None
    with suppress(OSError):
        path.touch()
    return program


def save(name: str | None, program: Compiled) -> None:
    if name is None:
        return
    with suppress(OSError, InputError, ValueError, jax.errors.JaxRuntimeError):
        payload, folder = pickle.dumps(serialize_executable.serialize(program)), _folder()
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as draft:
            draft.write(hashlib.sha256(payload).digest() + payload)
        Path(draft.name).replace(folder / name)
        _forget_the_least_used(folder)


def _folder() -> Path:
    folder = cache_folder() / "programs"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.stat()
    if os.name == "posix" and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
        raise PermissionError(f"Whoever can write to {folder} could run code as this user")
    return folder


def _forget_the_least_used(folder: Path) -> None:
    total = 0
    statuses = {path: path.stat() for path in folder.iterdir()}
    for path in sorted(statuses, key=lambda path: -statuses[path].st_mtime):
        total += statuses[path].st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)


def _spell(value: Any) -> str:
    """`value` in words that are the same in every process."""
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if type(value) is dict:
        return _spell(tuple(value.items()))
    if type(value) is tuple:
        return f"({','.join(map(_spell, value))})"
    owner = value if isinstance(value, FunctionType) else type(value)
    name = f"{owner.__module__}.{owner.__qualname__}"
    if not name.startswith("pvjax.") or "<" in name:
        raise _NotOurs
    if isinstance(value, FunctionType):
        return name
    if dataclasses.is_dataclass(value):
        return name + _spell(
            tuple(getattr(value, field.name) for field in dataclasses.fields(value))
        )
    raise _NotOurs


@cache
def _source(package: str) -> str:
    place = Path(__file__).parents[1] / package
    paths = [place] if place.is_file() else sorted(place.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _jax_settings() -> str:
    settings = sorted(jax.config.values.items())
    return repr([(name, value) for name, value in settings if not _IRRELEVANT.search(name)])


@cache
def _surroundings() -> str:
    """The libraries and the processor."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.node()
    libraries = [version(name) for name in ("jax", "jaxlib", "numpy", "optax")]
    return repr((processor, libraries, sys.version, os.environ.get("XLA_FLAGS")))
