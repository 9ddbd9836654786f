"""The second process. It starts when a file first needs it, and again after one has ended it."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from importlib.util import find_spec
from threading import Lock
from typing import Any

from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.parsing.native.messages import receive, send
from pvjax.io.text import printable

# What each format is called, the library that reads it, and the extra that installs the library.
_FORMATS = {
    "hdf5": ("HDF5 file", "h5py", "hdf5"),
    "matlab5": ("MATLAB file", "scipy", ""),
    "matlab7": ("MATLAB 7.3 file", "h5py", "hdf5"),
    "xls": (".xls workbook", "python_calamine", "spreadsheets"),
    "ods": (".ods workbook", "python_calamine", "spreadsheets"),
}
_ENVIRONMENT = {
    "HDF5_PLUGIN_PRELOAD": "::",  # no file may make HDF5 load a plugin
    "OPENBLAS_NUM_THREADS": "1",
}


class _Process:
    def __init__(self) -> None:
        self._lock = Lock()
        self._child: subprocess.Popen[bytes] | None = None

    def ask(self, request: dict[str, Any]) -> dict[str, Any] | None:
        """The answer, or None if the request ended the process."""
        with self._lock:
            try:
                if self._child is None or self._child.poll() is not None:
                    self._start()
                assert self._child and self._child.stdin and self._child.stdout
                with suppress(EOFError, OSError):
                    send(self._child.stdin, request)
                    return receive(self._child.stdout)
            except BaseException:
                self.close()
                raise
            self.close()
            return None

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            with suppress(OSError), child:
                child.kill()

    def forget(self) -> None:
        """After a fork, the process belongs to the parent."""
        self._lock, self._child = Lock(), None

    def _start(self) -> None:
        self.close()
        path = os.pathsep.join(folder or os.curdir for folder in sys.path)
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__.rpartition(".")[0]],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ENVIRONMENT | {"PYTHONPATH": path},
        )
        assert self._child.stdout
        try:
            receive(self._child.stdout)
        except EOFError:
            raise InputError("The process that reads this format could not be started.") from None


_PROCESS = _Process()
atexit.register(_PROCESS.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_PROCESS.forget)


def load(kind: str, content: bytes, sheet: str | None = None) -> Any:
    """The nodes of a file of arrays, or the rows of each sheet of a workbook."""
    name, library, extra = _FORMATS[kind]
    if library not in sys.modules and find_spec(library) is None:
        raise InputError(
            f'To read this {name}, run in a checkout of pvjax: pip install ".[{extra}]"'
        )
    stated = {key: value for key, value in vars(limits).items() if key.isupper()}
    answer = _PROCESS.ask({"kind": kind, "content": content, "sheet": sheet, "limits": stated})
    if answer is None:
        answer = {"damage": "its parser crashed, or went past its limit of time or memory"}
    if "limit" in answer:
        raise limits.LimitError(answer["limit"])
    if "refusal" in answer:
        raise InputError(answer["refusal"])
    if "damage" in answer:
        remedy = " If it is sound, save it as .xlsx or CSV." if extra == "spreadsheets" else ""
        raise InputError(f"The {name} is damaged: {printable(answer['damage'][:200])}.{remedy}")
    return answer["content"]
