"""The status, message and flags of many rows, gathered one finding at a time."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.schema.flags import STATUSES, Flag

_MOST_COUNTED = 2**16


class Diagnostics:
    """Each method takes a mask of rows. A text has one `{}` for each array that follows it.

    Attributes:
        valid: The rows that have not been refused.
        poor: The rows whose circuit does not describe the data. The caller sets it.
        unconverged: The rows whose polish stopped short. The caller sets it.
    """

    def __init__(self, size: int) -> None:
        self.valid = np.ones(size, bool)
        self.poor, self.unconverged = np.zeros((2, size), bool)
        self.faults, self.messages = JoinedTexts(size, "; "), JoinedTexts(size, "; ")
        self.flags = JoinedTexts(size, ";")

    def refuse(self, rows: NDArray, text: str, *values: NDArray) -> NDArray:
        """Make rows invalid, and return those that were valid. A row keeps its first reason."""
        rows = rows & self.valid
        self.valid &= ~rows
        self.faults.append(rows, text, *values)
        return rows

    def flag(
        self, rows: NDArray, flag: Flag, text: str = "", *values: NDArray, parameter: str = ""
    ) -> None:
        """Raise a flag, after the name of a `parameter` if there is one, and note `text`."""
        self.flags.append(rows, f"{parameter}_{flag.name}" if parameter else flag.name)
        self.note(rows, text, *values)

    def refuse_each(self, faults: NDArray) -> None:
        """`refuse` each row that has a text of its own in `faults`."""
        if (rows := self.valid & faults.astype(bool)).any():
            self.faults.extend(np.where(rows, faults, ""))
            self.valid &= ~rows

    def note(self, rows: NDArray, text: str, *values: NDArray) -> None:
        self.messages.append(rows, text, *values)

    def columns(self) -> dict[str, pd.api.extensions.ExtensionArray]:
        """`status`, `message` and `flags`. An invalid row's message begins with its reason."""
        worst = np.select([~self.valid, self.poor, self.unconverged], [3, 2, 1], 0)
        messages = JoinedTexts(len(worst), "; ")
        messages.join(self.faults)
        messages.join(self.messages)
        return {
            "status": _statuses().take(worst),
            "message": messages.to_pandas(),
            "flags": self.flags.to_pandas(),
        }


class JoinedTexts:
    """One text a row, to which parts are appended with a separator.

    A year of curves has few different texts. So each row holds an index into a list of them, and
    each different text is joined only once.
    """

    def __init__(self, size: int, separator: str) -> None:
        self._separator, self._texts, self._index = separator, [""], np.zeros(size, int)

    def append(self, rows: NDArray, text: str, *values: NDArray) -> None:
        """Add `text` to the masked rows, with each row's entries of `values` for its `{}`."""
        if values:
            entries = zip(*(value[rows].tolist() for value in values), strict=True)
            self._add(rows, np.arange(rows.sum()), [text.format(*entry) for entry in entries])
        elif text and rows.any():
            self._add(rows, 0, [text])

    def extend(self, texts: NDArray) -> None:
        """Add to each row its own text, which may be empty."""
        if (rows := texts.astype(bool)).any():
            self._add(rows, *pd.factorize(texts[rows]))

    def join(self, other: "JoinedTexts") -> None:
        """Add to each row its text in `other`."""
        if (rows := other._index > 0).any():
            self._add(rows, other._index[rows], other._texts)

    def to_numpy(self) -> NDArray:
        return np.array(self._texts, object)[self._index]

    def to_pandas(self) -> pd.api.extensions.ExtensionArray:
        return pd.array(self._texts, "string").take(self._index)

    def _add(self, rows: NDArray, which: NDArray | int, parts: list[str]) -> None:
        """Add `parts[which]` to the masked rows."""
        rows = np.flatnonzero(rows)
        pairs, inverse = _distinct(self._index[rows] * len(parts) + which)
        self._index[rows] = len(self._texts) + inverse
        for before, part in (divmod(pair, len(parts)) for pair in pairs.tolist()):
            text, more = self._texts[before], parts[part]
            self._texts.append(f"{text}{self._separator}{more}" if text and more else text or more)


@cache
def _statuses() -> pd.api.extensions.ExtensionArray:
    return pd.array(list(STATUSES), "string")


def _distinct(numbers: NDArray) -> tuple[NDArray, NDArray]:
    """`np.unique` with the inverse. Small numbers need no sort."""
    if numbers.max(initial=0) > _MOST_COUNTED:
        return np.unique(numbers, return_inverse=True)
    present = np.bincount(numbers) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[numbers]
