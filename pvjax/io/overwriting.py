"""No job writes over one of its inputs.

Within `guarding_inputs`, whatever opens a user's file calls `note_inputs`, and whatever is going to
write one calls `note_output`. The second of the two calls to name a file raises, so a job that
checks its destination first is refused as soon as it finds the input.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from pvjax.errors import InputError
from pvjax.io.text import printable

Inode = tuple[int, int]


@dataclass
class _JobFiles:
    inputs: set[Path] = field(default_factory=set)
    outputs: set[Path] = field(default_factory=set)
    passed_over: set[Path] = field(default_factory=set)


_JOB: ContextVar[_JobFiles | None] = ContextVar("files", default=None)


@contextmanager
def guarding_inputs() -> Iterator[None]:
    """The extent of a job. Also a decorator. A job inside another is a part of it."""
    token = _JOB.set(_JOB.get() or _JobFiles())
    try:
        yield
    finally:
        _JOB.reset(token)


def note_inputs(paths: Iterable[Path]) -> None:
    if job := _JOB.get():
        paths = set(paths)
        job.inputs |= paths
        _refuse(paths, job.outputs)


def note_output(path: Path) -> None:
    if job := _JOB.get():
        job.outputs.add(path)
        _refuse(job.inputs, [path])


def pass_over(path: Path) -> None:
    """Say that `path` holds this job's results or its weather, so no curves are sought in it."""
    if job := _JOB.get():
        job.passed_over.add(path)


def passed_over(paths: Iterable[Path]) -> set[Path]:
    """Those of `paths` that `pass_over` was told of, under any name."""
    job = _JOB.get()
    return set(_same_files(paths, job.passed_over)) if job else set()


def inode(path: Path) -> Inode | None:
    """Equal for all the names of one file or folder, through links too. None if there is none."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino or hash(path.resolve())  # some disks number no files


def _same_files(paths: Iterable[Path], others: Iterable[Path]) -> dict[Path, Path]:
    """Each of `paths` that is one of the few `others`, with that one."""
    known = {key: other for other in others if (key := inode(other))}
    return {path: known[key] for path in paths if (key := inode(path)) in known} if known else {}


def _refuse(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    for output in _same_files(inputs, outputs).values():
        raise InputError(
            f"{printable(str(output))} is an input, and would be overwritten. Write elsewhere."
        )
