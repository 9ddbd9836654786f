"""The curves of several tables and files as one `Curves`.

Making a DataFrame costs far more than reading a small file. So each file is read as far as its
drafts, with its own guesses, and all files of one kind then share a table.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves import Curves, concatenate
from pvjax.errors import InputError
from pvjax.io.inference.drafts import Draft, to_curves
from pvjax.io.inference.raw_curves import Remark, add_remarks
from pvjax.io.sources import UNREADABLE, cannot_read
from pvjax.io.text import printable
from pvjax.schema.columns import KEY
from pvjax.schema.flags import Flag
from pvjax.schema.tables import measured_name


class _FileRows(NamedTuple):
    """Where a file's curves are."""

    part: int
    start: int
    stop: int


@dataclass(frozen=True)
class Gathered:
    """The curves of many files, with one part for each kind, in order of first appearance."""

    parts: list[Curves]
    places: list[_FileRows]  # one a file

    def joined(self) -> Curves:
        """All curves, in the order of the files."""
        whole = join(self.parts)
        firsts = np.cumsum([0, *map(len, self.parts)])
        rows = np.concatenate(
            [firsts[k] + np.arange(start, stop) for k, start, stop in self.places]
        )
        return whole if (np.diff(rows) == 1).all() else whole[rows]

    def files(self) -> Iterator[Curves]:
        return map(self._curves, self.places)

    def runs(self) -> Iterator[Curves]:
        """The curves of each run of neighbouring files of one kind."""
        for _, run in groupby(self.places, lambda place: place.part):
            places = list(run)
            yield self._curves(places[0]._replace(stop=places[-1].stop))

    def _curves(self, place: _FileRows) -> Curves:
        part = self.parts[place.part]
        return part if place.stop - place.start == len(part) else part[place.start : place.stop]


def gather(files: Sequence[list[Draft]]) -> Gathered:
    """Assemble the drafts of files that have different names.

    A file that cannot be assembled becomes one invalid row, unless it was asked for by name.
    """
    try:
        return _gather(files)
    except Exception:
        return _gather(list(map(_assemblable, files)))


def _assemblable(drafts: list[Draft]) -> list[Draft]:
    try:
        of_one_file(drafts)
    except Exception as error:
        source, reason = drafts[0].source, why_unusable(error)
        if drafts[0].required:
            raise InputError(f"{source}: {reason}") from error
        return [Draft.invalid(source, reason)]
    return drafts


def why_unusable(error: BaseException) -> str:
    """Words for whatever reading a file has raised."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, UNREADABLE):
        return cannot_read(error)
    cause = printable(f"{type(error).__name__}: {error}"[:200]).rstrip(". :")
    return f"It holds something that the reader does not expect ({cause})."


def _gather(files: Sequence[list[Draft]]) -> Gathered:
    numbers: dict[Hashable, int] = {}
    members: list[list[list[Draft]]] = []
    sizes: list[int] = []
    places = []
    for drafts in files:
        part = numbers.setdefault(_kind(drafts) or object(), len(numbers))
        if part == len(members):
            members.append([])
            sizes.append(0)
        members[part].append(drafts)
        start = sizes[part]
        sizes[part] += sum(len(draft.counts) for draft in drafts)
        places.append(_FileRows(part, start, sizes[part]))
    parts = [
        of_one_file(alike[0]) if len(alike) == 1 else to_curves([d for own in alike for d in own])
        for alike in members
    ]
    return Gathered(parts, places)


def _kind(drafts: list[Draft]) -> Hashable | None:
    """The kind that a file's drafts share. It is None if their ids may clash."""
    kinds = {draft.kind() for draft in drafts}
    may_clash = len(drafts) > 1 and "curve_id" in drafts[0].columns
    return kinds.pop() if len(kinds) == 1 and not may_clash else None


def of_one_file(drafts: list[Draft]) -> Curves:
    """The curves of a file's tables, which are numbered through if their ids clash."""
    curves = join([to_curves([draft]) for draft in drafts])
    table = curves.table
    if len(drafts) > 1 and table.duplicated(KEY).any():
        own = [d.columns.get("curve_id", pd.Series([None] * len(d.counts))) for d in drafts]
        if any(ids.notna().any() for ids in own):
            table["curve_id_measured"] = pd.concat(own, ignore_index=True)
        table["curve_id"] = np.arange(len(table))
    return curves


def join_inputs(parts: list[Curves]) -> Curves:
    """Curves from several calls, which stay as they are. Those of a source may be numbered anew."""
    curves = join([replace(x, table=x.table.copy(), _remarks=x._remarks.copy()) for x in parts])
    table = curves.table
    if (clashing := table.duplicated(KEY)).any():
        ids, sources = table["curve_id"], table["source"]
        table[measured_name("curve_id", table)] = ids
        numbers = sources.groupby(sources).cumcount().astype(ids.dtype)
        table["curve_id"] = ids.mask(sources.isin(sources[clashing]), numbers)
    return curves


def join(parts: list[Curves]) -> Curves:
    if any(part.table["timestamp"].dt.tz is not None for part in parts):
        drop_zoneless_times(parts)
    return concatenate(parts)


def drop_zoneless_times(parts: list[Curves]) -> None:
    """One column cannot hold times with and without a zone, and no zone is made up."""
    for part in parts:
        times = part.table["timestamp"]
        if times.dt.tz is None and (lost := times.notna()).any():
            # pandas writes as many digits as a column needs, which other files must not change.
            by_file = times[lost].groupby(part.table["source"][lost], sort=False)
            texts = pd.concat([own.astype("string") for _, own in by_file])
            part.table.loc[lost, "timestamp_text"] = texts
            part.table["timestamp"] = times.mask(lost)
            message = "other inputs have a time zone, so this timestamp is empty (give --timezone)"
            add_remarks(part, [Remark(np.flatnonzero(lost), Flag.timezone_unknown, message)])
