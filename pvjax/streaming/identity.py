"""What makes a job the same job: its inputs and its settings."""

import dataclasses
import hashlib
import json
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from numbers import Real
from pathlib import Path
from threading import Event
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pvjax import __version__
from pvjax.io.sources import File, sha256, short_names

# Both limits shape what is stored in `job.json`, so neither may change.
_LONGEST_SETTING = 80  # a longer text is stored as its hash
_DEEPEST = 24  # objects within objects


class InputFiles:
    """The files on disk that a job reads. A thread hashes them while the job runs."""

    def __init__(self, files: list[File]) -> None:
        self._paths = list(dict.fromkeys(file.path for file in files))
        self._names = short_names([path.as_posix() for path in self._paths])
        self._stats = list(map(_stat, self._paths))
        self.sources = digest([file.name for file in files])
        self._stop, self._thread = Event(), ThreadPoolExecutor(1)
        self._hashes = self._thread.submit(lambda: list(map(self._hash, self._paths)))

    @property
    def hashed(self) -> bool:
        return self._hashes.done()

    def describe(self, wait: bool) -> list[dict[str, Any]]:
        """Each file's `name`, `size`, time `modified` and, if that is known, `sha256`."""
        hashes = self._hashes.result() if wait or self.hashed else [""] * len(self._paths)
        return [
            {"name": name, "size": size, "modified": modified, "sha256": hashed}
            for name, (size, modified), hashed in zip(self._names, self._stats, hashes, strict=True)
        ]

    def hashes(self) -> tuple[dict[str, str], ...]:
        """The `name` and `sha256` of each file that could be read."""
        files = self.describe(wait=True)
        return tuple({"name": f["name"], "sha256": f["sha256"]} for f in files if f["sha256"])

    def marks(self, files: list[File], settings: Mapping[str, str]) -> list[str]:
        """For each file, a text that only one with the same rows has; empty if it is unreadable.

        Its name counts only where it picks a member of an archive, or names the device.
        """
        hashes = dict(zip(self._paths, self._hashes.result(), strict=True))
        job, marks = digest([__version__, dict(settings)]), []
        for file in files:
            name = file.name if file.archive else ""
            place = file.path.as_posix() if "device_from" in settings else ""
            marks.append(hashes[file.path] and digest([job, hashes[file.path], name, place])[:20])
        return marks

    def difference(self, earlier: list[dict[str, Any]], sources: str) -> str:
        """How these inputs differ from those of an earlier run; empty if they do not."""
        then = {file["name"]: file for file in earlier}
        if unmatched := then.keys() ^ set(self._names):
            name = min(unmatched)
            return f"{name} is {'no longer' if name in then else 'new'} among the inputs"
        if sources != self.sources:
            return "the inputs are in another order, or are other files of an archive"
        for wait in (False, True):  # a change of size needs no hash to tell
            for now in self.describe(wait):
                old = then[now["name"]]
                key = "sha256" if old["sha256"] else "modified"
                if now["size"] != old["size"] or (wait and now[key] != old[key]):
                    return f"{now['name']} has changed"
        return ""

    def warn_of_changes(self) -> bool:
        """Whether a file has changed since the job began."""
        changes = zip(self._names, self._paths, self._stats, strict=True)
        changed = [name for name, path, before in changes if _stat(path) != before]
        if changed:
            warnings.warn(
                f"{changed[0]} changed while it was read, so its rows and its hash may be of "
                "different versions. Run again once it is at rest.",
                stacklevel=2,
            )
        return bool(changed)

    def close(self) -> None:
        self._stop.set()
        self._thread.shutdown()

    def _hash(self, path: Path) -> str:
        try:
            return "" if self._stop.is_set() else sha256(path, self._stop)
        except OSError:
            return ""


def settings_of(options: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, str]:
    """The options that are not at their default, each as a text that any process would make."""
    texts = {name: _fingerprint(value) for name, value in options.items()}
    return {
        name: text if len(text) <= _LONGEST_SETTING else f"#{digest(text)}"
        for name, text in sorted(texts.items())
        if text != _fingerprint(defaults[name])
    }


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def _stat(path: Path) -> tuple[int, int]:
    try:
        status = path.stat()
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns


def _fingerprint(value: Any, within: tuple[int, ...] = ()) -> str:
    """`value` by its content, down to the numbers that an optax optimiser closes over.

    The output is stored, in `job.json` and in a finished table's label, and a job resumes only if
    it is the same. So it must never change. It holds the names of classes and of their fields.
    `within` has the ids of the objects that enclose `value`.
    """
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        return str(value).removesuffix(".0")
    if value is None or isinstance(value, bool | str | bytes):
        return repr(value)
    if isinstance(value, ModuleType | type):
        return value.__name__
    if id(value) in within or len(within) > _DEEPEST:
        return "..."
    inner = partial(_fingerprint, within=(*within, id(value)))
    if isinstance(value, pd.DataFrame | pd.Series):
        table = pd.DataFrame(value).infer_objects()
        plain = table.astype(dict.fromkeys(table.columns[table.dtypes == np.dtype(object)], str))
        return inner((list(table.columns), pd.util.hash_pandas_object(plain).to_numpy()))
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype == np.dtype(object):
            return inner(array.tolist())
        return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{inner(k)}: {inner(v)}" for k, v in value.items())) + "}"
    if isinstance(value, list | tuple):
        return f"({', '.join(map(inner, value))})"
    if isinstance(value, set | frozenset):
        return "{" + ", ".join(sorted(map(inner, value))) + "}"
    return getattr(value, "__qualname__", type(value).__qualname__) + inner(_parts(value))


def _parts(value: Any) -> Any:
    """What `_fingerprint` makes an object's text from."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, FunctionType):
        closed = [cell.cell_contents for cell in value.__closure__ or ()], value.__defaults__
        if (value.__module__ or "").partition(".")[0] in ("jax", "numpy", "optax", "pvjax"):
            return closed  # a library's own code is a matter of its version
        used = {k: value.__globals__[k] for k in value.__code__.co_names if k in value.__globals__}
        return closed, value.__kwdefaults__, value.__code__, used
    return (
        getattr(value, "__wrapped__", None) or getattr(value, "__dict__", None) or str(type(value))
    )
