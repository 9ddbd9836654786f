"""Which columns are voltages, which are currents, and which goes with which."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_lowercase
from typing import NamedTuple

import numpy as np

from pvjax.errors import InputError
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import IDENTIFIERS, Heading, label_of, parse_label
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import Floats, is_text, median
from pvjax.io.parsing.table import Column, titles
from pvjax.io.parsing.units import Unit, in_one_unit, parse_unit
from pvjax.io.text import option, quoted

_ROWS_JUDGED = 4000
_LEAST_SWING = 0.05  # of a column's largest value; a monitor's reading drifts less
_COUNTING, _TICKING = 0.8, 0.9  # the share of steps that are 1 in a counter, and rise in a clock
_EVEN_WITHIN, _EVEN_SHARE = 0.1, 0.75  # this share of the steps is this near to the usual step
_ROUGH_STEP = 0.15  # of a column's range; a sweep's usual step is smaller, and noise's is larger
_ZIGZAG = 0.85  # the share of steps that turn, in a column that alternates between two things
_LEAST_CORRELATION = 0.3  # of ranks, between the two columns of a curve
_LIT = 0.2  # a lit curve meets an axis beyond this share of the largest value
_CLEAR_LEAD = 0.05  # a knee nearer than this to the diagonal does not tell current from voltage
# Misfits, as shares of the largest value, of a column that only repeats others.
_SAME_CURRENT, _SAME_VOLTAGE, _SAME_POWER = 0.01, 0.1, 0.02

NAME_THEM = f"Name the columns with {option('voltage_column')} and --current-column."


@dataclass(eq=False)
class Channel:
    """A column with what its heading says of it."""

    column: Column
    label: Heading

    @cached_property
    def values(self) -> Floats:
        values, unit = in_one_unit(self.column.parsed, self.label.unit)
        if unit != self.label.unit and unit:
            self.label = self.label._replace(unit=unit, per_area=unit.per_area)
        return values

    @property
    def unit(self) -> Unit | None:
        """Known for sure only once the cells are read, since they may carry their own."""
        return self.label.unit if len(self.values) else None

    @property
    def judged(self) -> Floats:
        """The first values, by which the column is judged."""
        return self.values[:_ROWS_JUDGED]

    @cached_property
    def top(self) -> Floats:
        """Those of them that are numbers."""
        return self.judged[np.isfinite(self.judged)]

    @cached_property
    def varies(self) -> bool:
        """Whether it moves as a sweep does, rather than resting like a monitor's reading."""
        if len(self.top) < 2:
            return False
        low, high = float(self.top.min()), float(self.top.max())
        return high - low > _LEAST_SWING * max(high, -low)

    @cached_property
    def counts_rows(self) -> bool:
        steps = np.diff(self.top)
        return len(steps) > 1 and self.top[0] in (0, 1) and bool((steps == 1).mean() > _COUNTING)

    @cached_property
    def is_even(self) -> bool:
        """Whether it moves in equal steps, as what an instrument sets does."""
        steps = np.abs(np.diff(self.top))
        usual = median(steps) if len(steps) > 2 else 0
        return bool(usual > 0 and (abs(steps - usual) < _EVEN_WITHIN * usual).mean() > _EVEN_SHARE)

    @cached_property
    def is_smooth(self) -> bool:
        steps = np.abs(np.diff(self.top))
        is_rough = len(steps) >= 8 and not median(steps) < _ROUGH_STEP * np.ptp(self.top)
        return self.varies and not is_rough

    @cached_property
    def is_stepwise(self) -> bool:
        """Whether it rests on whole numbers for many rows, as an id does."""
        changes = np.count_nonzero(np.diff(self.top))
        return 4 * int(changes) < len(self.top) and not (self.top % 1).any()


class Pairing(NamedTuple):
    pairs: list[tuple[Channel, Channel]]
    others: list[Channel]
    guessed: bool = False  # from the numbers alone


def labelled(columns: Sequence[Column]) -> list[Channel]:
    """The columns with their labels. One that only repeats a unit lends it to the one before."""
    series: list[Channel] = []
    lettered = _lettered(columns)
    for column in columns:
        last = series[-1] if series else None
        if last and not last.label.unit and last.column.holds_numbers and (unit := _unit(column)):
            last.label = parse_label(f"{last.column.name} [{unit}]")
            continue
        label = Heading(text=column.name) if column in lettered else label_of(column)
        unnamed = not (label.quantity or column.is_plain) and is_text(column.sample)
        if unnamed and column.holds_numbers and (suffixes := list(column.sample_numbers.suffixes)):
            label = parse_label(f"{column.name} [{suffixes[0]}]")
        series.append(Channel(column, label))
        if label.text.lower() == "t" and _is_a_clock(series[-1]):
            series[-1].label = label._replace(quantity="timestamp")
    return series


def _is_a_clock(series: Channel) -> bool:
    """Whether a column called `t` is a time, rather than a temperature."""
    top = series.top
    ticks = len(top) > 3 and (np.diff(top) > 0).mean() > _TICKING and series.varies
    return bool(len(top) == 0 or top[0] > 1000 or ticks)  # no cell is at 1000 C or K


def _lettered(columns: Sequence[Column]) -> list[Column]:
    """Columns called A, B, C and so on, whose letters are no symbols."""
    names = "".join(c.name.lower() if len(c.name) == 1 else " " for c in columns)
    if (start := names.find("ab")) < 0:
        return []
    count = max(n for n in range(27) if names.startswith(ascii_lowercase[:n], start))
    return list(columns[start : start + count])


def chosen(series: Sequence[Channel], name: str, options: Options) -> list[Channel]:
    """The columns that the option `name` asks for, by heading or by number from 1."""
    picked = []
    for wanted in getattr(options, name):
        spelled = str(wanted).strip().lower()
        titled = [s for s in series if spelled == s.column.title.lower()]
        numbered = [s for s in series if spelled == str(s.column.position)]
        if not (matching := numbered if isinstance(wanted, int) else titled or numbered):
            raise InputError(
                f"There is no column {quoted(wanted)} for {option(name)}. Give a number from 1, "
                f"or one of {listing(series)}."
            )
        picked += matching
    return picked


def listing(series: Sequence[Channel]) -> str:
    return titles([s.column for s in series])


def pair_columns(
    series: list[Channel], entries: list[HeaderValue], options: Options
) -> Pairing | None:
    """The pairs of voltage and current among `series`; None if it has no curves."""
    ids = chosen(series, "id_column", options)
    voltages = chosen(series, "voltage_column", options)
    currents = chosen(series, "current_column", options)
    named = {*ids, *voltages, *currents}
    free = [s for s in series if s not in named and (s.column.holds_numbers or _is_void(s))]
    electrical = [s for s in free if s.label.quantity in ("voltage", "current", "power")]
    unknown = [s for s in free if _could_be_points(s)]

    currents = currents or _currents([s for s in free if s.label.quantity == "current"], entries)
    voltages = voltages or _voltages([s for s in free if s.label.quantity == "voltage"], currents)
    guessed = not (voltages and currents)
    if voltages and not currents:
        currents = _unnamed_currents(unknown, voltages)
        guessed = len(unknown) > 1 and any(not s.column.name for s in currents)
    elif currents and not voltages:
        voltages = [s for s in unknown if s.varies and (len(unknown) == 1 or not s.counts_rows)]
        if len(voltages) not in (0, 1, len(currents)):
            raise InputError(f"The voltage could be any of {listing(voltages)}. {NAME_THEM}")
    elif not voltages:
        voltages, currents = _by_numbers(unknown)
    if not (voltages and currents):
        return None
    used = {*voltages, *currents, *(s for s in electrical if s.varies or s.label.named)}
    return Pairing(_match(voltages, currents), [s for s in series if s not in used], guessed)


def _unit(column: Column) -> str | None:
    if not column.holds_numbers and is_text(column.sample) and len(column.sample):
        spellings = column.sample.unique().to_pylist()
        unit = parse_unit(spellings[0].rstrip(",;")) if len(spellings) == 1 else None
        if unit and (not column.name or "unit" in column.name.lower()):
            return unit.name
    return None


def _is_void(series: Channel) -> bool:
    """A named column of missing values is a curve without points, not no curve."""
    named = series.label.quantity in ("voltage", "current") and not series.column.holds_lists
    return named and not len(series.column.parsed.garbled) and series.label.named


def _could_be_points(series: Channel) -> bool:
    if series.label.quantity in (*IDENTIFIERS, "pairs"):  # "Source", "Id", "Cell 3"
        return bool((series.top % 1).any()) and series.is_smooth
    return series.label.quantity is None and not series.label.unit


def _currents(candidates: list[Channel], entries: list[HeaderValue]) -> list[Channel]:
    candidates = _prefer(candidates, lambda s: not s.label.second_hand)
    candidates = _prefer(candidates, lambda s: s.label.unit or not s.counts_rows)
    if any(s.label.named for s in candidates):
        candidates = _prefer(candidates, lambda s: s.label.named or s.varies)
    # The same current again, as a density or in another unit, is not another curve.
    stated = {entry.label.per_area for entry in entries if entry.quantity == "i_sc" and entry.unit}
    kinds: dict[tuple[bool, float], list[Channel]] = {}
    for series in candidates:
        unit = series.unit
        kinds.setdefault((series.label.per_area, unit.factor if unit else 0), []).append(series)
    ranked = sorted(kinds, key=lambda k: (not k[1], not k[1] and k[0] not in stated, k[0]))
    for kind in ranked[1:]:
        best = kinds[ranked[0]]
        if len(kinds[kind]) == len(best) and all(map(_is_the_same, kinds[kind], best)):
            candidates = [s for s in candidates if s not in kinds[kind]]
    return candidates


def _voltages(candidates: list[Channel], currents: list[Channel]) -> list[Channel]:
    if len(candidates) != len(currents):
        candidates = _prefer(candidates, lambda s: s.varies)
    for test in (lambda s: not s.label.second_hand, lambda s: s.label.named):
        if len(candidates) != len(currents):
            candidates = _prefer(candidates, test)
    if len(currents) == 1 < len(candidates):
        first, second = candidates[:2]
        if not all(_scales_to(first.judged, s.judged, _SAME_VOLTAGE) for s in candidates[1:]):
            raise InputError(
                f"The voltage could be {quoted(first.column.title)} or "
                f"{quoted(second.column.title)}. Name it with {option('voltage_column')}."
            )
        return [first]
    return candidates


def _unnamed_currents(unknown: list[Channel], voltages: list[Channel]) -> list[Channel]:
    if len(unknown) == 1:
        return unknown
    currents: list[Channel] = []
    for series in unknown:
        curved = series.is_smooth and not (series.is_even or series.is_stepwise)
        if curved and not any(_is_product(series, voltages[0], other) for other in currents[-2:]):
            currents.append(series)
    return currents


def _by_numbers(unknown: list[Channel]) -> tuple[list[Channel], list[Channel]]:
    """Voltages and currents among columns whose names say nothing."""
    for test in (lambda s: not s.is_stepwise, lambda s: s.is_smooth, lambda s: not s.counts_rows):
        if len(unknown) > 2 and sum(map(test, unknown)) >= 2:
            unknown = list(filter(test, unknown))
    if [s.is_even for s in unknown[:3]] == [True, True, False]:
        unknown = unknown[1:]  # time, then voltage
    if len(unknown) < 2 or len(unknown) > max(4 * len(unknown[0].values), 3):
        return [], []
    first, second = unknown[:2]
    if (len(unknown) > 2 or first.column.line) and not _answers(first, second):
        return [], []  # among many unnamed numbers, only a clear curve is believed
    voltages, currents = [first], [second]
    for series in unknown[2:]:
        if _is_product(series, voltages[-1], currents[-1]):
            continue
        is_voltage = _unlikeness(series, first) < _unlikeness(series, second)
        (voltages if is_voltage or series.is_even else currents).append(series)
    voltages = [s for s in voltages if s.column.position < currents[-1].column.position]
    swapped = len(voltages) == len(currents) and _current_comes_first(first, second)
    return (currents, voltages) if swapped else (voltages, currents)


def _answers(first: Channel, second: Channel) -> bool:
    """Whether the second column rises or falls with the first, on the whole."""
    ranks = np.array([np.argsort(np.argsort(x)) for x in _finite(first.judged, second.judged)])
    steps = np.diff(first.top)
    zigzag = np.count_nonzero(steps[1:] * steps[:-1] < 0) > _ZIGZAG * len(steps)
    return ranks.shape[1] > 3 and not zigzag and abs(np.corrcoef(ranks).min()) > _LEAST_CORRELATION


def _current_comes_first(first: Channel, second: Channel) -> bool:
    """A diode's knee lies nearer to its full current than to its full voltage."""
    a, b = _finite(first.judged, second.judged)
    if len(a) < 5 or not (first.varies and second.varies):
        return False
    a_axis, b_axis = a[np.abs(b).argmin()], b[np.abs(a).argmin()]
    lit = abs(a_axis) > _LIT * np.abs(a).max() or abs(b_axis) > _LIT * np.abs(b).max()
    lead = 0.0
    if lit and a_axis and b_axis:
        knee = (np.minimum(a / a_axis, 2).clip(0) * np.minimum(b / b_axis, 2).clip(0)).argmax()
        lead = a[knee] / a_axis - b[knee] / b_axis
    if second.is_even and not first.is_even:
        if lead <= 0 and not np.isclose(lead, 0, atol=_CLEAR_LEAD if lit else 0):
            return False
        if lead <= 0:
            raise InputError(
                "The columns have no names. They could be voltage and then current, with the "
                f"current swept, or current and then voltage. {NAME_THEM}"
            )
        return True
    return not first.is_even and lead > _CLEAR_LEAD and abs(a_axis) < abs(b_axis)


def _match(voltages: list[Channel], currents: list[Channel]) -> list[tuple[Channel, Channel]]:
    if len(voltages) == len(currents):
        by_rest = {s.label.rest: s for s in voltages}
        if len(by_rest) == len(voltages) and by_rest.keys() == {s.label.rest for s in currents}:
            return [(by_rest[s.label.rest], s) for s in currents]
        return list(zip(voltages, currents, strict=True))
    places = [s.column.position for s in voltages]
    leading = places[0] < currents[0].column.position
    nearest = np.searchsorted(places, [s.column.position for s in currents]) - leading
    nearest = nearest.clip(0, len(places) - 1)
    return [(voltages[k], s) for k, s in zip(nearest, currents, strict=True)]


def _prefer(candidates: list[Channel], test: Callable[[Channel], object]) -> list[Channel]:
    return (len(candidates) > 1 and list(filter(test, candidates))) or candidates


def _is_the_same(a: Channel, b: Channel) -> bool:
    alike = a.label.rest == b.label.rest and a.label.named and b.label.named
    as_density = alike and a.label.per_area != b.label.per_area
    return as_density or _scales_to(a.judged, b.judged, _SAME_CURRENT)


def _is_product(series: Channel, voltage: Channel, current: Channel) -> bool:
    power = voltage.judged * current.judged
    return any(_scales_to(series.judged, x, _SAME_POWER) for x in (power, np.abs(power)))


def _finite(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    both = np.isfinite(a + b)
    return a[both], b[both]


def _scales_to(a: Floats, b: Floats, tolerance: float) -> bool:
    """Whether `a` is a multiple of `b` at nine points in ten."""
    a, b = _finite(a, b)
    misfit = a - b * (a @ b) / (b @ b)
    return len(a) > 0 and bool(np.quantile(np.abs(misfit), 0.9) <= tolerance * np.abs(a).max())


def _unlikeness(a: Channel, b: Channel) -> float:
    """How differently two columns' values are spread between their extremes."""
    levels = np.linspace(0, 1, 9)
    shapes = [np.quantile(s.top, levels) if len(s.top) else np.zeros(9) for s in (a, b)]
    x, y = ((shape - shape[0]) / (np.ptp(shape) or 1) for shape in shapes)
    return min(np.abs(x - y).sum(), np.abs(x - (1 - y[::-1])).sum())
