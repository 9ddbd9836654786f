"""One point a row: two columns, a long table with ids or times, or sweeps side by side."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from pvjax.io.inference.draft import Draft, Seams, join
from pvjax.io.inference.facts import Fact, in_prose
from pvjax.io.inference.grouping import Groups, group_rows
from pvjax.io.inference.labels import Label
from pvjax.io.inference.pairing import Series, chosen, labelled, listing, pair_columns
from pvjax.io.inference.per_curve import add_columns, blame, damage, unit_by_convention
from pvjax.io.inference.sweeps import find_cuts
from pvjax.io.options import Options
from pvjax.io.parsing.table import Table
from pvjax.io.text import quoted

Pair = tuple[Series, Series]

_MOST_SHARED_COLUMNS = 20  # that every one of many side-by-side sweeps is searched for


def read(table: Table, facts: list[Fact], options: Options) -> list[Draft]:
    series = labelled(table.columns)
    if not table.size or not (pairing := pair_columns(series, facts, options)):
        return []
    pairs, ids = pairing.pairs, chosen(series, "id_column", options)
    names = _names([current for _, current in pairs])
    blocks = _repeated_columns(pairing.others, [current for _, current in pairs])
    shared = [s for s in pairing.others if not any(s in block for block in blocks)]
    shared = shared if len(pairs) == 1 else shared[:_MOST_SHARED_COLUMNS]

    drafts = []
    for k, (voltage, current) in enumerate(pairs):
        others = shared + [block[k] for block in blocks]
        problems = _problems(table, voltage, current, pairs)
        draft = _read_pair(table, (voltage, current), others, ids, problems, options)
        if len(pairs) > 1:  # blank cells that only fill the table out
            draft.keep_points(~np.isnan(draft.current))
        elif not table.typed:
            draft.keep_points(~(np.isnan(draft.current) & np.isnan(draft.voltage)))
        if names and "curve_id" in draft.columns:
            draft.columns["sweep"] = pd.Series([names[k]] * len(draft))
        elif names:
            draft.columns["curve_id"] = pd.Series([names[k]] * len(draft))
        if pairing.guessed:
            draft.flag(
                "columns_assumed",
                f"{quoted(voltage.column.title)} taken as the voltage and "
                f"{quoted(current.column.title)} as the current (if it is the other way round, "
                "give --voltage-column and --current-column)",
            )
        drafts.append(draft)
    _share_units(drafts)
    voltages = list(dict.fromkeys(voltage for voltage, _ in pairs))
    joined = [join(list(alike)) for _, alike in groupby(drafts, _units)]
    for draft in joined:
        draft.notes |= {"voltage": listing(voltages), "current": listing([i for _, i in pairs])}
    return joined


def _problems(table: Table, voltage: Series, current: Series, pairs: list[Pair]) -> dict[int, str]:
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
    others: list[Series],
    ids: list[Series],
    problems: dict[int, str],
    options: Options,
) -> Draft:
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
    draft = Draft(volts, amperes, groups.counts, *labels, was_split=bool(len(cuts)))
    if groups.keys and (groups.order is None or (np.diff(groups.order) == 1).all()):
        clocks = [s.column for s in others if s.label.quantity == "timestamp" and not ids]
        draft.seams = Seams(
            table.first_line, [key.column for key in groups.keys], clocks, groups.starts
        )
    _note_groups(draft, groups)
    blame(draft, table, groups, problems)
    add_columns(draft, others, groups, ids)
    for fact in in_prose(f"{current.column.group}; {current.column.name}"):
        draft.facts.append(replace(fact, values=np.full(len(draft), fact.values[0])))
    return draft


def _note_groups(draft: Draft, groups: Groups) -> None:
    reasons = [f"by {listing(groups.keys)}"] * bool(groups.keys)
    reasons += ["where the voltage turns or starts again"] * draft.was_split
    if reasons:
        draft.notes["split"] = ", and ".join(reasons)


def _repeated_columns(others: list[Series], currents: list[Series]) -> list[list[Series]]:
    """The columns of which each side-by-side sweep has its own, such as a temperature."""
    by_quantity: dict[str, list[Series]] = {}
    for series in others:
        by_quantity.setdefault(series.label.quantity or series.column.name, []).append(series)
    blocks = [
        block for name, block in by_quantity.items() if name and len(block) == len(currents) > 1
    ]
    return [
        block
        for block in blocks
        if len({re.sub(r"\d", "", s.column.name)[:3].lower() for s in block}) == 1
    ]


def _names(currents: list[Series]) -> list[str] | list[int]:
    """What the headings call sweeps that stand side by side, if that tells them apart."""
    groups = [s.column.group for s in currents]
    rests = [
        s.label.rest if s.label.named and s.label.quantity else s.column.name for s in currents
    ]
    both = [f"{group} {rest}".strip() for group, rest in zip(groups, rests, strict=True)]
    for names in (rests, groups, both, [s.column.name for s in currents]):
        if len(set(names)) == len(names) > 1 and all(names):
            numbered = all(name.isascii() and name.isdecimal() and len(name) < 9 for name in names)
            return (
                list(map(int, names))
                if numbered and len(set(map(int, names))) == len(names)
                else names
            )
    return []


def _share_units(drafts: list[Draft]) -> None:
    """A unit that is written over one sweep only holds for its neighbours too."""
    for axis in ("voltage_label", "current_label"):
        labels: list[Label] = [getattr(draft, axis) for draft in drafts]
        stated = {label.unit[:2]: label.unit for label in labels if label.unit}
        for draft, label in zip(drafts, labels, strict=True):
            if len(stated) == 1 and not label.unit and not label.odd_unit:
                unit = next(iter(stated.values()))
                if unit.per_area >= label.per_area:
                    setattr(draft, axis, label._replace(unit=unit, per_area=unit.per_area))


def _units(draft: Draft) -> list[object]:
    labels = (draft.voltage_label, draft.current_label)
    return [(label.unit and label.unit[:2], label.per_area, label.odd_unit) for label in labels]
