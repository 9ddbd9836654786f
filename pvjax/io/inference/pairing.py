"""Which columns are voltages, which are currents, and which goes with which."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pvjax.errors import InputError
from pvjax.io.inference.channels import Channel, chosen, listing
from pvjax.io.inference.evidence import agreeing_pair
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import IDENTIFIERS
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import Floats, is_text
from pvjax.io.text import NAME_THEM, option, quoted

_ZIGZAG = 0.85  # the share of steps that turn, in a column that alternates between two things
_LEAST_CORRELATION = 0.3  # of ranks, between the two columns of a curve
_LIT = 0.2  # a lit curve meets an axis beyond this share of the largest value
_CLEAR_LEAD = 0.05  # a knee nearer than this to the diagonal does not tell current from voltage
# Misfits, as shares of the largest value, of a column that only repeats others.
_SAME_CURRENT, _SAME_VOLTAGE, _SAME_POWER = 0.01, 0.1, 0.02
_SURELY_POWER = 0.002  # the same at every point, for a column that is headed as a current


class Pairing(NamedTuple):
    pairs: list[tuple[Channel, Channel]]
    others: list[Channel]
    guessed: bool  # from the numbers alone
    doubtful: list[Channel]  # passed over, though they may be curves like the others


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

    given = bool(voltages or currents)
    headed = [s for s in free if s.label.quantity == "current"]
    currents = currents or _currents(headed, entries)
    voltages = voltages or _voltages([s for s in free if s.label.quantity == "voltage"], currents)
    if len(currents) > 1 and voltages and not options.current_column:
        currents = _without_powers(voltages, currents)
    guessed, unnamed = not (voltages and currents), not currents
    if voltages and not currents:
        currents = _unnamed_currents(unknown, voltages) or _headed_as("i_sc", free, voltages)
        guessed = len(unknown) > 1 and any(not s.column.name for s in currents)
    elif currents and not voltages:
        voltages = [s for s in unknown if s.varies and (len(unknown) == 1 or not s.counts_rows)]
        if len(voltages) not in (0, 1, len(currents)):
            raise InputError(f"The voltage could be any of {listing(voltages)}. {NAME_THEM}")
        voltages = voltages or _headed_as("v_oc", free, currents)
    elif not voltages:
        try:
            voltages, currents = _by_numbers(unknown)
        except InputError:
            if not (pair := agreeing_pair(unknown, [], entries)):
                raise
            voltages, currents = pair[:1], pair[1:]
    if not (voltages and currents):
        return None
    guess = currents
    if guessed and unnamed and not given:
        named_voltages = [s for s in voltages if s not in unknown]
        if pair := agreeing_pair(named_voltages + unknown, _match(voltages, currents), entries):
            voltages, currents = pair[:1], pair[1:]
    doubtful = []
    if unnamed and len(guess) > 1:
        currents = _with_those_alike(series, voltages, currents)
        taken = {*voltages, *currents}
        doubtful = [s for s in unknown if s not in taken and _may_be_a_curve(s, voltages, currents)]
    used = {*voltages, *currents, *(s for s in electrical if s.varies or s.label.named)}
    others = [s for s in series if s not in used]
    return Pairing(_match(voltages, currents), others, guessed, doubtful)


def _without_powers(voltages: list[Channel], currents: list[Channel]) -> list[Channel]:
    """A product of a voltage and its current is no current, whatever its heading says."""
    places = [s.column.position for s in voltages]

    def is_power(k: int) -> bool:
        at = int(np.searchsorted(places, currents[k].column.position))
        beside = (*currents[max(k - 2, 0) : k], *currents[k + 1 : k + 2])
        products = (v.judged * i.judged for v in voltages[max(at - 1, 0) : at + 1] for i in beside)
        return any(_is_in_another_unit(currents[k].judged, power) for power in products)

    return [s for k, s in enumerate(currents) if not is_power(k)] or currents


def _is_in_another_unit(a: Floats, b: Floats) -> bool:
    a, b = map(np.abs, _finite(a, b))
    if len(a) < 3 or not (a.max() and b.max()):
        return False
    factor = 1000 ** round(np.log10(a.max() / b.max()) / 3)
    return bool(np.abs(a - factor * b).max() <= _SURELY_POWER * a.max())


def _headed_as(point: str, free: list[Channel], other_axis: list[Channel]) -> list[Channel]:
    """The column that is headed as a key point, but moves with the other axis as a sweep does."""
    found = [s for s in free if s.label.quantity == point and s.is_smooth]
    alone = len(found) == len(other_axis) and other_axis[0].is_smooth
    # A logger's key points also move together, but with the light, and far from both axes.
    steady = not any(s.label.quantity == "irradiance" and s.varies for s in free)
    swept = all(map(_reaches_zero, found + other_axis))
    if not (alone and steady and swept and _answers(other_axis[0], found[0])):
        return []
    for series in found:
        series.label = series.label._replace(quantity="current" if point == "i_sc" else "voltage")
    return found


def _reaches_zero(series: Channel) -> bool:
    size = np.abs(series.top)
    return bool(len(size) and size.min() < _LIT * size.max())


def _with_those_alike(
    series: list[Channel], voltages: list[Channel], currents: list[Channel]
) -> list[Channel]:
    """Columns that are headed as the currents are, but are empty or noise, are curves at night."""
    spellings = {s: re.sub(r"\d+", "0", s.column.name) for s in series}
    wanted = {spellings[s] for s in currents} - {"", *(spellings[s] for s in voltages)}
    taken = set(currents)

    def is_night(s: Channel) -> bool:
        empty = not (s.top.any() or len(s.column.parsed.garbled))
        return empty or (s.column.holds_numbers and s.varies and not s.is_smooth)

    return [s for s in series if s in taken or (spellings[s] in wanted and is_night(s))]


def _may_be_a_curve(series: Channel, voltages: list[Channel], currents: list[Channel]) -> bool:
    if len(series.top) < 3 or not np.ptp(series.top) or series.is_even or series.is_stepwise:
        return False
    before = [
        [s for s in axis if s.column.position < series.column.position][-2:]
        for axis in (voltages, currents)
    ]
    return not any(_is_product(series, v, i) for v in before[0] for i in before[1])


def _is_void(series: Channel) -> bool:
    """A named column of missing values is a curve without points, not no curve."""
    named = series.label.quantity in ("voltage", "current") and not series.column.holds_lists
    return named and not len(series.column.parsed.garbled) and series.label.named


def _could_be_points(series: Channel) -> bool:
    if series.label.quantity in (*IDENTIFIERS, "pairs"):  # "Source", "Id", "Cell 3"
        column = series.column
        counted = is_text(column.sample) and not (column.sample_numbers.values % 1 > 0).any()
        if counted or series.label.chosen:  # without parsing the whole column
            return False
        return bool((series.top % 1).any()) and series.is_smooth and not series.rests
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
    for test in (lambda s: not s.rests, lambda s: s.is_smooth, lambda s: not s.counts_rows):
        if len(unknown) > 2 and sum(map(test, unknown)) >= 2:
            unknown = list(filter(test, unknown))
    if [s.is_even for s in unknown[:3]] == [True, True, False]:
        unknown = unknown[1:]  # time, then voltage
    if len(unknown) < 2:
        return [], []
    first, second = unknown[:2]
    if len(unknown) > max(4 * len(first.values), 3) and not first.column.line:
        return [], []
    if (len(unknown) > 2 or first.column.line) and not _answers(first, second):
        return [], []  # among many unnamed numbers, only a clear curve is believed
    voltages, currents = [first], [second]
    for series in unknown[2:]:
        if _is_product(series, voltages[-1], currents[-1]):
            continue
        if first.is_even and second.is_even and series.varies:  # only their sizes differ
            sizes = [abs(np.log(np.ptp(series.top) / np.ptp(s.top))) for s in (first, second)]
            is_voltage = sizes[0] < sizes[1]
        else:
            is_voltage = series.is_even or _unlikeness(series, first) < _unlikeness(series, second)
        (voltages if is_voltage else currents).append(series)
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
