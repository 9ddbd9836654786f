"""Curves as a layout finds them: still in the file's units and signs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.io.inference.facts import Fact
from pvjax.io.inference.labels import Label
from pvjax.io.parsing.numbers import Floats, Integers, Mask
from pvjax.io.parsing.table import Column


@dataclass(frozen=True)
class Remark:
    curves: Integers | slice
    flag: str
    message: str


class Seams(NamedTuple):
    """Where a file may be cut: between any two rows, or only where one of `keys` changes."""

    first_line: Callable[[], int]  # of the first curve in a text
    keys: Sequence[Column] = ()
    clocks: Sequence[Column] = ()  # which tell apart curves with equal keys
    starts: Integers | None = None  # the first row of each curve, if there are keys
    ragged: bool = False  # sound rows differ in width


@dataclass(eq=False)
class Draft:
    voltage: Floats
    current: Floats
    counts: Integers
    voltage_label: Label
    current_label: Label
    columns: dict[str, pd.Series] = field(default_factory=dict)  # ids, times, and what passes on
    facts: list[Fact] = field(default_factory=list)  # in order of precedence
    faults: dict[int, str] = field(default_factory=dict)  # by curve
    remarks: list[Remark] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)  # for `pvjax inspect`, by topic
    zone: tzinfo | None = None  # of time stamps that name none
    was_split: bool = False
    signs_known: bool = False  # the layout fixes them
    seams: Seams | None = None

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def offsets(self) -> Integers:
        return np.concatenate([[0], np.cumsum(self.counts)])

    def flag(self, flag: str, message: str, curves: Integers | Mask | None = None) -> None:
        chosen = slice(None) if curves is None else np.arange(len(self))[curves]
        self.remarks.append(Remark(chosen, flag, message))

    def keep_points(self, keep: Mask) -> None:
        if not keep.all():
            self.counts = self.counts - np.diff(
                np.searchsorted(np.flatnonzero(~keep), self.offsets)
            )
            self.voltage, self.current = self.voltage[keep], self.current[keep]

    def cut(self, cuts: Integers) -> None:
        """Start a curve at each of these points. It inherits what is known of its parent."""
        if not len(cuts):
            return
        offsets = self.offsets
        owners = np.searchsorted(offsets, cuts, "right") - 1
        parents = np.sort(np.concatenate([np.arange(len(self)), owners]))
        self.facts = [replace(f, values=np.asarray(f.values)[parents]) for f in self.facts]
        self.columns = {k: c.iloc[parents].reset_index(drop=True) for k, c in self.columns.items()}
        faulty = np.flatnonzero(np.isin(parents, list(self.faults)))
        self.faults = {int(k): self.faults[parents[k]] for k in faulty}
        self.remarks = [
            replace(r, curves=np.flatnonzero(np.isin(parents, np.arange(len(self))[r.curves])))
            for r in self.remarks
        ]
        self.counts = np.diff(np.sort(np.concatenate([offsets, cuts])))
        self.was_split = True


def join(drafts: Sequence[Draft]) -> Draft:
    """Drafts in the same units, whose facts have one value a curve, as one."""
    if len(drafts) == 1:
        return drafts[0]
    starts = np.cumsum([0, *map(len, drafts)])
    whole = replace(
        drafts[0],
        voltage=np.concatenate([draft.voltage for draft in drafts]),
        current=np.concatenate([draft.current for draft in drafts]),
        counts=np.concatenate([draft.counts for draft in drafts]),
        columns=_stack([draft.columns for draft in drafts], starts),
        faults={},
        remarks=[],
        seams=None,
        was_split=any(draft.was_split for draft in drafts),
    )
    facts: dict[tuple[Any, ...], Fact] = {}
    for draft, start in zip(drafts, starts, strict=False):
        whole.faults |= {curve + int(start): fault for curve, fault in draft.faults.items()}
        own = start + np.arange(len(draft))
        whole.remarks += [replace(remark, curves=own[remark.curves]) for remark in draft.remarks]
        for fact in draft.facts:
            if (key := (fact.quantity, fact.unit, fact.in_passing)) not in facts:
                facts[key] = replace(fact, values=np.full(len(whole), np.nan))
            facts[key].values[own] = fact.values
    whole.facts = list(facts.values())
    return whole


def _stack(parts: Sequence[Mapping[str, pd.Series]], starts: Integers) -> dict[str, pd.Series]:
    stacked = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        having = [k for k, part in enumerate(parts) if name in part]
        column = pd.concat([parts[k][name] for k in having], ignore_index=True)
        column.index = np.concatenate([np.arange(starts[k], starts[k + 1]) for k in having])
        stacked[name] = column.reindex(range(starts[-1]))
    return stacked
