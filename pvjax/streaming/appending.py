"""Add to a table the curves that it lacks, under keys that it has not used."""

import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pvjax.io.output import read_label
from pvjax.io.stacking import common_types, key_hashes, numbered, with_sources
from pvjax.io.text import quoted
from pvjax.schema.columns import KEY
from pvjax.streaming.earlier_table import EarlierTable
from pvjax.streaming.recognition import RowMarks, Sieve, recognise, with_other_conditions

Parts = Callable[[], Iterator[pd.DataFrame]]  # a table that can be gone through again

_FILES_LABEL = "pvjax_files"


def files_label(marks: set[str], rows: int) -> dict[str, str]:
    """A label which says that a table of this many rows has all the curves of these files."""
    return {_FILES_LABEL: json.dumps({"rows": rows, "files": sorted(marks)})}


def files_in(path: Path) -> set[str]:
    """The marks in that label, unless rows have been added or removed since."""
    if label := read_label(path, _FILES_LABEL):
        stored = json.loads(label)
        if stored["rows"] == pq.read_metadata(path).num_rows:
            return set(stored["files"])
    return set()


class Addition:
    """Those of a job's rows that are new to `earlier`, or to an empty table if that is None.

    Attributes:
        rows: How many they are.
    """

    def __init__(
        self, earlier: EarlierTable | None, template: pd.DataFrame, parts: Parts, weather: bool
    ) -> None:
        self._parts = parts
        later = RowMarks.joined(map(RowMarks.of, chain([template[:0]], parts())))
        sieve, rounded = Sieve(later), bool(earlier and not earlier.record)
        marks, keys, sources = [], [], set[str]()
        for part in earlier.scan() if earlier else ():
            marks.append(sieve.pick(RowMarks.of(part), rounded))
            keys.append(key_hashes(part))
            sources.update(part["source"].dropna().unique())
        if earlier:
            common_types([earlier.sample, template])  # refuses times that cannot be compared
        count = sum(len(each.source) for each in marks)
        rows = RowMarks.joined([*marks, later])
        self._new, namesakes = recognise(rows, count, rounded)
        self.rows = int(self._new.sum())
        self._names = self._new_names(keys, sources) if sum(map(len, keys)) else {}
        if namesakes.any():
            self._warn_of(namesakes)
        if weather and (stale := (with_other_conditions(rows, count) & ~self._new).sum()):
            warnings.warn(
                f"The weather gives other conditions to {stale:,} of the curves that the table has "
                "already. Their rows stay as they are; to renew them, fit without --append.",
                stacklevel=2,
            )

    def parts(self) -> Iterator[pd.DataFrame]:
        for part in self._chosen(self._new):
            yield part.assign(source=with_sources(part["source"], self._names))

    def _chosen(self, wanted: NDArray) -> Iterator[pd.DataFrame]:
        first = 0
        for part in self._parts():
            if (own := wanted[first : first + len(part)]).any():
                yield part[own].reset_index(drop=True)
            first += len(part)

    def _new_names(self, keys: list[NDArray], sources: set[str]) -> Mapping[str, str]:
        used = np.sort(np.concatenate(keys))
        clashing: dict[str, None] = {}
        for part in self._chosen(self._new):
            own = key_hashes(part)
            clashes = used[np.searchsorted(used, own).clip(max=len(used) - 1)] == own
            clashing |= dict.fromkeys(part["source"][clashes].unique())
            sources.update(part["source"].unique())
        return numbered(clashing, sources)

    def _warn_of(self, namesakes: NDArray) -> None:
        source, curve = next(self._chosen(namesakes))[KEY].iloc[0]
        others = f" and {namesakes.sum() - 1:,} more" if namesakes.sum() > 1 else ""
        warnings.warn(
            f"Curve {quoted(curve)} of {source}{others}: an earlier row has the same device and "
            "time, but another fit. One export may have been cut short, or read or fitted with "
            "other options. Both rows are kept.",
            stacklevel=2,
        )
