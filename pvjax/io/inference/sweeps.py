"""Where one column of voltages holds several sweeps: there and back, or again from the start."""

from itertools import pairwise

import numpy as np

from pvjax.io.parsing.arrays import Floats, Integers, Mask, no_rows, spans

_LEAST_SPAN = 0.25  # of the curve's voltage range; smaller reversals are noise
_LEAST_STEPS = 3
_JUMP = 0.7  # a leg that covers this much of its span in one step is a return, not a sweep
_MOST_TURNS = 0.45  # a point; points in random order turn at two of three
_SWEPT, _TRACED = 0.7, 0.4  # the shares of points that must lie in sweeps, and in ones not noise
_OVERLAP = 0.5  # of the narrower of two sweeps
_MOST_TRAVEL, _NOISE = 1.3, 0.2  # a leg's current travels this much of its range, and of its size
_ROUNDS = 200
_POINTS_AT_ONCE = 2**18  # these stay in the processor's cache


def find_cuts(voltage: Floats, current: Floats, counts: Integers) -> Integers:
    """The points, other than each curve's first, at which a new sweep starts."""
    counts = counts[counts > 0]
    if 0 < len(voltage) <= _POINTS_AT_ONCE:
        return _screen(voltage, current, counts)
    offsets = np.append(0, np.cumsum(counts))
    marks = [*range(0, len(voltage), _POINTS_AT_ONCE), len(voltage)]
    cuts = [no_rows()]
    for first, stop in pairwise(np.unique(np.searchsorted(offsets, marks))):
        points = slice(offsets[first], offsets[stop])
        cuts.append(points.start + _screen(voltage[points], current[points], counts[first:stop]))
    return np.concatenate(cuts)


def find_padding(voltage: Floats, current: Floats, counts: Integers) -> Mask:
    """The points (0, 0) at the end of a curve that has others, but for one that a sweep ends on."""
    counts = counts[counts > 0]
    padding = np.zeros(len(voltage), bool)
    if not len(counts):
        return padding
    stops = np.cumsum(counts)
    real = np.where((voltage != 0) | (current != 0), np.arange(len(voltage)), -1)
    last = np.maximum.reduceat(real, stops - counts)
    reach = np.fmax.reduceat(np.abs(voltage), stops - counts)
    largest = np.fmax.reduceat(np.abs(current), stops - counts)
    fading = np.abs(voltage[last]) < np.abs(voltage[last - 1])
    fading &= np.abs(current[last]) < _NOISE * largest
    firsts = last + 1 + (fading | (np.abs(voltage[last]) < _LEAST_SPAN * reach))
    padded = (last >= 0) & (firsts < stops)
    padding[spans(firsts[padded], (stops - firsts)[padded])] = True
    return padding


def neighbours_overlap(low: Floats, high: Floats, share: float) -> Mask:
    """Whether each range and the next have more than `share` of the narrower in common."""
    shared = np.minimum(high[:-1], high[1:]) - np.maximum(low[:-1], low[1:])
    return shared > share * np.minimum((high - low)[:-1], (high - low)[1:])


def _screen(voltage: Floats, current: Floats, counts: Integers) -> Integers:
    """The cuts, sought only in curves whose voltage travels further than its range."""
    starts = np.cumsum(counts) - counts
    voltage = _without_gaps(voltage)
    steps = _steps(voltage, starts)
    ranges = np.maximum.reduceat(voltage, starts) - np.minimum.reduceat(voltage, starts)
    travel = np.add.reduceat(np.abs(steps, out=steps), starts)
    suspect = (travel > (1 + _LEAST_SPAN) * ranges) & (counts > 2 * _LEAST_STEPS + 1)
    if not suspect.any():
        return no_rows()
    if suspect.all():
        return _cuts(voltage, current, counts, ranges)
    points = spans(starts[suspect], counts[suspect])
    return points[_cuts(voltage[points], current[points], counts[suspect], ranges[suspect])]


def _cuts(voltage: Floats, current: Floats, counts: Integers, ranges: Floats) -> Integers:
    starts = np.cumsum(counts) - counts
    steps = _steps(voltage, starts)
    nodes = np.union1d(_turning_points(steps), np.concatenate([starts, starts + counts - 1]))
    owners = np.searchsorted(starts, nodes, "right") - 1
    orderly = np.bincount(owners) - 2 <= _MOST_TURNS * counts
    nodes, owners = nodes[orderly[owners]], owners[orderly[owners]]
    if not len(nodes):
        return nodes
    nodes, owners = _drop_wiggles(nodes, owners, voltage, _LEAST_SPAN * ranges)

    # A leg runs from one node to the next.
    first, last, owner = nodes[:-1], nodes[1:], owners[:-1]
    sizes = np.abs(steps, out=steps)
    largest = np.maximum.reduceat(sizes[: last[-1]], first)
    is_sweep = (owner == owners[1:]) & (last - first >= _LEAST_STEPS)
    is_sweep &= largest < _JUMP * np.abs(voltage[last] - voltage[first])
    points = (last - first + 1) * is_sweep
    swept = np.bincount(owner, points, len(counts))
    traced = np.bincount(owner, points * _traces_a_curve(current, first, last), len(counts))
    orderly = (swept > _SWEPT * counts) & (traced > _TRACED * counts)
    sweeps = np.flatnonzero(is_sweep & orderly[owner])

    # One wild reading also makes two legs, but apart from it they cover different voltages.
    low, high = np.sort([voltage[first[sweeps] + 1], voltage[last[sweeps] - 1]], axis=0)
    repeats = (owner[sweeps[:-1]] == owner[sweeps[1:]]) & neighbours_overlap(low, high, _OVERLAP)
    earlier, later = sweeps[:-1][repeats], sweeps[1:][repeats]

    if (later == earlier + 1).all():
        return last[earlier] + 1
    is_largest = sizes[first[0] : last[-1]] == np.repeat(largest, last - first)
    jumps = first[0] + np.flatnonzero(is_largest)
    returns = jumps[np.searchsorted(jumps, last[earlier])]
    return np.where(later == earlier + 1, last[earlier], returns) + 1


def _traces_a_curve(current: Floats, first: Integers, last: Integers) -> Mask:
    """Whether the current answers each leg's voltage. At night a tracer sweeps only noise."""
    samples = current[first[:, None] + 1 + np.outer(last - first - 1, np.arange(8)) // 7]
    travel = np.nansum(np.abs(np.diff(samples, axis=1)), axis=1)
    low, high = np.fmin.reduce(samples, axis=1), np.fmax.reduce(samples, axis=1)
    return travel < _MOST_TRAVEL * (high - low) + _NOISE * np.maximum(np.abs(low), np.abs(high))


def _without_gaps(voltage: Floats) -> Floats:
    """`voltage` with each NaN replaced by the reading before it."""
    if not len(gaps := np.flatnonzero(missing := np.isnan(voltage))):
        return voltage
    before = np.maximum.accumulate(np.where(np.diff(gaps, prepend=-2) > 1, gaps - 1, -1))
    filled = voltage.copy()
    filled[gaps] = voltage[np.where(before < 0, np.argmin(missing), before)]
    return filled


def _steps(voltage: Floats, starts: Integers) -> Floats:
    """The step after each point; zero after a curve's last."""
    steps = np.empty_like(voltage)
    np.subtract(voltage[1:], voltage[:-1], out=steps[:-1])
    steps[starts - 1] = 0
    return steps


def _turning_points(steps: Floats) -> Integers:
    """Where the direction changes; the middle, if the voltage rests there."""
    moving = np.flatnonzero(steps)
    rising: Mask = (steps > 0)[moving]
    turns = np.flatnonzero(rising[1:] != rising[:-1])
    return (moving[turns] + 1 + moving[turns + 1]) // 2


def _drop_wiggles(
    nodes: Integers, owners: Integers, voltage: Floats, least: Floats
) -> tuple[Integers, Integers]:
    """Remove small legs, the smallest first, as rainflow counting does."""
    for _ in range(_ROUNDS):
        inside = owners[1:] == owners[:-1]
        lengths = np.where(inside, np.abs(np.diff(voltage[nodes])), np.inf)
        lengths[::2] *= 1 + 1e-9  # so that a run of equal legs goes in one round
        padded = np.concatenate([[np.inf], lengths, [np.inf]])
        small = (lengths < least[owners[1:]]) & (lengths <= padded[:-2]) & (lengths < padded[2:])
        is_end = np.append(True, ~inside) | np.append(~inside, True)
        drop = (np.append(small, False) | np.append(False, small)) & ~is_end
        if not drop.any():
            break
        nodes, owners = nodes[~drop], owners[~drop]
    return nodes, owners
