"""The columns beside the points, and the damage in rows, as what is known of each curve."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pvjax.io.inference.draft import Draft, Seams
from pvjax.io.inference.facts import MEASURED, column_fact
from pvjax.io.inference.grouping import Groups, can_compare
from pvjax.io.inference.guesses import agree, outweighs
from pvjax.io.inference.labels import Label
from pvjax.io.inference.pairing import Series, chosen
from pvjax.io.inference.sweeps import find_cuts
from pvjax.io.inference.units import parse_unit
from pvjax.io.options import Options
from pvjax.io.parsing.dates import is_clock, is_date
from pvjax.io.parsing.numbers import Integers
from pvjax.io.parsing.table import Column, Table
from pvjax.io.text import distinct, quoted, snake_case

_DRIFTING = ("irradiance", "temperature")  # averaged over a sweep
_RESERVED = ("curve_id", "device_id", "timestamp", "source", *MEASURED)


def damage(table: Table, columns: Iterable[Column]) -> dict[int, str]:
    """What is wrong with each row that spoils one of `columns`."""
    found = {}
    for column in columns:
        rows = column.parsed.garbled
        for row, cell in zip(rows.tolist(), column.take(rows).to_pylist(), strict=True):
            where = f"of line {column.line} " * bool(column.line)
            found[row] = f"{where}has {quoted(cell)} where a number should be"
    width = max((column.position for column in table.columns), default=0)
    for row, cells in table.misshapen.items():
        found.setdefault(row, "is cut short" if cells <= width else "has too many cells")
    return found


def blame(draft: Draft, table: Table, groups: Groups, problems: dict[int, str]) -> None:
    """Give each curve the first of its rows' problems as its fault."""
    rows = np.array(sorted(problems), np.int64)
    curves, firsts = np.unique(groups.owners(groups.places(rows)), return_index=True)
    for curve, row in zip(curves.tolist(), rows[firsts].tolist(), strict=True):
        draft.faults.setdefault(curve, f"{table.place(row)} {problems[row]}")
    for row, (line, _, text) in table.skipped.items():
        curve = groups.owners(groups.places(np.array([min(row, table.size - 1)])))
        draft.flag("line_skipped", f"line {line}, {quoted(text)}, was left out", curve)


def add_columns(draft: Draft, others: list[Series], groups: Groups, ids: list[Series]) -> None:
    """Add those of `others` that have one value a curve."""
    passing: list[tuple[Series, pd.Series]] = []
    running: list[Series] = []
    for series in others:
        quantity = series.label.quantity
        if len(groups.starts) == groups.size:
            firsts, steady = groups.starts, True
        elif series.column.holds_lists or not can_compare(series.column):
            continue
        else:
            firsts, changes = groups.changes(series.column)
            spoiled = groups.owners(changes[:100_000])
            steady = series in groups.keys or bool(np.isin(spoiled, list(draft.faults)).all())
            steady = not outweighs(f"column {series.column.position} varies", not steady)
        if (firsts < 0).all():
            continue
        rows = groups.rows(firsts.clip(0))
        if quantity in MEASURED and len(series.column.sample):
            agree(f"whether {series.column.title} holds numbers", series.column.holds_numbers)
        if quantity in MEASURED and series.column.holds_numbers and not series.column.holds_lists:
            if steady or quantity in _DRIFTING:
                _add_fact(draft, series, groups, np.where(firsts < 0, -1, rows), steady)
        elif steady or quantity == "timestamp" or _holds_dates(series.column):
            values = series.column.values(rows)
            values = values if (firsts >= 0).all() else values.where(firsts >= 0)
            if values.notna().any() or series.column.typed:
                passing.append((series, values))
            running += [series] * (not steady)
    _name_columns(draft, passing, ids, running)


def _add_fact(draft: Draft, series: Series, groups: Groups, rows: Integers, steady: bool) -> None:
    fact = column_fact(series.column, series.label)
    if steady:
        values = np.where(rows < 0, np.nan, fact.values[rows])
    else:
        points = groups.arrange(fact.values)
        known = np.add.reduceat(~np.isnan(points), groups.starts, dtype=np.int64)
        values = np.add.reduceat(np.nan_to_num(points), groups.starts) / known
    name = _name(series.column)
    if len(garbled := series.column.parsed.garbled):
        spoiled = np.setdiff1d(groups.owners(groups.places(garbled)), list(draft.faults))
        draft.flag(
            "value_unreadable", f"{name} has text where a number should be", spoiled.astype(int)
        )
    rivals = [other for other in draft.facts if other.quantity == fact.quantity]
    agree(f"the unit and the rivals of {name}", (fact.unit, len(rivals)))
    if rivals and name != fact.quantity:
        draft.columns[name] = pd.Series(values)
        if rivals[0].label.text == fact.quantity or _rank(rivals[0].label.text) <= _rank(name):
            return
    for rival in rivals:
        if snake_case(rival.label.text) != fact.quantity:
            draft.columns[snake_case(rival.label.text)] = pd.Series(rival.values)
    draft.columns.pop(name, None)
    draft.facts = [other for other in draft.facts if other.quantity != fact.quantity]
    draft.facts.append(replace(fact, values=values))


def _rank(text: str) -> int:
    """Of several temperatures or irradiances, the one that the cells see comes first."""
    return not any(word in text.lower() for word in ("cell", "eff"))


def _name_columns(
    draft: Draft, found: list[tuple[Series, pd.Series]], ids: list[Series], running: list[Series]
) -> None:
    """Put the ids and the time under their standard names, and the rest under their own.

    A clock that is `running` during a sweep is kept only as its start, and only if it has a date.
    """
    taken = {s: "curve_id" for s in ids if len(ids) == 1}
    for quantity in ("source", "curve_id", "device_id"):
        rivals = [s for s, _ in found if s.label.quantity == quantity and s not in taken]
        rivals.sort(key=lambda s: s.column.name != quantity)
        if rivals and quantity not in taken.values():
            taken[rivals[0]] = quantity

    times = [(s, v) for s, v in found if s.label.quantity == "timestamp" or _holds_dates(s.column)]
    times.sort(
        key=lambda item: (item[0].column.name != "timestamp", not _holds_dates(item[0].column))
    )
    if times and (times[0][0] not in taken or _holds_dates(times[0][0].column)):
        series, stamps = times[0]
        texts = stamps.astype("string").str.removesuffix("T00:00:00")
        for other, clocks in times[1:]:
            if _mostly(other.column, is_clock) and not texts.str.contains(":").any():
                stamps, taken[other] = texts + " " + clocks.astype("string"), ""
        if _holds_dates(series.column) or _counts_time(series, stamps):
            draft.columns["timestamp"] = stamps
            taken.setdefault(series, "")

    for series, _ in found:
        agree(f"the meaning of column {series.column.position}", taken.get(series))
    names = [taken.get(series, _name(series.column)) for series, _ in found]
    names = [
        f"{name}_measured" if name in _RESERVED and series not in taken else name
        for name, (series, _) in zip(names, found, strict=True)
    ]
    for name, unique, (series, values) in zip(names, distinct(names), found, strict=True):
        if name and (series in taken or series not in running):
            draft.columns[unique] = values


def _name(column: Column) -> str:
    name = column.name if column.typed else snake_case(f"{column.name} {column.unit}")
    return name or f"column_{column.position}"


def _holds_dates(column: Column) -> bool:
    kind = str(column.sample.type)
    return kind.startswith(("timestamp", "date")) or (
        "string" in kind and not column.holds_numbers and _mostly(column, is_date)
    )


def _counts_time(series: Series, values: pd.Series) -> bool:
    """Whether numbers under a heading such as `time` are dates, rather than seconds of a sweep."""
    if not series.column.holds_numbers:
        return False
    middle = pd.to_numeric(values, errors="coerce").median()
    days = "date" in series.column.name.lower() or "stamp" in series.column.name.lower()
    return bool(pd.notna(middle) and (middle > 1e9 or (days and middle > 32_000)))


def _mostly(column: Column, test: Callable[[str], bool]) -> bool:
    cells = column.sample[:: len(column.sample) // 5 + 1].to_pylist()
    return 2 * sum(test(str(cell)) for cell in cells) > len(cells)


def unit_by_convention(series: Series) -> Label:
    """A DataFrame's or a Parquet file's `voltage` and `current` are in pvjax's own units."""
    units = {"voltage": "V", "current": "A"}
    if series.column.typed and series.column.name in units and not series.label.unit:
        return series.label._replace(unit=parse_unit(units[series.column.name]))
    return series.label


def finish_rows(
    draft: Draft,
    table: Table,
    others: list[Series],
    problems: dict[int, str],
    options: Options,
) -> list[Draft]:
    """Complete the draft of a table that has one curve a row."""
    groups = Groups(table.size, np.arange(table.size))
    blame(draft, table, groups, damage(table, ()) | problems)
    add_columns(draft, others, groups, chosen(others, "id_column", options))
    draft.seams = Seams(table.first_line)
    if options.split:
        draft.cut(find_cuts(draft.voltage, draft.current, draft.counts))
    if draft.was_split:
        draft.notes["split"] = "where the voltage turns or starts again"
    return [draft]
