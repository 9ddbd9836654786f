"""Compiled programs on disk, so that a new process neither traces nor compiles them again.

JAX's own cache would need a global setting, and finds a program only after tracing it, which takes
longer than fitting a year. Here a program's name is a hash of all that it depends on. Only programs
made wholly of pvjax's and optax's code have one, since nothing tells when a user's function has
changed. The store is a convenience: when it cannot be read or written, programs are compiled.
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
from types import CodeType, FunctionType
from typing import Any

import jax
from jax.stages import Compiled

from pvjax.cache import cache_folder
from pvjax.errors import InputError
from pvjax.jax_compat import deserialize, serialize
from pvjax.runtime.devices import current_device

_MOST_BYTES = 2**29
_PACKAGE = Path(__file__).parents[1]
# The packages that no other's program is built from. All the rest counts, and so does a new one.
_NEVER_COMPILED = ("cli", "comparison", "doctor", "io", "papers", "plot", "report", "streaming")
# A docstring, a comment, or else a string, which is matched so that a # in it is no comment.
_TEXT = re.compile(rb'(?s)\n *"{3}.*?"{3}|#[^\n]*|("{3}.*?"{3}|"(?:\\.|[^"])*"|\'(?:\\.|[^\'])*\')')
# JAX's settings that no program depends on, or that `compiled` sets itself. Any other may matter.
_IRRELEVANT = re.compile(
    "cache|log|dump|traceback|explain|default_device|platform|visible_devices|num_cpu_devices"
    "|promotion|transfer_guard|pallas|mosaic"
)


class _NotOurs(Exception):
    pass


def name_for(function: Any, *ingredients: Any) -> str | None:
    """The name of the program made from `ingredients`, or None if it must not be stored."""
    if os.environ.get("PVJAX_STORE_PROGRAMS") == "0" or not _PACKAGE.is_dir():  # as in a zip file
        return None
    try:
        recipe = _stable_text((function, *ingredients))
    except _NotOurs:
        return None
    sources = _fingerprint_of_code(_PACKAGE, function.__module__.split(".")[1])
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
        # The device may be the CPU of a machine whose default is a GPU.
        program = deserialize(pickle.loads(payload), current_device())
    except (OSError, InputError, jax.errors.JaxRuntimeError):
        return None
    with suppress(OSError):
        path.touch()
    return program


def save(name: str | None, program: Compiled) -> None:
    # A program that JAX took from its own cache would be saved without its machine code.
    if name is None or jax.config.values["jax_compilation_cache_dir"]:
        return
    with suppress(OSError, InputError, ValueError, jax.errors.JaxRuntimeError):
        if (parts := serialize(program)) is None:
            return
        payload, folder = pickle.dumps(parts), _folder()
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


def _stable_text(value: Any) -> str:
    """`value` as a text that is the same in every process."""
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if type(value) is dict:
        return _stable_text(tuple(value.items()))
    if type(value) is tuple:
        return f"({','.join(map(_stable_text, value))})"
    if type(value) is CodeType:  # of a closure of optax's, whose module and version are named too
        return repr((value.co_qualname, list(value.co_positions()), value.co_code))
    owner = value if isinstance(value, FunctionType) else type(value)
    name = f"{owner.__module__}.{owner.__qualname__}"
    if not name.startswith("pvjax.") or "<" in name:
        raise _NotOurs
    if isinstance(value, FunctionType):
        return name
    if dataclasses.is_dataclass(value):
        return name + _stable_text(
            tuple(getattr(value, field.name) for field in dataclasses.fields(value))
        )
    raise _NotOurs


@cache
def _fingerprint_of_code(package: Path, own: str) -> str:
    """A hash of all the code that a program in the subpackage `own` could be built from."""
    places = (p for p in package.iterdir() if p.name == own or p.name not in _NEVER_COMPILED)
    return "".join(map(_fingerprint_of_place, sorted(places)))


@cache
def _fingerprint_of_place(place: Path) -> str:
    paths = [place] if place.suffix == ".py" else sorted(place.rglob("*.py"))
    return "".join(hashlib.sha256(code_alone(path.read_bytes())).hexdigest() for path in paths)


def code_alone(source: bytes) -> bytes:
    """`source` without docstrings, comments and blank lines, so that editing them costs nothing."""
    lines = _TEXT.sub(rb"\1", b"\n" + source).splitlines()
    return b"\n".join(filter(None, map(bytes.rstrip, lines)))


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
