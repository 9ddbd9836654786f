"""Which points of each curve are fitted, in what order, and with what weights."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvjax.constants import OVERFLOW_MARKER
from pvjax.curves import Curves, flatten
from pvjax.errors import InputError, look_up
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.scales import is_dark, noise
from pvjax.fitting.survey import LEVEL_AT_LIMIT, level_run, survey, wanders

VoltageRange = tuple[float | None, float | str | None]

BAD_WEIGHTS = "weights must be finite and not negative"


def select(
    points: RaggedPoints, voltage_range: VoltageRange | None, weights: Any
) -> tuple[RaggedPoints, NDArray]:
    """The usable points in the order of the sweep, and which curves lost clipped ones."""
    clipped = np.zeros(len(points.counts), bool)
    if points.weight is not None:
        points = points.keep(points.weight > 0)
    if not np.all(np.abs(points.extremes)[:, points.counts > 0] < OVERFLOW_MARKER):
        usable = np.maximum(np.abs(points.voltage), np.abs(points.current)) < OVERFLOW_MARKER
        clipped = points.total(~usable & np.isfinite(points.voltage + points.current)) > 0
        points = points.keep(usable)
    if points.time is None:
        points = _in_order(points)

    at_limit = _at_compliance(points)
    if at_limit.any():
        clipped |= points.total(at_limit) > 0
        points = points.keep(~at_limit)
    if voltage_range:
        points = _within(points, *voltage_range)
    if isinstance(weights, str):
        points = replace(points, weight=WEIGHTS[weights](points))
    return points, clipped


def _in_order(points: RaggedPoints) -> RaggedPoints:
    """Sort by voltage the curves that are in no order. A sweep keeps the order of its noise."""
    rows = np.flatnonzero(wanders(points))
    return points.sorted_by_voltage(rows) if rows.size else points


def _at_compliance(points: RaggedPoints) -> NDArray:
    """The level run that ends a sweep where the instrument, not the device, set the current.

    Past Voc a real curve is at its steepest, so a level stretch there is no part of it. That holds
    for a tracer that reads 0 in place of negative currents, too.
    """
    level, tolerance, negative, onset, suspect = level_run(points)
    at_limit = np.zeros(len(level), bool)
    if not (suspects := np.flatnonzero(suspect)).size:
        return at_limit
    some, theirs = points.curves(suspects), points.positions(suspects)
    _, v_max, i_min, i_max = (extreme[suspects] for extreme in points.extremes)
    negative, tolerance, onset = negative[suspects], tolerance[suspects], onset[suspects]
    span, length = i_max - i_min, v_max - onset
    # How far the current would have fallen over the run, at the slope that leads up to it.
    before = some.voltage <= some.spread(onset - length)
    slope = (some.least(some.current, before) - i_min) / (onset - some.most(some.voltage, before))
    clipped = slope * length > np.fmax(3 * LEVEL_AT_LIMIT * span, 8 * noise(some))
    # The same limit cuts off reverse currents too.
    both_ways = clipped & negative & (np.abs(i_max + i_min) < 2 * tolerance)
    both_ways &= some.total(some.current >= some.spread(i_max - tolerance)) > 1
    both_ways &= some.most(some.voltage, some.current >= some.spread(i_max - tolerance)) < 0
    ceiling = np.where(both_ways, i_max - tolerance, np.inf)
    at_limit[theirs] = (level[theirs] & some.spread(clipped)) | (
        some.current >= some.spread(ceiling)
    )
    return at_limit


def _within(points: RaggedPoints, low: float | None, high: float | str | None) -> RaggedPoints:
    voltage = points.voltage
    inside = voltage >= (-np.inf if low is None else low)
    if high == "voc":
        # The first point past Voc stays, so that Voc is bracketed. A dark curve has none.
        delivering = points.most(voltage, (points.current > 0) & (voltage > 0))
        beyond = points.least(voltage, voltage > points.spread(delivering))
        inside &= voltage <= points.spread(
            np.where(is_dark(points, survey(points)), np.inf, beyond)
        )
    elif high is not None:
        inside &= voltage <= high
    return points.keep(inside)


def _spacing(points: RaggedPoints) -> NDArray:
    """Each point's share of the voltage axis, so that a densely sampled stretch counts no more."""
    order = points.order_by(points.voltage)
    gaps = points.steps(points.voltage[order])
    shares = np.empty_like(gaps)
    shares[order] = gaps + np.roll(gaps, -1)
    # Repeated voltages have no gap, and would be dropped.
    return shares + points.spread(1e-3 * points.total(shares) / np.maximum(points.counts, 1))


WEIGHTS: dict[str, Callable[[RaggedPoints], NDArray]] = {"spacing": _spacing}


def weighted_points(curves: Curves, weights: Any) -> tuple[RaggedPoints, NDArray]:
    """All points, with `weights` as `fit` takes them; and the curves that have an unusable one."""
    points = RaggedPoints(curves.voltage, curves.current, None, np.diff(curves.offsets))
    if isinstance(weights, str):
        look_up("weights", weights, WEIGHTS)  # which `select` applies, to the points that it keeps
    if weights is None or isinstance(weights, str):
        return points, np.zeros(len(curves), bool)

    given = weights(curves.voltage, curves.current) if callable(weights) else weights
    weight, counts = flatten(given, "weights")
    if len(counts) == 1 and np.all(points.counts == counts):
        weight = np.tile(weight, len(curves))
    elif len(counts) > 1 and not np.array_equal(counts, points.counts):
        raise InputError("weights must have the shape of the currents: one for each point.")
    if weight.shape != points.voltage.shape:
        raise InputError(f"There are {weight.size} weights for {points.voltage.size} points.")
    measured = np.isfinite(points.voltage) & np.isfinite(points.current)
    unusable = points.total(measured & ~(np.isfinite(weight) & (weight >= 0))) > 0
    if unusable.size and unusable.all():
        raise InputError(f"The {BAD_WEIGHTS}. A weight of 0 drops its point.")
    return replace(points, weight=weight), unusable
