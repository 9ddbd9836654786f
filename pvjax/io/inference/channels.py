"""A table's columns, each with what its heading and its numbers say of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from string import ascii_lowercase

import numpy as np

from pvjax.errors import InputError
from pvjax.io.inference.labels import Heading, as_chosen, label_of, parse_label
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
        return self.rests and not (self.top % 1).any()

    @cached_property
    def rests(self) -> bool:
        return 4 * int(np.count_nonzero(np.diff(self.top))) < len(self.top)


def labelled(columns: Sequence[Column], options: Options) -> list[Channel]:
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
    for own in chosen(series, "device_column", options):
        own.label = as_chosen(own.label, "device_id")
    for quantity in ("temperature", "irradiance"):  # these may also name a line of the header
        for wanted in getattr(options, f"{quantity}_column"):
            for own in _matching(series, wanted):
                own.label = as_chosen(own.label, quantity)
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
        if not (matching := _matching(series, wanted)):
            raise InputError(
                f"There is no column {quoted(wanted)} for {option(name)}. Give a number from 1, "
                f"or one of {listing(series)}."
            )
        picked += matching
    return picked


def _matching(series: Sequence[Channel], wanted: str | int) -> list[Channel]:
    spelled = str(wanted).strip().lower()
    titled = [s for s in series if spelled == s.column.title.lower()]
    numbered = [s for s in series if spelled == str(s.column.position)]
    return numbered if isinstance(wanted, int) else titled or numbered


def listing(series: Sequence[Channel]) -> str:
    return titles([s.column for s in series])


def _unit(column: Column) -> str | None:
    if not column.holds_numbers and is_text(column.sample) and len(column.sample):
        spellings = column.sample.unique().to_pylist()
        unit = parse_unit(spellings[0].rstrip(",;")) if len(spellings) == 1 else None
        if unit and (not column.name or "unit" in column.name.lower()):
            return unit.name
    return None
