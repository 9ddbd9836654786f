"""Which way up a curve is.

In pvjax's convention the current falls as the voltage rises, for light and dark curves alike.
That leaves two of the four pairs of signs. Of those, a lit device delivers power at a positive
voltage, and a dark one conducts best at a positive voltage.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pvjax.io.guesses import decide
from pvjax.io.parsing.arrays import Floats, Integers, Mask

_SAMPLES = 24
_MOST_TRAVEL = 1.5  # of the current, over its net change; noise travels further
# These are shares of a curve's largest current.
_LEAST_CHANGE = 0.15  # from end to end, for a curve that shows its direction
_LIT_POWER, _LIT_CURRENT = 0.002, 0.01  # at the best point; the first times the largest voltage
_DARK_FLOOR, _NEAR_VOC = 0.5, 0.2  # the least current of a dark curve, and of a whole lit one
_CONDUCTING = 0.1  # at an end of a dark curve
_ONE_SIDED = 0.02  # a sweep is negative if it passes zero by less than this share of its reach
_STEEPER, _END = 1.3, 2  # a diode's end, of this many steps, against its chord
_STRAIGHT = 0.06  # of the change in current: a straight curve stays this near to its chord
_DIM = 0.1  # of the file's usual current; a brighter whole curve keeps its own signs


class Outline(NamedTuple):
    """A few points of each curve, one row a curve, in order of voltage."""

    voltage: Floats
    current: Floats

    def short_circuit(self) -> Floats:
        """Roughly the size of Isc."""
        return np.abs(_at(self.current, np.abs(self.voltage).argmin(axis=1)))

    def open_circuit(self) -> Floats:
        """Roughly the size of Voc."""
        return np.abs(_at(self.voltage, np.abs(self.current).argmin(axis=1)))

    def is_sloped(self) -> Mask:
        """Whether the current clearly rises or falls with the voltage, as noise does not."""
        v, i = self
        rise = np.abs(i[:, -1] - i[:, 0])
        smooth = np.abs(np.diff(i, axis=1)).sum(axis=1) < _MOST_TRAVEL * rise
        return smooth & (rise > _LEAST_CHANGE * np.abs(i).max(axis=1)) & (v[:, -1] > v[:, 0])

    def has_a_steep_end(self) -> Mask:
        """Whether either end is steeper than the whole, as where a diode begins to conduct."""
        dv, di = (np.abs(x[:, [_END, -1, -1]] - x[:, [0, -1 - _END, 0]]) for x in self)
        return np.logical_or(*(di[:, :2] * dv[:, 2:] > _STEEPER * dv[:, :2] * di[:, 2:]).T)

    def is_straight(self) -> Mask:
        """Whether the points stay near the line from the first to the last, as no diode's do."""
        v, i = (x - x[:, :1] for x in self)
        across = np.abs(i * v[:, -1:] - v * i[:, -1:]).max(axis=1)
        return across <= _STRAIGHT * np.abs(v[:, -1] * i[:, -1])


def outline(voltage: Floats, current: Floats, counts: Integers) -> Outline:
    if not len(voltage):
        return Outline(*np.zeros((2, len(counts), _SAMPLES)))
    starts = np.cumsum(counts) - counts
    picks = starts[:, None] + np.outer(counts - 1, np.arange(_SAMPLES)) // (_SAMPLES - 1)
    v, i = voltage.take(picks, mode="clip"), current.take(picks, mode="clip")
    if not (sound := np.isfinite(v + i) & (counts > 0)[:, None]).all():
        stand_in, any_sound = sound.argmax(axis=1), sound.any(axis=1)
        stand_ins = [np.where(any_sound, _at(x, stand_in), 0)[:, None] for x in (v, i)]
        v, i = np.where(sound, v, stand_ins[0]), np.where(sound, i, stand_ins[1])
    if len(mixed := np.flatnonzero((v[:, 1:] < v[:, :-1]).any(axis=1))):
        order = np.argsort(v[mixed], axis=1, kind="stable")
        v[mixed], i[mixed] = (np.take_along_axis(x[mixed], order, 1) for x in (v, i))
    return Outline(v, i)


class Signs(NamedTuple):
    """What to multiply each curve's voltages and currents by."""

    voltage: Floats
    current: Floats
    doubtful: Mask  # neither this curve nor the others show its signs, and they may be wrong
    lit: Mask


def find_signs(
    curves: Outline, voltage_sign: int | None = None, current_sign: int | None = None
) -> Signs:
    """Each curve's signs, given either that is known."""
    v, i = curves
    size = np.abs(i)
    largest, least = size.max(axis=1), size.min(axis=1)
    trend, sloped = np.where(i[:, -1] > i[:, 0], 1.0, -1.0), curves.is_sloped()

    power = -trend[:, None] * v * i
    best = power.argmax(axis=1)
    lit = sloped & (_at(power, best) > _LIT_POWER * largest * np.abs(v).max(axis=1))
    lit &= _at(size, best) > _LIT_CURRENT * largest
    dark = sloped & ~lit & (least < _DARK_FLOOR * largest)
    low, high = size[:, 0], size[:, -1]
    both_conduct = (np.minimum(low, high) > _CONDUCTING * largest) & (v[:, 0] * v[:, -1] < 0)
    upper = np.where(both_conduct, high * -v[:, 0] >= low * v[:, -1], high >= low)
    forward = np.where(lit, _at(v, best), np.where(upper, v[:, -1], v[:, 0]))

    # A resistor conducts alike both ways, so the file's own sign of the voltage stands.
    resistive = dark & curves.is_straight() & ~curves.has_a_steep_end() if dark.any() else dark
    sure = lit | (dark & ~resistive)
    one_sided = v[:, -1] < _ONE_SIDED * -v[:, 0]
    of_voltage = np.where(np.where(sure, forward < 0, one_sided), -1.0, 1.0)
    if voltage_sign:
        of_voltage[:] = voltage_sign
    elif current_sign:
        of_voltage = np.where(lit | dark, -trend * current_sign, of_voltage)
    at_zero = _at(i, np.abs(v).argmin(axis=1))
    of_current = np.where(lit | dark, -trend * of_voltage, np.where(at_zero < 0, -1.0, 1.0))
    if current_sign:
        of_current[:] = current_sign

    # Noise, or a sweep that ends early, shows little: it follows the curves that show more.
    pairs = (2 * (of_voltage < 0) + (of_current < 0)).astype(int)
    votes = _tally(pairs[sure])
    if common := decide("majority", "signs", votes):
        odd = pairs != int(common)
        crowd = decide("crowd", "signs", votes, matters=(odd & sure).any())
        whole = lit & (least < _NEAR_VOC * largest)
        sizes = _tally(np.log10(largest[sure]).round(2))
        usual = decide("median", "current", sizes, matters=(odd & whole).any())
        follows = ~(whole & (largest > _DIM * 10 ** float(usual or 0))) if crowd else ~sure
        of_voltage[follows], of_current[follows] = 1 - 2 * np.array(divmod(int(common), 2))
    unsettled = not (common or voltage_sign or current_sign)
    backward = resistive & (v[:, -1] < -v[:, 0])  # most sweeps go furthest forward
    return Signs(of_voltage, of_current, ~sure & ((pairs > 0) | backward) & unsettled, lit)


def _tally(values: np.ndarray) -> dict[str, int]:
    return {str(value): count for value, count in Counter(values.tolist()).items()}


def restore_signs(voltage: Floats, magnitude: Floats, counts: Integers) -> Floats:
    """Currents from their magnitudes, which pass through zero where they are least."""
    counts = counts[counts > 0]
    if not len(counts) or (magnitude < 0).any():
        return magnitude
    order = np.lexsort((magnitude, np.repeat(np.arange(len(counts)), counts)))
    crossing = np.repeat(voltage[order[np.cumsum(counts) - counts]], counts)
    return np.where(voltage > crossing, -magnitude, magnitude)


def _at(rows: Floats, columns: Integers) -> Floats:
    return rows[np.arange(len(rows)), columns]
