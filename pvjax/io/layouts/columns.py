"""One point a row: two columns, a long table with ids or times, or sweeps side by side."""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from pvjax.io.inference.channels import Channel, chosen, labelled, listing
from pvjax.io.inference.grouping import group_rows
from pvjax.io.inference.header_values import HeaderValue, in_prose
from pvjax.io.inference.labels import Heading
from pvjax.io.inference.pairing import pair_columns
from pvjax.io.inference.per_curve import (
    add_columns,
    blame,
    damage,
    note_passed_over,
    unit_by_convention,
)
from pvjax.io.inference.raw_curves import RawCurves, SplitPoints, join
from pvjax.io.inference.sweeps import find_cuts, find_padding
from pvjax.io.options import Options
from pvjax.io.parsing.numbers import IDENTIFIER
from pvjax.io.parsing.stacks import DRIFTING
from pvjax.io.parsing.table import Table
from pvjax.io.text import quoted
from pvjax.schema.flags import Flag

_MOST_SHARED_COLUMNS = 20  # that every one of many side-by-side sweeps is searched for
_WIDELY = 0.5  # of its largest value
Pair = tuple[Channel, Channel]


def read(table: Table, entries: list[HeaderValue], options: Options) -> list[RawCurves]:
    series = labelled(table.columns, options)
    if not table.size or not (pairing := pair_columns(series, entries, options)):
        return []
    pairs, ids = pairing.pairs, chosen(series, "id_column", options)
    if len(pairs) > 1:  # a sweep that was not made may still have its columns, full of zeros
        pairs = [pair for pair in pairs if not _is_all_zeros(pair)] or pairs
    names = _names([current for _, current in pairs])
    blocks = _repeated_columns(pairing.others, [current for _, current in pairs])
    shared = [s for s in pairing.others if not any(s in block for block in blocks)]
    shared = shared if len(pairs) == 1 else shared[:_MOST_SHARED_COLUMNS]

    raws, used = [], {series for pair in pairs for series in pair}
    for k, (voltage, current) in enumerate(pairs):
        others = shared + [block[k] for block in blocks]
        problems = _problems(table, *pairs[k], pairs)
        raw, added = _read_pair(table, pairs[k], others, ids, problems, options)
        used.update(added)
        if len(pairs) > 1:  # blank cells that only fill the table out
            raw.keep_points(~np.isnan(raw.current))
        elif not table.typed:
            raw.keep_points(~(np.isnan(raw.current) & np.isnan(raw.voltage)))
        if names:
            name = "sweep" if "curve_id" in raw.columns else "curve_id"
            raw.columns[name] = pd.Series([names[k]] * len(raw))
        if pairing.guessed:
            raw.flag(
                Flag.columns_assumed,
                f"{quoted(voltage.column.title)} taken as the voltage and "
                f"{quoted(current.column.title)} as the current (if it is the other way round, "
                "give --voltage-column and --current-column)",
            )
        raws.append(raw)
    _share_units(raws)
    voltages = list(dict.fromkeys(voltage for voltage, _ in pairs))
    joined = [join(list(alike)) for _, alike in groupby(raws, _units)]
    unused = [own for own in series if own not in used]
    turned = [own for own in unused if own.column.line and own.column.holds_numbers]
    for raw in joined:
        raw.notes |= {"voltage": listing(voltages), "current": listing([i for _, i in pairs])}
        note_passed_over(raw, unused)
        raw.unused_lines = [own.column.line for own in turned]
        if lines := [own.column.line for own in turned if not own.label.quantity]:
            which = f"line {lines[0]}" + f" and {len(lines) - 1:,} more" * (len(lines) > 1)
            raw.flag(Flag.line_skipped, f"left out as unlike a curve: {which}")
        elif doubtful := [own for own in pairing.doubtful if own not in used]:
            message = (
                f"left out as unlike the other currents: {listing(doubtful)} "
                "(to fit such a column, give --current-column)"
            )
            raw.flag(Flag.table_skipped, message)
    return joined


def _is_all_zeros(pair: Pair) -> bool:
    return all(len(series.top) and not series.top.any() for series in pair)


def _of_this_sweep(others: list[Channel], pair: Pair) -> list[Channel]:
    """Without a condition that runs widely on where the points have ended: it is another series."""
    voltage, current = (series.values for series in pair)
    if voltage[-1] and current[-1] and not np.isnan(current[-1]):
        return others
    ended = find_padding(voltage, current, np.array([len(voltage)]))
    ended |= np.logical_and.accumulate(np.isnan(current)[::-1])[::-1]

    def runs_on(series: Channel) -> bool:
        if series.label.quantity not in DRIFTING or not series.column.holds_numbers:
            return False
        beyond = np.unique(series.values[ended & np.isfinite(series.values)])
        return len(beyond) > 1 and np.ptp(series.top) > _WIDELY * np.abs(series.top).max()

    return [series for series in others if series.label.chosen or not runs_on(series)]


def _problems(
    table: Table, voltage: Channel, current: Channel, pairs: list[Pair]
) -> dict[int, str]:
    """What is wrong with each row that spoils this pair."""
    problems = damage(table, (voltage.column, current.column))
    if len(pairs) == 1:
        return dict.fromkeys(current.column.absent(), "is cut short") | problems
    for row, width in table.misshapen.items():
        spared = max(voltage.column.position, current.column.position) < width <= len(table.columns)
        # The last row may well lack whole sweeps that are one point shorter.
        ended = row == table.size - 1 and any(v.column.position == width + 1 for v, _ in pairs)
        if spared or ended:
            del problems[row]
    return problems


def _read_pair(
    table: Table,
    pair: Pair,
    others: list[Channel],
    ids: list[Channel],
    problems: dict[int, str],
    options: Options,
) -> tuple[RawCurves, list[Channel]]:
    """The curves of one pair of columns, and those of `others` that went into them."""
    voltage, current = pair
    groups = group_rows(others, ids, voltage.values, np.array(list(problems), np.int64))
    problems |= dict.fromkeys(groups.odd_ids.tolist(), "has an id unlike the rows around it")
    if not groups.keys:
        groups = groups.cut(table.breaks[table.breaks < table.size])
    volts, amperes = groups.arrange(voltage.values), groups.arrange(current.values)
    cuts = find_cuts(volts, amperes, groups.counts) if options.split else groups.starts[:0]
    groups = groups.cut(cuts) if len(cuts) else groups
    if groups.order is not None:
        groups = groups.in_file_order()
        volts, amperes = groups.arrange(voltage.values), groups.arrange(current.values)

    labels = (unit_by_convention(voltage), unit_by_convention(current))
    raw = RawCurves(volts, amperes, groups.counts, *labels, was_split=bool(len(cuts)))
    raw.rows = int(groups.counts.sum())
    if groups.keys and (groups.order is None or (np.diff(groups.order) == 1).all()):
        clocks = [s.column for s in others if s.label.quantity == "timestamp" and not ids]
        keys = [key.column for key in groups.keys]
        raw.split_points = SplitPoints(table.first_line, keys, clocks, groups.starts)
    reasons = [f"by {listing(groups.keys)}"] if groups.keys else []
    if raw.was_split:
        reasons.append("where the voltage turns or starts again")
    if reasons:
        raw.notes["split"] = ", and ".join(reasons)
    blame(raw, table, groups, problems)
    added = add_columns(raw, others if groups.keys else _of_this_sweep(others, pair), groups, ids)
    for entry in in_prose(f"{current.column.group}; {current.column.name}"):
        raw.header_values.append(replace(entry, values=np.full(len(raw), entry.values[0])))
    return raw, added


def _repeated_columns(others: list[Channel], currents: list[Channel]) -> list[list[Channel]]:
    """The columns of which each side-by-side sweep has its own, such as a temperature."""
    by_quantity: dict[str, list[Channel]] = {}
    for series in others:
        by_quantity.setdefault(series.label.quantity or series.column.name, []).append(series)
    blocks = []
    for name, block in by_quantity.items():
        stems = {re.sub(r"\d", "", s.column.name)[:3].lower() for s in block}
        if name and len(block) == len(currents) > 1 and len(stems) == 1:
            blocks.append(block)
    return blocks


def _names(currents: list[Channel]) -> list[str] | list[int]:
    """What the headings call sweeps that stand side by side, if that tells them apart."""
    groups = [s.column.group for s in currents]
    rests = [
        s.label.rest if s.label.named and s.label.quantity else s.column.name for s in currents
    ]
    both = [f"{group} {rest}".strip() for group, rest in zip(groups, rests, strict=True)]
    for names in (rests, groups, both, [s.column.name for s in currents]):
        if len(set(names)) == len(names) > 1 and all(names):
            numbered = all(name.isascii() and name.isdecimal() and len(name) < 9 for name in names)
            numbered &= not any(re.fullmatch(IDENTIFIER, s.column.name) for s in currents)
            numbers = [int(name) for name in names] if numbered else []
            return numbers if len(set(numbers)) == len(names) else names
    return []


def _share_units(raws: list[RawCurves]) -> None:
    """A unit that is written over one sweep only holds for its neighbours too."""
    for axis in ("voltage_label", "current_label"):
        labels: list[Heading] = [getattr(raw, axis) for raw in raws]
        stated = {label.unit.scale: label.unit for label in labels if label.unit}
        for raw, label in zip(raws, labels, strict=True):
            if len(stated) == 1 and not label.unit and not label.odd_unit:
                unit = next(iter(stated.values()))
                if unit.per_area or not label.per_area:
                    setattr(raw, axis, label._replace(unit=unit, per_area=unit.per_area))


def _units(raw: RawCurves) -> list[object]:
    labels = (raw.voltage_label, raw.current_label)
    return [(label.unit and label.unit.scale, label.per_area, label.odd_unit) for label in labels]
