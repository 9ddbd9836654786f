"""One curve a row: a list of voltages and a list of currents, or one string of pairs."""

import re

import numpy as np

from pvjax.errors import InputError
from pvjax.io.inference.channels import Channel, chosen, labelled, listing
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import Heading, to_words
from pvjax.io.inference.per_curve import finish_rows, unit_by_convention
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import is_list
from pvjax.io.parsing.lists import Lists, read_lists
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.units import without_sentinels
from pvjax.io.text import NAME_THEM, option, quoted
from pvjax.schema.flags import Flag


def read(table: Table, entries: list[HeaderValue], options: Options) -> list[RawCurves]:
    if not any(column.holds_lists for column in table.columns):
        return []
    series = labelled(table.columns, options)
    lists = [s for s in series if s.column.holds_lists]
    voltages, currents = (_pick(axis, series, options) for axis in ("voltage", "current"))
    if any(s.column.holds_numbers for s in voltages + currents):
        return []  # a long table, with some list as an aside
    if voltages and currents and voltages != currents:
        used = [voltages[0], currents[0]]
        raw, problems = _from_two(*used)
    elif len(lists) == 2 and not any(s.label.quantity == "pairs" for s in lists):
        used = lists[::-1] if lists[0] in currents or lists[1] in voltages else lists
        raw, problems = _from_two(*used)
        if not voltages and not currents:
            _flag_order(raw, quoted(used[0].column.title), "give --voltage-column")
    elif len(used := [s for s in lists if s.label.quantity == "pairs"] or lists) == 1:
        raw, problems = _from_pairs(used[0], options)
    else:
        raise InputError(f"The points could be in any of {listing(lists)}. {NAME_THEM}")
    raw.notes |= {"voltage": listing(used[:1]), "current": listing(used[-1:])}
    if table.size and not raw.counts.any() and not is_list(used[0].column.sample):
        return []
    return finish_rows(raw, table, [s for s in series if s not in used], problems, options)


def _pick(axis: str, series: list[Channel], options: Options) -> list[Channel]:
    named = [s for s in series if s.label.quantity == axis]
    named.sort(key=lambda s: (not s.column.holds_lists, s.column.name != axis, s.label.second_hand))
    rivals = [s for s in named if s.column.holds_lists and not s.label.second_hand]
    rivals = [s for s in rivals if s.label.per_area == rivals[0].label.per_area]
    if len(rivals) > 1 and rivals[0].column.name != axis and not getattr(options, f"{axis}_column"):
        raise InputError(
            f"The {axis} could be any of {listing(rivals)}. "
            f"Name one with {option(f'{axis}_column')}."
        )
    return (chosen(series, f"{axis}_column", options) or named)[:1]


def _from_two(voltage: Channel, current: Channel) -> tuple[RawCurves, dict[int, str]]:
    volts, amperes = read_lists(voltage.column), read_lists(current.column)
    problems = {
        row: f"has {volts.counts[row]} voltages but {amperes.counts[row]} currents"
        for row in np.flatnonzero(volts.counts != amperes.counts).tolist()
    }
    problems |= volts.problems | amperes.problems
    volts, amperes = _without(volts, problems), _without(amperes, problems)
    labels = unit_by_convention(voltage), unit_by_convention(current)
    return RawCurves(volts.values, amperes.values, volts.counts, *labels), problems


def _from_pairs(series: Channel, options: Options) -> tuple[RawCurves, dict[int, str]]:
    pairs = read_lists(series.column)
    if pairs.group not in (2, 3) and not pairs.legend and series.label.quantity != "pairs":
        raise InputError(
            f"{quoted(series.column.title)} holds lists of numbers, but not of pairs, and no other "
            "column holds lists. Add the voltages or the currents that belong to them."
        )
    size = 3 if pairs.group == 3 else 2
    uneven = np.flatnonzero(pairs.counts % size).tolist()
    problems = dict.fromkeys(uneven, "has a point that lacks a number") | pairs.problems
    pairs = _without(pairs, problems)
    # "IV" is the name of the thing, and says nothing of the order; "I,V" in a heading does.
    heading = re.search(r"\b([vuij]) ([vuij])$", to_words(series.column.name))
    order = pairs.legend or (heading[0] if heading and "," in series.column.name else "")
    named_current = bool(options.current_column) and not options.voltage_column
    current_first = order[:1] in ("i", "j") or named_current
    first, second = (np.ascontiguousarray(pairs.values[k::size]) for k in (0, 1))
    points = (second, first) if current_first else (first, second)
    raw = RawCurves(*points, pairs.counts // size, Heading(), Heading(per_area="j" in order))
    if not (order or options.voltage_column or options.current_column):
        _flag_order(raw, "the first of each pair", "name its column with --current-column")
    return raw, problems


def _without(lists: Lists, problems: dict[int, str]) -> Lists:
    values, counts = lists.values, lists.counts
    if problems:
        sound = ~np.isin(np.arange(len(counts)), list(problems))
        values, counts = values[np.repeat(sound, counts)], counts * sound
    return lists._replace(values=without_sentinels(values), counts=counts)


def _flag_order(raw: RawCurves, what: str, remedy: str) -> None:
    message = f"{what} taken as the voltage (if it is the current, {remedy})"
    raw.flag(Flag.columns_assumed, message)
