"""Curves as a layout finds them: still in the file's units and signs."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves import Curves
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import Heading
from pvjax.io.inference.sweeps import find_padding
from pvjax.io.parsing.arrays import Floats, Integers, Mask, no_rows
from pvjax.io.parsing.table import Column
from pvjax.schema.diagnostics import JoinedTexts
from pvjax.schema.flags import Flag


class Remark(NamedTuple):
    """A flag and its message, for some curves."""

    curves: Integers | slice
    flag: Flag
    message: str


class SplitPoints(NamedTuple):
    """Where a file may be cut: between any two rows, or only where one of `keys` changes."""

    first_line: Callable[[], int]  # of the first curve in a text
    keys: Sequence[Column] = ()
    clocks: Sequence[Column] = ()  # which tell apart curves with equal keys
    starts: Integers | None = None  # the first row of each curve, if there are keys
    ragged: bool = False  # sound rows differ in width


@dataclass(eq=False)
class RawCurves:
    """The points of several curves end to end, with all that is known of them so far."""

    voltage: Floats
    current: Floats
    counts: Integers
    voltage_label: Heading
    current_label: Heading
    columns: dict[str, pd.Series] = field(default_factory=dict)  # ids, times, and what passes on
    header_values: list[HeaderValue] = field(default_factory=list)  # in order of precedence
    faults: dict[int, str] = field(default_factory=dict)  # by curve
    remarks: list[Remark] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)  # for `pvjax inspect`, by topic
    rows: int = 0  # of its table, that the layout has accounted for
    unused_lines: list[int] = field(default_factory=list)  # of those, the ones it passed over
    zone: tzinfo | None = None  # of time stamps that name none
    was_split: bool = False
    signs_known: bool = False  # the layout fixes them
    split_points: SplitPoints | None = None

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def offsets(self) -> Integers:
        return np.concatenate([[0], np.cumsum(self.counts)])

    def flag(self, flag: Flag, message: str, curves: Integers | Mask | None = None) -> None:
        chosen = slice(None) if curves is None else np.arange(len(self))[curves]
        self.remarks.append(Remark(chosen, flag, message))

    def keep_points(self, keep: Mask) -> None:
        if not keep.all():
            dropped = np.diff(np.searchsorted(np.flatnonzero(~keep), self.offsets))
            self.counts = self.counts - dropped
            self.voltage, self.current = self.voltage[keep], self.current[keep]

    def drop_padding(self) -> int:
        """Drop the points (0, 0) that only fill curves up to one length, and count them."""
        ends = np.cumsum(self.counts)[self.counts > 0] - 1
        if ((self.voltage[ends] != 0) | (self.current[ends] != 0)).all():
            return 0
        padding = find_padding(self.voltage, self.current, self.counts)
        self.keep_points(~padding)
        return int(padding.sum())

    def cut(self, cuts: Integers) -> None:
        """Start a curve at each of these points. It inherits what is known of its parent."""
        if not len(cuts):
            return
        offsets = self.offsets
        owners = np.searchsorted(offsets, cuts, "right") - 1
        parents = np.sort(np.concatenate([np.arange(len(self)), owners]))
        entries = self.header_values
        self.header_values = [replace(e, values=np.asarray(e.values)[parents]) for e in entries]
        self.columns = {k: c.iloc[parents].reset_index(drop=True) for k, c in self.columns.items()}
        faulty = np.flatnonzero(np.isin(parents, list(self.faults)))
        self.faults = {int(k): self.faults[parents[k]] for k in faulty}
        for k, remark in enumerate(self.remarks):
            flagged = np.arange(len(self))[remark.curves]
            self.remarks[k] = remark._replace(curves=np.flatnonzero(np.isin(parents, flagged)))
        self.counts = np.diff(np.sort(np.concatenate([offsets, cuts])))
        self.was_split = True


def add_remarks(curves: Curves, remarks: Sequence[Remark]) -> None:
    """Append to the curves' flags and messages. Several remarks add the same text only once."""
    for column, separator in (("flags", ";"), ("message", "; ")):
        having: dict[str, Integers] = defaultdict(no_rows)  # the curves that got each text
        joined = JoinedTexts(len(curves), separator)
        joined.extend(curves._remarks[column].to_numpy())
        for chosen, flag, message in remarks:
            text = flag.name if column == "flags" else message
            rows = np.zeros(len(curves), bool)
            rows[chosen] = True
            rows[having[text]] = False
            having[text] = np.append(having[text], np.flatnonzero(rows))
            joined.append(rows, text)
        curves._remarks[column] = pd.Series(joined.to_numpy(), dtype=object)


def join(raws: Sequence[RawCurves]) -> RawCurves:
    """Curves in the same units, whose header values have one value a curve, as one."""
    if len(raws) == 1:
        return raws[0]
    starts = np.cumsum([0, *map(len, raws)])
    whole = replace(
        raws[0],
        voltage=np.concatenate([raw.voltage for raw in raws]),
        current=np.concatenate([raw.current for raw in raws]),
        counts=np.concatenate([raw.counts for raw in raws]),
        columns=_stack([raw.columns for raw in raws], starts),
        faults={},
        remarks=[],
        split_points=None,
        was_split=any(raw.was_split for raw in raws),
    )
    entries: dict[tuple[Any, ...], HeaderValue] = {}
    for raw, start in zip(raws, starts, strict=False):
        whole.faults |= {curve + int(start): fault for curve, fault in raw.faults.items()}
        own = start + np.arange(len(raw))
        whole.remarks += [remark._replace(curves=own[remark.curves]) for remark in raw.remarks]
        for entry in raw.header_values:
            if (key := (entry.quantity, entry.unit, entry.in_passing)) not in entries:
                entries[key] = replace(entry, values=np.full(len(whole), np.nan))
            entries[key].values[own] = entry.values
    whole.header_values = list(entries.values())
    return whole


def _stack(parts: Sequence[Mapping[str, pd.Series]], starts: Integers) -> dict[str, pd.Series]:
    stacked = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        having = [k for k, part in enumerate(parts) if name in part]
        column = pd.concat([parts[k][name] for k in having], ignore_index=True)
        column.index = np.concatenate([np.arange(starts[k], starts[k + 1]) for k in having])
        stacked[name] = column.reindex(range(starts[-1]))
    return stacked
