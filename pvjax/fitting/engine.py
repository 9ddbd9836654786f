"""Fit one model to a block of curves, one batch at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.circuits.solvers.base import KeyPoints
from pvjax.fitting.options import ModelSettings
from pvjax.fitting.prepare.batches import (
    LOOPED_WIDTHS,
    USUAL_WIDTH,
    WIDTHS,
    BatchShape,
    in_order_of_segments,
    memory_budget,
    queues,
    within_memory,
)
from pvjax.fitting.prepare.bounds import NEEDS_CONDITIONS, ThetaBounds, ns_vth_of
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.scales import CurveScales, current_floor, measure_scales
from pvjax.fitting.prepare.staging import StagedPoints
from pvjax.fitting.prepare.sweep_times import time_scales
from pvjax.fitting.solve.assess import Assessment, assess_rows, key_point_rows
from pvjax.fitting.solve.covariance import Uncertainty
from pvjax.fitting.solve.curve import FlatPoints, ScaledCurve, Segments
from pvjax.fitting.solve.initial_guess.multistart import (
    MultiStart,
    by_rising_ideality,
    merged,
)
from pvjax.fitting.solve.initial_guess.nested import from_contained_fit, rows_with_start
from pvjax.fitting.solve.polish import PolishResult
from pvjax.fitting.solve.roughness import Roughness, roughness_rows
from pvjax.fitting.solve.search import SearchInputs, search_rows
from pvjax.runtime.compiled import compiling_ahead
from pvjax.runtime.devices import current_device
from pvjax.runtime.transfer import download, set_rows, upload

_REVERSE_BIAS = -0.5  # of Voc: a sweep must reach this far to tell of breakdown


class Remarks(NamedTuple):
    """What was found before the fit, as a text for each curve. A fault makes its row invalid."""

    fault: NDArray
    flags: NDArray
    message: NDArray

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Remarks":
        by_name = dict(zip(table.columns.tolist(), table.to_numpy(object).T, strict=True))
        return cls(*(by_name[name] for name in cls._fields))

    def rows(self, rows: NDArray | slice) -> "Remarks":
        return Remarks(*(texts[rows] for texts in self))


@dataclass(frozen=True)
class CurveBlock:
    """The curves that one thread fits, with their selected points and what is known of each."""

    points: StagedPoints
    clipped: NDArray  # whether points at an instrument's limit were left out
    table: pd.DataFrame  # as `Curves` has it
    remarks: Remarks
    start: NDArray  # the user's physical parameters, or NaN
    run: NDArray  # tells repeats of a curve apart, in a comparison

    @cached_property
    def ns_vth(self) -> NDArray:
        return ns_vth_of(self.table)

    def rows(self, rows: NDArray) -> "CurveBlock":
        table, remarks = self.table.iloc[rows].reset_index(drop=True), self.remarks.rows(rows)
        points, clipped = StagedPoints(self.points.curves(rows)), self.clipped[rows]
        return CurveBlock(points, clipped, table, remarks, self.start[rows], self.run[rows])


class BatchResult(NamedTuple):
    """One row a curve. Losses are in the table's units, and the rest is scaled."""

    theta: NDArray
    loss: NDArray
    loss_search: NDArray
    evaluations: NDArray
    iterations: NDArray
    history: NDArray
    assessment: Assessment
    key_points: KeyPoints
    roughness: Roughness


class BlockResult(NamedTuple):
    """The rows of all of a block's batches, and what is needed to scale them back."""

    scaled: BatchResult
    scales: CurveScales
    bounds: ThetaBounds
    parameter_scales: NDArray  # the physical size of one scaled unit of each parameter


class _HostRows(NamedTuple):
    """What a batch needs to know of each of its curves, in NumPy."""

    curves: ScaledCurve
    inputs: SearchInputs | None  # without a search or a start there are none
    v_min: NDArray  # in units of `v_scale`


def fit_block(
    block: CurveBlock, settings: ModelSettings, checkpoints: NDArray, tick: Callable[[int], Any]
) -> BlockResult:
    """`tick` hears of each batch's number of curves as it is finished."""
    points, layout, ns_vth = block.points, settings.bounds.layout, block.ns_vth
    scales = measure_scales(points, points.survey, len(settings.bounds.free()))
    fault = np.where(block.remarks.fault.astype(bool), block.remarks.fault, scales.fault)
    if any(settings.bounds.by_ideality):
        fault[(fault == "") & np.isnan(ns_vth)] = f"a limit on {NEEDS_CONDITIONS}"
    scales, valid = scales._replace(fault=fault), ~fault.astype(bool)
    tick(int(np.sum(~valid)))

    v_scale, i_scale, (v_min, _, i_min, _) = scales.v_scale, scales.i_scale, points.survey.extremes
    t_scale, v_min = time_scales(points.given, v_scale), v_min * (1 / v_scale)
    units = layout.scales(v_scale, i_scale, t_scale)
    bounds = settings.bounds.of_theta(units, ns_vth, scales.dark, v_min <= _REVERSE_BIAS)
    floor = np.ones(len(valid))
    if (rows := np.flatnonzero(valid & (scales.dark | settings.objective.floored))).size:
        floor[rows] = current_floor(points.curves(rows), i_scale[rows])
    start = np.full(units.shape, np.nan)
    if not np.isnan(block.start).all():
        rows = np.flatnonzero(~np.isnan(block.start).any(axis=1))
        start[rows] = layout.invert(block.start / units).clip(bounds.low, bounds.high)[rows]
    breaks_down = any(p.unless_reversed is not None for p in layout.parameters)
    unit_weight, end_current = 1 / np.sqrt(points.total_weights), np.maximum(i_min / i_scale, 0)
    fields: Any = (
        points.starts,
        points.counts,
        v_scale,
        i_scale,
        unit_weight,
        end_current,
        floor,
        bounds.low,
        bounds.high,
    )
    curves = ScaledCurve(*fields)._replace(
        t_scale=t_scale if settings.model.timed else None,
        least_voltage=np.full(len(valid), -np.inf) if breaks_down else None,
    )
    known = (bounds.stated_low, bounds.stated_high, np.nan_to_num(ns_vth, nan=1), start, block.run)
    is_used = settings.search or not np.isnan(start).all()
    on_host = _HostRows(curves, SearchInputs(*known) if is_used else None, v_min)  # type: ignore[arg-type]

    scaled = _unfitted(len(valid), units.shape[1], len(checkpoints))

    def fit_some(queue: NDArray, dark: bool, shape: BatchShape) -> int:
        """Fits as many of these curves as one batch takes, and says how many that is."""
        rows = queue[: shape.capacity(settings.search, settings.evaluations)]
        some = jax.tree.map(partial(np.take, indices=shape.filled(rows), axis=0), on_host)
        batch = (points.on_device, some, len(rows), dark, shape, settings, checkpoints)
        set_rows(scaled, rows, compiling_ahead(partial(_fit_batch, *batch)))
        return len(rows)

    for dark in (False, True):
        if not (alike := valid & (scales.dark == dark)).any():
            continue
        may_loop = settings.may_loop(dark) and not memory_budget(current_device()).accelerator
        # A search's time goes almost wholly to the points, so it keeps the closest width.
        widths = WIDTHS if settings.search or not may_loop else LOOPED_WIDTHS
        for width, rows in queues(points.counts, np.flatnonzero(alike), widths):
            queue = in_order_of_segments(rows, points.counts)
            while len(queue):
                done = within_memory(partial(fit_some, queue, dark), width, may_loop)
                queue = queue[done:]
                tick(done)

    broken = valid & ~(np.isfinite(scaled.loss) & np.isfinite(scaled.assessment.rmse))
    fault[broken] = "no parameters that were tried within the bounds give a finite objective"
    return BlockResult(scaled, scales, bounds, units)


def fit_placeholder(settings: ModelSettings) -> None:
    """Call the programs that a block of the usual curves needs, with a made-up one."""
    voltage = np.linspace(0, 1, USUAL_WIDTH)
    points = RaggedPoints(voltage, 1 - voltage**20, None, np.array([len(voltage)]))
    staged = StagedPoints(points)
    staged.replace(np.array([0]), points)  # since the device's survey of it is all zeros
    conditions = pd.DataFrame({"temperature": [25], "cells_in_series": [1]})
    start, zero = np.full((1, len(settings.model.parameters)), np.nan), np.zeros(1, int)
    block = CurveBlock(
        staged, zero > 0, conditions, Remarks(*np.full((3, 1), "", object)), start, zero
    )
    fit_block(block, settings, np.zeros(0, int), lambda _: None)


def _fit_batch(
    points: FlatPoints,
    on_host: _HostRows,
    count: int,
    dark: bool,
    shape: BatchShape,
    settings: ModelSettings,
    checkpoints: NDArray,
) -> BatchResult:
    """Start, polish and assess the first `count` rows. The results come back in one transfer."""
    row_mask, sent = np.arange(shape.rows) < count, shape.sent(count)
    curves, problem = upload(on_host.curves, shape.rows), settings.problem(dark)
    inputs, segments = on_host.inputs, shape.segments
    mixed = settings.mixed and not dark  # a dark curve spans too many decades
    batch = points, curves, shape.width, segments
    fit = MultiStart(
        *batch, problem, dark, settings.polish, settings.iterations, shape.tiles, mixed
    )

    def from_initial_guess(rows: NDArray) -> PolishResult:
        if settings.model.guessed_by_projection:
            return fit.from_initial_guess(rows)
        return from_contained_fit(fit, on_host.curves, on_host.v_min, rows)

    spent: Any = None  # a search's evaluations and history
    search = settings.search and replace(settings.search, free=settings.bounds.free(dark))
    if search and search.axes:
        seed, budget = np.uint64(settings.seed), np.int64(settings.evaluations)
        rows = (points, curves, upload(inputs, shape.rows), row_mask)
        static = {"problem": problem, "config": search, "tile": shape.search_tile(search)}
        static["segments"] = Segments(shape.width, single=mixed)
        winners, _, *spent = search_rows(*rows, seed, budget, checkpoints, dark=dark, **static)
        best = fit.polish_from(winners, row_mask)
    elif inputs and (started := rows_with_start(inputs.start, row_mask)).any():  # type: ignore[arg-type]
        best = fit.polish_from(upload(inputs.start, shape.rows), started)
        if (unstarted := row_mask & ~started).any():
            best = merged(best, from_initial_guess(unstarted), unstarted)
    else:
        best = from_initial_guess(row_mask)

    _, theta, steps = best.path
    if groups := tuple(tuple(each) for each in settings.bounds.interchangeable() if len(each) > 1):
        theta = by_rising_ideality(theta, groups=groups)
    static = {
        "segments": segments,
        "most_segments": shape.most_segments,
        "tile": shape.storing_tile,
    }
    assessment = assess_rows(
        points, curves, theta, best.smoothing, row_mask, problem=problem, **static
    )
    # The tests of the points need no circuit, so all fits share their program.
    bare = FlatPoints(points.voltage, points.current), _without_circuit(curves)
    roughness = roughness_rows(*bare, assessment.rmse, row_mask, segments=segments, tile=shape.tile)
    # Key points need no coordinates, so lit, dark and bounded fits share one program.
    plain = replace(problem.parametrization, logarithmic=())
    key_points = key_point_rows(theta, row_mask, parametrization=plain, tile=shape.scalar_tile)

    results = (theta, best.loss, best.loss_before, steps, spent, assessment, key_points, roughness)
    theta, loss, before, steps, spent, *found = download(results, sent)
    evaluations, history = spent or (np.zeros(sent, int), np.zeros((sent, len(checkpoints))))
    unit: Any = on_host.curves.i_scale if problem.objective.in_amperes else 1
    losses = loss * unit, before * unit
    return BatchResult(theta, *losses, evaluations, steps, history, *found)


def _without_circuit(curves: ScaledCurve) -> ScaledCurve:
    return curves._replace(low=None, high=None, t_scale=None, least_voltage=None)  # type: ignore[arg-type]


def _unfitted(curves: int, size: int, checkpoints: int) -> BatchResult:
    def nans(*shape: int) -> Any:
        return np.full((curves, *shape), np.nan)

    def zeros(dtype: type, *shape: int) -> Any:
        return np.zeros((curves, *shape), dtype)

    uncertainty = Uncertainty(nans(size, size), zeros(bool, size), nans())
    assessment = Assessment(nans(), nans(), nans(), zeros(bool), uncertainty)
    key_points = KeyPoints(*(nans() for _ in KeyPoints._fields))
    counts = zeros(int), zeros(int)
    found: Any = assessment, key_points, Roughness(zeros(bool), zeros(bool))
    return BatchResult(nans(size), nans(), nans(), *counts, nans(checkpoints), *found)
