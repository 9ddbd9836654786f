"""Fit one model to a block of curves, one batch at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.circuits.solvers.base import KeyPoints
from pvjax.fitting.options import ModelSettings
from pvjax.fitting.prepare.batches import BatchShape, widths_for, within_memory
from pvjax.fitting.prepare.bounds import NEEDS_CONDITIONS, ThetaBounds, ns_vth_of
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.scales import CurveScales, current_floor, measure_scales
from pvjax.fitting.prepare.sweep_times import time_scales
from pvjax.fitting.solve.assess import Assessment, assess_rows, key_point_rows
from pvjax.fitting.solve.covariance import Uncertainty
from pvjax.fitting.solve.initial_guess.multistart import (
    MultiStart,
    by_rising_ideality,
    in_float32,
    merged,
)
from pvjax.fitting.solve.initial_guess.nested import from_contained_fit, rows_with_start
from pvjax.fitting.solve.parametrization import ScaledCurve
from pvjax.fitting.solve.polish import PolishResult
from pvjax.fitting.solve.search import SearchInputs, search_rows
from pvjax.runtime.transfer import download, upload

_REVERSE_BIAS = -0.5  # of Voc: a sweep must reach this far to tell of breakdown


@dataclass(frozen=True)
class CurveBlock:
    """The curves that one thread fits, with their selected points and what is known of each."""

    points: RaggedPoints
    clipped: NDArray  # whether points at an instrument's limit were left out
    table: pd.DataFrame  # as `Curves` has these two
    remarks: pd.DataFrame
    start: NDArray  # the user's physical parameters, or NaN
    run: NDArray  # tells repeats of a curve apart, in a comparison

    def rows(self, rows: NDArray) -> "CurveBlock":
        table, remarks = (t.iloc[rows].reset_index(drop=True) for t in (self.table, self.remarks))
        points, clipped = self.points.curves(rows), self.clipped[rows]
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


class BlockResult(NamedTuple):
    """The rows of all of a block's batches, and what is needed to scale them back."""

    scaled: BatchResult
    scales: CurveScales
    bounds: ThetaBounds
    parameter_scales: NDArray  # the physical size of one scaled unit of each parameter


def fit_block(
    block: CurveBlock, settings: ModelSettings, checkpoints: NDArray, tick: Callable[[int], Any]
) -> BlockResult:
    """`tick` hears of each batch's number of curves as it is finished."""
    points, layout, ns_vth = block.points, settings.bounds.layout, ns_vth_of(block.table)
    scales = measure_scales(points, len(settings.bounds.free()))
    fault = block.remarks["fault"].to_numpy(object)
    fault = np.where(fault == "", scales.fault, fault)
    if any(settings.bounds.by_ideality):
        fault[(fault == "") & np.isnan(ns_vth)] = f"a limit on {NEEDS_CONDITIONS}"
    scales, valid = scales._replace(fault=fault), fault == ""
    tick(int(np.sum(~valid)))

    units = layout.scales(scales.v_scale, scales.i_scale, time_scales(points, scales.v_scale))
    reverse = points.extremes.v_min <= _REVERSE_BIAS * scales.v_scale
    bounds = settings.bounds.of_theta(units, ns_vth, scales.dark, reverse)
    floor = np.ones(len(valid))
    rows = np.flatnonzero(valid & (scales.dark | settings.objective.floored))
    floor[rows] = current_floor(points.curves(rows), scales.i_scale[rows])
    start = np.full(units.shape, np.nan)
    if (rows := np.flatnonzero(~np.isnan(block.start).any(axis=1))).size:
        start[rows] = layout.invert(block.start / units).clip(bounds.low, bounds.high)[rows]
    known = (bounds.stated_low, bounds.stated_high, np.nan_to_num(ns_vth, nan=1), start, block.run)

    scaled = _unfitted(len(valid), units.shape[1], len(checkpoints))

    def fit_some(queue: NDArray, dark: bool, shape: BatchShape) -> int:
        """Fits as many of these curves as one batch takes, and says how many that is."""
        rows = queue[: shape.capacity(settings.search, settings.evaluations)]
        curves = shape.scaled_curves(rows, points, scales, bounds, floor)
        inputs = SearchInputs(*(shape.fill(field[rows]) for field in known))  # type: ignore[arg-type]
        batch = _fit_batch(curves, inputs, len(rows), dark, shape, settings, checkpoints)
        for column, values in zip(jax.tree.leaves(scaled), jax.tree.leaves(batch), strict=True):
            column[rows] = values[: len(rows)]
        return len(rows)

    widths = widths_for(points.counts)
    for dark in (False, True):
        alike = valid & (scales.dark == dark)
        for width in np.unique(widths[alike]).tolist():
            queue = np.flatnonzero(alike & (widths == width))
            while len(queue):
                done = within_memory(partial(fit_some, queue, dark), width)
                queue = queue[done:]
                tick(done)

    broken = valid & ~(np.isfinite(scaled.loss) & np.isfinite(scaled.assessment.rmse))
    fault[broken] = "no parameters that were tried within the bounds give a finite objective"
    return BlockResult(scaled, scales, bounds, units)


def _fit_batch(
    on_host: ScaledCurve,
    inputs: SearchInputs,
    count: int,
    dark: bool,
    shape: BatchShape,
    settings: ModelSettings,
    checkpoints: NDArray,
) -> BatchResult:
    """Start, polish and assess the first `count` rows. The results come back in one transfer."""
    row_mask, sent = np.arange(shape.rows) < count, shape.sent(count)
    curves, problem = upload(on_host, shape.rows), settings.problem(dark)
    mixed = settings.mixed and not dark  # a dark curve spans too many decades
    fit = MultiStart(
        curves, problem, dark, settings.polish, settings.iterations, shape.tiles, mixed
    )

    def from_initial_guess(rows: NDArray) -> PolishResult:
        if settings.model.guessed_by_projection:
            return fit.from_initial_guess(rows)
        return from_contained_fit(fit, on_host, rows)

    spent: Any = None  # a search's evaluations and history
    search = settings.search and replace(settings.search, free=settings.bounds.free(dark))
    if search and search.axes:
        seed, budget = np.uint64(settings.seed), np.int64(settings.evaluations)
        rows = (in_float32(curves) if mixed else curves, upload(inputs, shape.rows), row_mask)
        static = {"problem": problem, "config": search, "tile": shape.search_tile(search)}
        winners, _, *spent = search_rows(*rows, seed, budget, checkpoints, dark=dark, **static)
        best = fit.polish_from(winners, row_mask)
    elif (started := rows_with_start(inputs.start, row_mask)).any():  # type: ignore[arg-type]
        best = fit.polish_from(upload(inputs.start, shape.rows), started)
        if (unstarted := row_mask & ~started).any():
            best = merged(best, from_initial_guess(unstarted), unstarted)
    else:
        best = from_initial_guess(row_mask)

    _, theta, steps = best.path
    if groups := tuple(tuple(each) for each in settings.bounds.interchangeable() if len(each) > 1):
        theta = by_rising_ideality(theta, groups=groups)
    static = {"problem": problem, "weighted": settings.weighted, "tile": shape.tile}
    assessment = assess_rows(curves, theta, best.smoothing, row_mask, **static)
    # Key points need no coordinates, so lit, dark and bounded fits share one program.
    plain = replace(problem.parametrization, logarithmic=())
    key_points = key_point_rows(theta, row_mask, parametrization=plain, tile=shape.scalar_tile)

    results = (theta, best.loss, best.loss_before, steps, spent, assessment, key_points)
    theta, loss, before, steps, spent, assessment, key_points = download(results, sent)
    evaluations, history = spent or (np.zeros(sent, int), np.zeros((sent, len(checkpoints))))
    unit: Any = on_host.i_scale if problem.objective.in_amperes else 1
    losses = loss * unit, before * unit
    return BatchResult(theta, *losses, evaluations, steps, history, assessment, key_points)


def _unfitted(curves: int, size: int, checkpoints: int) -> BatchResult:
    def nans(*shape: int) -> Any:
        return np.full((curves, *shape), np.nan)

    def zeros(dtype: type, *shape: int) -> Any:
        return np.zeros((curves, *shape), dtype)

    uncertainty = Uncertainty(nans(size, size), zeros(bool, size), nans())
    assessment = Assessment(nans(), nans(), nans(), zeros(bool), uncertainty)
    key_points = KeyPoints(*(nans() for _ in KeyPoints._fields))
    counts = zeros(int), zeros(int)
    return BatchResult(
        nans(size), nans(), nans(), *counts, nans(checkpoints), assessment, key_points
    )
