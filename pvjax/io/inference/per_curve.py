"""The columns beside the points, and the damage in rows, as what is known of each curve."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from pvjax.io.guesses import agree, outweighs
from pvjax.io.inference.channels import Channel, chosen, listing
from pvjax.io.inference.grouping import Groups, can_compare
from pvjax.io.inference.header_values import column_value
from pvjax.io.inference.labels import MEASURED, Heading, is_seen_by_cells
from pvjax.io.inference.raw_curves import RawCurves, SplitPoints
from pvjax.io.inference.sweeps import find_cuts
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import Integers
from pvjax.io.parsing.dates import SHEET_DAYS, is_clock, is_date
from pvjax.io.parsing.stacks import DRIFTING
from pvjax.io.parsing.table import Column, Table
from pvjax.io.parsing.units import parse_unit
from pvjax.io.text import distinct, quoted, snake_case
from pvjax.schema.columns import IDENTITY
from pvjax.schema.flags import Flag

_RESERVED = (*IDENTITY, "timestamp", *MEASURED)


def damage(table: Table, columns: Iterable[Column]) -> dict[int, str]:
    """What is wrong with each row that spoils one of `columns`."""
    problems = table.shape_problems()
    for column in columns:
        if not len(rows := column.parsed.garbled):
            continue
        for row, cell in zip(rows.tolist(), column.take(rows).to_pylist(), strict=True):
            where = f"of line {column.line} " if column.line else ""
            problems[row] = f"{where}has {quoted(cell)} where a number should be"
    return problems


def blame(raw: RawCurves, table: Table, groups: Groups, problems: dict[int, str]) -> None:
    """Give each curve the first of its rows' problems as its fault."""
    if problems:
        rows = np.array(sorted(problems), np.int64)
        curves, firsts = np.unique(groups.owners(groups.places(rows)), return_index=True)
        for curve, row in zip(curves.tolist(), rows[firsts].tolist(), strict=True):
            raw.faults.setdefault(curve, f"{table.place(row)} {problems[row]}")
    for row, (line, _, text) in table.skipped.items():
        curve = groups.owners(groups.places(np.array([min(row, table.size - 1)])))
        raw.flag(Flag.line_skipped, f"line {line}, {quoted(text)}, was left out", curve)


def add_columns(
    raw: RawCurves, others: list[Channel], groups: Groups, ids: list[Channel]
) -> list[Channel]:
    """Add those of `others` that have one value a curve, and return them."""
    stating: list[Channel] = []
    passing: dict[Channel, pd.Series] = {}
    running: list[Channel] = []
    for series in others:
        quantity = series.label.quantity
        if len(groups.starts) == groups.size:
            firsts, steady = groups.starts, True
        elif series.column.holds_lists or not can_compare(series.column):
            continue
        else:
            firsts, changes = groups.changes(series.column)
            spoiled = groups.owners(changes[:100_000]).tolist()
            steady = series in groups.keys or raw.faults.keys() >= set(spoiled)
            steady = not outweighs(f"column {series.column.position} varies", not steady)
        if (firsts < 0).all():
            continue
        rows = groups.rows(np.maximum(firsts, 0))
        if quantity in MEASURED and (series.column.is_plain or len(series.column.sample)):
            agree(f"whether {series.column.title} holds numbers", series.column.holds_numbers)
        if quantity in MEASURED and series.column.holds_numbers and not series.column.holds_lists:
            if steady or quantity in DRIFTING:
                _add_value(raw, series, groups, np.where(firsts < 0, -1, rows), steady)
                stating.append(series)
        elif steady or quantity == "timestamp" or _holds_dates(series.column):
            values = _values(series, rows, series in ids)
            values = values if (firsts >= 0).all() else values.where(firsts >= 0)
            if series.column.typed or series.column.is_plain or not values.array.isna().all():
                passing[series] = values
            if not steady:
                running.append(series)
    return stating + _name_columns(raw, passing, ids, running)


def _values(series: Channel, rows: Integers, is_id: bool) -> pd.Series:
    if series.label.quantity == "device_id" and not series.column.holds_lists:
        return series.column.names(rows)
    if is_id or series.label.quantity in IDENTITY:
        return series.column.ids(rows)
    return series.column.values(rows)


def note_passed_over(raw: RawCurves, series: list[Channel]) -> None:
    if filled := [s for s in series if s.column.is_plain or len(s.column.sample)]:
        raw.notes["passed over"] = listing(filled)


def _add_value(
    raw: RawCurves, series: Channel, groups: Groups, rows: Integers, steady: bool
) -> None:
    entry = column_value(series.column, series.label)
    if steady:
        values = np.where(rows < 0, np.nan, entry.values[rows])
    else:
        points = groups.arrange(entry.values)
        known = np.add.reduceat(~np.isnan(points), groups.starts, dtype=np.int64)
        values = np.add.reduceat(np.nan_to_num(points), groups.starts) / known
    name = _name(series.column)
    if len(garbled := series.column.parsed.garbled):
        spoiled = np.setdiff1d(groups.owners(groups.places(garbled)), list(raw.faults))
        message = f"{name} has text where a number should be"
        raw.flag(Flag.value_unreadable, message, spoiled.astype(int))
    rivals = [other for other in raw.header_values if other.quantity == entry.quantity]
    agree(f"the unit and the rivals of {name}", (entry.unit, len(rivals)))
    if rivals and _rank(rivals[0].label) <= _rank(entry.label):
        raw.columns[f"{name}_measured" if name == entry.quantity else name] = pd.Series(values)
        first = replace(rivals[0], rivals=(*rivals[0].rivals, entry.label.text))
        raw.header_values = [first if e is rivals[0] else e for e in raw.header_values]
        return
    for rival in rivals:
        own = snake_case(rival.label.text)
        raw.columns[f"{own}_measured" if own == entry.quantity else own] = pd.Series(rival.values)
        entry = replace(entry, rivals=(*entry.rivals, rival.label.text, *rival.rivals))
    raw.header_values = [other for other in raw.header_values if other.quantity != entry.quantity]
    raw.header_values.append(replace(entry, values=values))


def _rank(label: Heading) -> tuple[bool, ...]:
    """Of several columns of one quantity, the first with the lowest rank is taken."""
    exact = snake_case(label.text) == label.quantity
    return not label.chosen, not exact, not is_seen_by_cells(label.text)


def _name_columns(
    raw: RawCurves,
    passing: dict[Channel, pd.Series],
    ids: list[Channel],
    running: list[Channel],
) -> list[Channel]:
    """Put the ids and the time under their standard names, and the rest under their own.

    A clock that is `running` during a sweep is kept only as its start, and only if it has a date.
    The result is the columns that were kept.
    """
    taken = {s: "curve_id" for s in ids if len(ids) == 1}
    for quantity in IDENTITY:
        rivals = [s for s in passing if s.label.quantity == quantity and s not in taken]
        rivals.sort(key=lambda s: (not s.label.chosen, s.column.name != quantity))
        if rivals and quantity not in taken.values():
            taken[rivals[0]] = quantity

    times = [s for s in passing if s.label.quantity == "timestamp" or _holds_dates(s.column)]
    times.sort(key=lambda s: (s.column.name != "timestamp", not _holds_dates(s.column)))
    if times and (times[0] not in taken or _holds_dates(times[0].column)):
        series, stamps = times[0], passing[times[0]]
        for other in (s for s in times[1:] if _mostly(s.column, is_clock)):
            texts = passing[series].astype("string").str.removesuffix("T00:00:00")
            if not texts.str.contains(":").any():
                stamps, taken[other] = texts + " " + passing[other].astype("string"), ""
        if _holds_dates(series.column) or _counts_time(series, stamps):
            raw.columns["timestamp"] = stamps
            raw.notes["timestamp"] = listing([series])
            taken.setdefault(series, "")

    raw.notes |= {name: listing([series]) for series, name in taken.items() if name}
    names = []
    for series in passing:
        agree(f"the meaning of column {series.column.position}", taken.get(series))
        name = _name(series.column)
        names.append(taken.get(series, f"{name}_measured" if name in _RESERVED else name))
    for name, unique, series in zip(names, distinct(names), passing, strict=True):
        if name and (series in taken or series not in running):
            raw.columns[unique] = passing[series]
    return [series for series in passing if series in taken or series not in running]


def _name(column: Column) -> str:
    name = column.name if column.typed else snake_case(f"{column.name} {column.unit}")
    return name or f"column_{column.position}"


def _holds_dates(column: Column) -> bool:
    if column.is_plain:
        return False
    kind = str(column.sample.type)
    written = "string" in kind and not column.holds_numbers and _mostly(column, is_date)
    return written or kind.startswith(("timestamp", "date"))


def _counts_time(series: Channel, values: pd.Series) -> bool:
    """Whether numbers under a heading such as `time` are dates, rather than seconds of a sweep."""
    if not series.column.holds_numbers:
        return False
    if series.column.is_plain and series.column.parsed.values.max() <= SHEET_DAYS[0]:
        return False
    middle = pd.to_numeric(values, errors="coerce").median()
    days = "date" in series.column.name.lower() or "stamp" in series.column.name.lower()
    # 1e9 Unix seconds is in 2001.
    return bool(pd.notna(middle) and (middle > 1e9 or (days and middle > SHEET_DAYS[0])))


def _mostly(column: Column, test: Callable[[str], bool]) -> bool:
    cells = column.sample.to_pylist()[:: len(column.sample) // 5 + 1]
    return 2 * sum(test(str(cell)) for cell in cells) > len(cells)


def unit_by_convention(series: Channel) -> Heading:
    """A DataFrame's or a Parquet file's `voltage` and `current` are in pvjax's own units."""
    units = {"voltage": "V", "current": "A"}
    by_convention = series.column.typed and series.column.own_units
    if by_convention and series.column.name in units and not series.label.unit:
        return series.label._replace(unit=parse_unit(units[series.column.name]))
    return series.label


def finish_rows(
    raw: RawCurves,
    table: Table,
    others: list[Channel],
    problems: dict[int, str],
    options: Options,
    ids: list[Channel] | None = None,
) -> list[RawCurves]:
    """Complete the curves of a table that has one curve a row. `ids` yield to the user's."""
    groups = Groups(table.size, np.arange(table.size))
    blame(raw, table, groups, table.shape_problems() | problems)
    added = add_columns(raw, others, groups, chosen(others, "id_column", options) or ids or [])
    note_passed_over(raw, [series for series in others if series not in added])
    raw.split_points, raw.rows = SplitPoints(table.first_line), len(raw)
    if options.split:
        raw.cut(find_cuts(raw.voltage, raw.current, raw.counts))
    if raw.was_split:
        raw.notes["split"] = "where the voltage turns or starts again"
    return [raw]
