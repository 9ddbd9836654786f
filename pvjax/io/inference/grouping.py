"""Which rows of a long table make one curve."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvjax.io.inference.channels import Channel
from pvjax.io.inference.labels import IDENTIFIERS
from pvjax.io.inference.sweeps import neighbours_overlap
from pvjax.io.parsing.arrays import Floats, Integers, Mask, is_text, lengths, no_rows, spans
from pvjax.io.parsing.table import Column, run_starts

_LEAST_POINTS = 3
_GROUPS_JUDGED = 25
_INTERLEAVED = 1.5  # runs of rows for each curve, from which the curves' rows count as mixed
# A column is no key if this share of its changes falls within sweeps. A clock is trusted more.
_MID_SWEEP_TIME, _MID_SWEEP_OTHER = 0.5, 0.2
_WIDE_RANGE, _WIDE_SHARE = 0.6, 0.7  # of its largest voltage, spanned by this share of curves
_OVERLAP, _OVERLAP_SHARE = 0.3, 0.6  # of the narrower range, common to this share of neighbours


@dataclass(frozen=True)
class Groups:
    """Curve `k` is the rows `order[starts[k]:starts[k + 1]]`."""

    size: int
    starts: Integers
    order: Integers | None = None  # None where the rows are in order already
    keys: list[Channel] = field(default_factory=list)
    odd_ids: Integers = field(default_factory=no_rows)  # rows whose id is garbled

    @cached_property
    def counts(self) -> Integers:
        return np.concatenate([self.starts[1:], [self.size]]) - self.starts

    def arrange(self, values: Floats) -> Floats:
        return values if self.order is None else values[self.order]

    def rows(self, places: Integers) -> Integers:
        return places if self.order is None else self.order[places]

    def places(self, rows: Integers) -> Integers:
        return rows if self.order is None or not len(rows) else np.argsort(self.order)[rows]

    def owners(self, places: Integers) -> Integers:
        return np.searchsorted(self.starts, places, "right") - 1

    def cut(self, places: Integers, key: Channel | None = None) -> Groups:
        if not (len(places) or key):
            return self
        keys = [*self.keys, key] if key else self.keys
        return replace(self, starts=np.union1d(self.starts, places), keys=keys)

    def in_file_order(self) -> Groups:
        """The same curves, in the order of their first rows."""
        if self.order is None:
            return self
        ranked = np.argsort(self.order[self.starts])
        counts = self.counts[ranked]
        order = self.order[spans(self.starts[ranked], counts)]
        return replace(self, starts=np.cumsum(counts) - counts, order=order)

    def changes(self, column: Column) -> tuple[Integers, Integers]:
        """Each curve's first filled place in `column`, or -1; and where it changes within one."""
        cells = column.cells if self.order is None else column.cells.take(self.order)
        places = column.run_starts if self.order is None else run_starts(cells)
        if column.is_plain:
            complete = True
        elif 10 * len(places) < len(cells):
            complete = bool(_filled(pa.chunked_array([column.take(self.rows(places))])).all())
        else:
            complete = bool(_filled(cells).all())
        if complete:
            return self.starts, places[self.starts[self.owners(places)] != places]
        kept = np.flatnonzero(filled := _filled(cells))
        runs = run_starts(cells.filter(filled))[1:]
        within = self.owners(kept[runs]) == self.owners(kept[runs - 1])
        firsts = np.append(kept, self.size)[np.searchsorted(kept, self.starts)]
        return np.where(firsts < self.starts + self.counts, firsts, -1), kept[runs][within]


def group_rows(
    others: list[Channel], given: list[Channel], voltage: Floats, damaged: Integers
) -> Groups:
    """Rows grouped by the columns that name a curve, and then by those that change with sweeps."""
    groups = Groups(len(voltage), np.zeros(1, np.int64))
    runs, codes = groups.starts, groups.starts
    others = [s for s in others if can_compare(s.column)]
    naming = [s for s in others if s.label.quantity in IDENTIFIERS]
    if given:
        naming = [*given, *(s for s in naming if s.label.chosen and s not in given)]
    timing = [s for s in others if s.label.quantity == "timestamp" and not given]
    conditions = [s for s in others if s not in naming + timing and not given]

    for series in naming + timing + conditions:
        named = series in naming
        if not named and (groups.keys or not _repeats(series, voltage, series in timing)):
            continue
        own_runs, own_codes, odd = _runs(series.column, damaged)
        merged = np.union1d(runs, own_runs) if len(runs) > 1 else own_runs
        outer = codes[np.searchsorted(runs, merged, "right") - 1]
        inner = own_codes[np.searchsorted(own_runs, merged, "right") - 1]
        joint = outer * (own_codes.max() + 1) + inner
        joint = pd.factorize(joint)[0] if len(merged) > 1 else merged
        finer = _gather(merged, joint, groups, series, odd)
        interleaved = _INTERLEAVED * len(finer.starts) < len(merged) or not named
        plausible = 2 * len(finer.starts) <= max(finer.size, 2)  # two points a curve at least
        if plausible and interleaved:
            plausible = finer.order is not None and _are_sweeps(finer, voltage)
        if given or plausible:
            groups, runs, codes = finer, merged, joint

    for series in timing + conditions:
        if series not in groups.keys and _rests(series.column):
            places = groups.changes(series.column)[1]
            if 0 < len(places) * _LEAST_POINTS < groups.size:
                finer = groups.cut(places, series)
                most = _MID_SWEEP_TIME if series in timing else _MID_SWEEP_OTHER
                at_ends = _share_mid_sweep(finer, places, voltage) < most
                if at_ends and (_overlap(finer, voltage) or _are_sweeps(finer, voltage)):
                    groups = finer
    return groups


def can_compare(column: Column) -> bool:
    kind = column.pieces[0].type if column.is_plain else column.sample.type
    return not (pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType))


def _filled(cells: pa.ChunkedArray) -> Mask:
    if is_text(cells):
        return lengths(cells) > 0
    return pc.invert(pc.is_null(cells, nan_is_null=True)).to_numpy()


def _runs(column: Column, damaged: Integers) -> tuple[Integers, Integers, Integers]:
    """Where each run of equal cells starts, a code for its value, and the rows with a garbled one.

    A blank cell repeats the one above, as in merged cells. So does one that is not to be trusted.
    """
    starts = column.run_starts
    if len(starts) == 1:
        return starts, np.ones(1, np.int64), no_rows()
    values = pa.chunked_array([column.take(starts)])
    codes = pc.dictionary_encode(values[:].combine_chunks()).indices.fill_null(0).to_numpy()
    codes = np.where(_filled(values), codes + 1, 0).astype(np.int64)
    single = np.diff(starts, append=len(column.cells)) == 1
    unique = single & (np.bincount(codes)[codes] == 1) & (codes > 0)
    between = np.zeros(len(codes), bool)
    between[1:-1] = (codes[:-2] == codes[2:]) & (codes[2:] > 0)
    odd = unique & between & (not column.typed)
    interleaved = 2 * single.sum() > len(single) > 20
    codes[odd | ((unique if interleaved else single) & np.isin(starts, damaged))] = 0
    latest = np.maximum.accumulate(np.where(codes > 0, np.arange(len(codes)), np.argmax(codes > 0)))
    codes = codes[latest]
    fresh = np.diff(codes, prepend=-1) != 0
    return starts[fresh], codes[fresh], starts[odd]


def _gather(runs: Integers, codes: Integers, base: Groups, key: Channel, odd: Integers) -> Groups:
    """Groups from runs whose codes count up in order of first appearance."""
    keys, odd = [*base.keys, key], np.union1d(base.odd_ids, odd)
    if codes.max() + 1 == len(runs):
        return Groups(base.size, runs, None, keys, odd)
    by_row = np.repeat(codes, np.diff(runs, append=base.size))
    counts = np.bincount(by_row)
    order = np.argsort(by_row.astype(np.min_scalar_type(len(counts))), kind="stable")
    return Groups(base.size, np.cumsum(counts) - counts, order, keys, odd)


def _rests(column: Column) -> bool:
    """Whether the first cells stay the same for a few rows at a time."""
    top = column.cells[:10_000]
    if len(top) == len(column.cells) and (column.is_plain or _filled(top).all()):
        return len(column.run_starts) * _LEAST_POINTS <= len(top)
    return len(run_starts(top.filter(_filled(top)))) * _LEAST_POINTS <= len(top)


def _repeats(series: Channel, voltage: Floats, is_time: bool) -> bool:
    """Whether a column could tell apart curves whose rows are mixed.

    Times must repeat, and other values must meet every voltage. Either may miss by a tenth.
    """
    if _rests(series.column):
        return False
    top = series.column.cells[: 200_000 if is_time else 10_000]
    distinct = len(top.unique())
    if is_time:
        return distinct < 0.9 * len(top)
    return distinct * len(np.unique(voltage[: len(top)])) <= 1.1 * len(top)  # a full cross


def _are_sweeps(groups: Groups, voltage: Floats) -> bool:
    """Whether the groups cover a wide range of voltages, as curves do and pieces of them do not."""
    judged = np.unique(np.linspace(0, len(groups.starts) - 1, _GROUPS_JUDGED).astype(int))
    wide = []
    for start, count in zip(groups.starts[judged], groups.counts[judged], strict=True):
        own = voltage[groups.rows(np.arange(start, start + count))]
        own = own[np.isfinite(own)]
        wide.append(len(own) >= _LEAST_POINTS and np.ptp(own) > _WIDE_RANGE * np.abs(own).max())
    return bool(np.mean(wide) > _WIDE_SHARE)


def _overlap(groups: Groups, voltage: Floats) -> bool:
    """Whether neighbouring groups cover the same voltages, as pieces of one sweep do not."""
    voltage = groups.arrange(voltage)
    low, high = np.fmin.reduceat(voltage, groups.starts), np.fmax.reduceat(voltage, groups.starts)
    return bool(np.mean(neighbours_overlap(low, high, _OVERLAP)) > _OVERLAP_SHARE)


def _share_mid_sweep(groups: Groups, places: Integers, voltage: Floats) -> float:
    """How many of `places` fall where the voltage goes on, rather than jumps or turns."""
    around = groups.rows((places[:, None] + np.arange(-2, 2)).clip(0, groups.size - 1))
    before, across, after = np.diff(voltage[around], axis=1).T
    return float(np.mean((before * after >= 0) & (across * (before + after) >= 0)))
