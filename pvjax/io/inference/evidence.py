"""Whether columns that were picked by their numbers give I-V curves, and those the file states."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from pvjax.errors import InputError
from pvjax.io.inference.channels import Channel
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.inference.signs import outline
from pvjax.io.parsing.arrays import Floats
from pvjax.io.text import NAME_THEM, quoted

_FEWEST_POINTS, _LEAST_POINTS = 5, 8  # of what may be a curve, and of what clearly is one
_MOST_COLUMNS = 12  # among which every pair is tried
_AGREES, _CONTRADICTS = 0.03, 0.15  # decades between a stated key point and the points' own
_NEAR_ZERO = 0.15  # of a column's largest value: a sweep that comes this near reaches the axis


def why_doubtful(raws: Sequence[RawCurves]) -> str:
    """Why these are unlikely to be a file's curves; empty if they may well be."""
    count, faults = sum(map(len, raws)), [fault for raw in raws for fault in raw.faults.values()]
    if 2 * len(faults) > count:
        return faults[0]
    if 2 * len(raws[0].unused_lines) > raws[0].rows:
        return "most rows are neither a voltage nor a current"
    if (longest := max(raw.counts.max(initial=0) for raw in raws)) < _FEWEST_POINTS:
        return f"no curve has more than {longest} points"
    sloped, _, proportional = _shapes(raws)
    if count > 1 and not sloped:
        return "no current rises or falls with the voltage"
    if count > 1 and 2 * proportional > sloped:
        return "most curves are straight lines through zero, as one current is against another"
    return ""


def are_clearly_curves(raws: Sequence[RawCurves]) -> bool:
    """Whether most are long enough, and bend as a diode's curve does."""
    sloped, straight, _ = _shapes(raws, _LEAST_POINTS)
    return 2 * (sloped - straight) > sum(map(len, raws))


def _shapes(raws: Sequence[RawCurves], least_points: int = 0) -> list[int]:
    """How many curves have a clear slope; of those, are straight; and of those, point at zero."""
    counts = np.zeros(3, int)
    for raw in raws:
        v, i = shapes = outline(raw.voltage, raw.current, raw.counts)
        sloped = shapes.is_sloped() & (raw.counts >= least_points)
        straight = sloped & shapes.is_straight()
        at_zero = (i[:, 0] * v[:, -1] - i[:, -1] * v[:, 0]) / (v[:, -1] - v[:, 0])
        proportional = straight & (np.abs(at_zero) < _NEAR_ZERO * np.abs(i).max(axis=1))
        counts += np.sum([sloped, straight, proportional], axis=1)
    return counts.tolist()


def agreeing_pair(
    columns: list[Channel], guess: list[tuple[Channel, Channel]], stated: list[HeaderValue]
) -> list[Channel]:
    """A voltage and a current that have the stated Voc and Isc, if no pair of `guess` has.

    Raises:
        InputError: The guess contradicts both, and no other pair of `columns` agrees with them.
    """
    stated = [entry for entry in stated if not entry.in_passing]
    v_oc, i_sc = ([e.values for e in stated if e.quantity == name] for name in ("v_oc", "i_sc"))
    if not (v_oc and i_sc and len(v_oc[0]) == 1 and v_oc[0][0] and i_sc[0][0]):
        return []

    def misfits(voltage: Channel, current: Channel) -> tuple[float, float]:
        v, i = voltage.judged, current.judged
        return _misfit(v, i, v_oc[0][0]), min(_misfit(i, v, own[0]) for own in i_sc)

    own = np.array([misfits(*pair) for pair in guess]).reshape(-1, 2)
    if (own < _AGREES).all(axis=1).any():
        return []
    # Among sweeps side by side, one's voltage and another's current may agree by chance.
    one_sweep = len({voltage for voltage, _ in guess}) <= 1 and len(columns) <= _MOST_COLUMNS
    pairs = permutations(columns if one_sweep else (), 2)
    if agreeing := [pair for pair in pairs if np.max(misfits(*pair)) < _AGREES]:
        return list(min(agreeing, key=lambda pair: sum(misfits(*pair))))
    if guess and (own > _CONTRADICTS).all():
        voltage, current = (quoted(series.column.title) for series in guess[0])
        raise InputError(
            f"With {voltage} as the voltage and {current} as the current, the curve has neither "
            f"the Voc nor the Isc that the file states. {NAME_THEM}"
        )
    return []


def _misfit(own: Floats, other: Floats, stated: float) -> float:
    """Decades from `own`, where `other` is zero, to `stated` with the best prefix.

    It is NaN if `other` does not come near zero.
    """
    both = np.isfinite(own + other)
    own, other = own[both], other[both]
    if len(own) < 2 or np.abs(other).min() >= _NEAR_ZERO * np.abs(other).max():
        return np.nan
    value = own[np.abs(other).argmin()]
    if len(crossings := np.flatnonzero(other[:-1] * other[1:] < 0)):
        k = crossings[0]
        value = own[k] + (own[k + 1] - own[k]) * other[k] / (other[k] - other[k + 1])
    decades = np.log10(abs(value / stated))
    return float(abs(decades - 3 * np.clip(np.round(decades / 3), -2, 2)))
