"""The command line: parse options, call the library, show what happened.

Commands import the library when they run, so that `--help` loads neither JAX nor pandas.
"""

import atexit
import ctypes
import gc
import io
import os
import pkgutil
import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from importlib import import_module
from typing import Any

import click

from pvjax import __version__
from pvjax.cli.display import note, note_above_bar, shows_progress
from pvjax.errors import InputError
from pvjax.runtime.scope import one_job

_SWITCH_SECONDS = 5e-4
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD, _KEPT_BYTES = -1, -2, -3, 2**25


class _Refusal(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        """click itself ends without a word at a closed pipe."""
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors != "replace":
            sys.stdout.reconfigure(errors="backslashreplace")  # for what its code page lacks
        try:
            return super().main(*args, **kwargs)
        except OSError as error:
            frames = traceback.walk_tb(error.__traceback__)
            if not any(frame.f_code is click.echo.__code__ for frame, _ in frames):
                raise
            sys.stdout = io.StringIO()  # or Python would try the rest again as it ends
            refusal = _Refusal(f"Cannot write to standard output: {error.strerror or error}.")
            with suppress(OSError):
                refusal.show()
            sys.exit(refusal.exit_code)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings(), one_job() as scope:
                scope.say = note_above_bar if shows_progress() else None
                warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
                return super().invoke(ctx)
        except InputError as error:
            from pvjax.io.text import printable

            raise _Refusal(printable(str(error))) from None


def _commands() -> list[click.Command]:
    """Every command that a module of this package defines."""
    modules = (import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__))
    found = [each for m in modules for each in vars(m).values() if isinstance(each, click.Command)]
    for command in found:
        command.callback = command.callback and _guarded(command.callback)
    return found


def _guarded(callback: Callable[..., Any]) -> Callable[..., Any]:
    """The command as one job, which cannot write over a file that it reads."""

    @wraps(callback)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        from pvjax.io.overwriting import guarding_inputs

        with guarding_inputs():
            return callback(*args, **kwargs)

    return guarded


@click.group(
    cls=_Commands,
    commands=_commands(),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="pvjax")
def main() -> None:
    """Diode-model parameters from photovoltaic I-V curves, in bulk.

    \b
    Example:
      pvjax demo
      pvjax fit Eugene_xSi12922.csv -o fits.parquet
    """
    # Importing JAX and pandas makes a million objects, which the collector need not keep sifting.
    gc.set_threshold(1_000_000)
    # Nothing here needs BLAS's threads, which spin as they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def run() -> None:
    """`main` as a process of its own, which is tuned for it and ends with it."""
    # A thread that is back from NumPy, Arrow or XLA should not wait long for the interpreter.
    sys.setswitchinterval(_SWITCH_SECONDS)
    _keep_freed_memory()
    endings: list[int] = []
    # Registered first, it runs after every other clean-up but Python's slow freeing of modules.
    atexit.register(lambda: _exit_at_once(*endings) if endings else None)
    try:
        main(prog_name="pvjax")
    except SystemExit as end:
        if isinstance(end.code, int):
            endings.append(end.code)
            compiler = sys.modules.get("pvjax.runtime.compiler")
            if compiler and compiler.COMPILING.under_way:  # for which Python would wait
                _exit_at_once(end.code)
        raise


def _exit_at_once(status: int) -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):  # click has flushed what it wrote
            stream.flush()
    os._exit(status)


def _keep_freed_memory() -> None:
    """glibc gives large arrays back to the system, which then takes long to map the next."""
    with suppress(OSError, AttributeError, TypeError):
        for option in (_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD):
            ctypes.CDLL(None).mallopt(option, _KEPT_BYTES)
