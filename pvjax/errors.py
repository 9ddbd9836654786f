"""The error that means "this input or option cannot be used"."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import TypeVar

T = TypeVar("T")

_MOST_NAMES_LISTED = 16


class InputError(ValueError):
    """An input or an option cannot be used. The message names the cause and the remedy.

    It is raised only when the whole call cannot go on. One bad curve among many does not raise it,
    but becomes a row with the status `invalid`.

    Examples:
        >>> try:
        ...     pvjax.read("missing.csv")
        ... except pvjax.InputError as error:
        ...     print(error)
        missing.csv: There is no such file or folder.
    """


class DeviceError(InputError):
    """A device is missing or has failed. That ends a job, and is no fault of one curve or run."""


class FieldError(InputError):
    """A table's columns for these `fields` are ambiguous, or in an impossible unit."""

    def __init__(self, message: str, fields: list[str] | set[str] | None = None) -> None:
        super().__init__(message)
        self.fields = set(fields or ())


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest ones."""
    known = list(known)
    message = f"Unknown {kind} {name!r}."
    if nearest := get_close_matches(str(name).lower(), known, n=3, cutoff=0.5):
        message += f" Did you mean {' or '.join(nearest)}?"
    if not known:
        message += " There are none."
    elif len(known) <= _MOST_NAMES_LISTED or not nearest:
        message += f" Choose from {', '.join(known)}."
    return InputError(message)


def look_up(kind: str, name: str, registry: Mapping[str, T]) -> T:
    """The entry of `registry` called `name`, or an `InputError` that suggests others."""
    if not isinstance(name, str) or name not in registry:
        raise unknown(kind, name, registry)
    return registry[name]
