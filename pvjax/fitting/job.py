"""A whole job: curves in blocks through the engine, and the blocks' rows into one table."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise, starmap
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.curves import CONDITIONS, IDENTITY, Curves, measured_name
from pvjax.errors import InputError
from pvjax.fitting.bounds import NEEDS_CONDITIONS, thermal_voltage
from pvjax.fitting.choice import choose
from pvjax.fitting.columns import numeric_columns, parameter_columns
from pvjax.fitting.engine import Block, Outcome, fit_block
from pvjax.fitting.points import Points
from pvjax.fitting.pooling import groups_of, pooled
from pvjax.fitting.selection import BAD_WEIGHTS, select, weighted_points
from pvjax.fitting.settings import Settings
from pvjax.fitting.slabs import room_of
from pvjax.fitting.start import starting_values
from pvjax.fitting.timing import point_times
from pvjax.fitting.verdict import findings, verdict
from pvjax.runtime.fallback import with_fallback
from pvjax.runtime.threads import Tick, in_threads

# Bounds the temporary arrays, and is long enough that slabs are mostly full.
_BLOCK_POINTS = 2**21
_POINTS_OF_A_ROW = 128  # what a curve costs however short it is
# A thread of its own pays from a plain fit of this many points, or a search that takes as long.
_LEAST_WORK, _EVALUATIONS_OF_A_FIT = 2**17, 50
_CHECKPOINTS = 128


@dataclass(frozen=True)
class Job:
    """Selected points and what is known of each curve. `run` tells repeats of a curve apart."""

    points: Points
    clipped: NDArray
    table: pd.DataFrame
    remarks: pd.DataFrame
    start: NDArray
    run: NDArray

    def rows(self, rows: NDArray) -> "Job":
        table, remarks = (t.iloc[rows].reset_index(drop=True) for t in (self.table, self.remarks))
        points = self.points.curves(rows)
        return Job(points, self.clipped[rows], table, remarks, self.start[rows], self.run[rows])


@dataclass(frozen=True)
class Plan:
    """All the options of `fit`. `candidates` has the settings of each model to choose from."""

    candidates: Mapping[str, Settings]
    start: Any
    weights: Any
    pool: Any
    devices: Any  # as the user gave it
    workers: tuple[Any, ...]  # the device of each thread
    times: Any = None
    sweep_rate: Any = None

    @property
    def automatic(self) -> bool:
        return len(self.candidates) > 1

    @property
    def simplest(self) -> Settings:
        return next(iter(self.candidates.values()))

    @property
    def checkpoints(self) -> NDArray:
        """The counts of evaluations at which a search's best loss is recorded; some may repeat."""
        if self.simplest.hunt is None:
            return np.zeros(0, int)
        budget = max(settings.evaluations for settings in self.candidates.values())
        return np.geomspace(max(budget // 200, 1), budget, _CHECKPOINTS).round().astype(int)


def jobs(curves: Curves, plan: Plan) -> Iterator[Callable[[], Job]]:
    """For each block of the curves, pooled if the plan says so, a function that selects it."""
    settings, table, remarks = plan.simplest, curves.table, curves._remarks
    if settings.limits.needs_thermal and len(curves) and np.isnan(thermal_voltage(table)).all():
        raise InputError(
            f"A limit on {NEEDS_CONDITIONS}, and no curve has both. Give temperature= and "
            "cells_in_series= when reading (--temperature and --cells), or limit nNsVth instead."
        )
    with np.errstate(all="ignore"):
        points, unusable = weighted_points(curves, plan.weights)
        remarks = remarks.assign(fault=remarks["fault"].mask(unusable, BAD_WEIGHTS))
        if settings.limits.model.timed:
            time, untimed = point_times(points, table, plan.times, plan.sweep_rate)
            points = replace(points, time=time)
            remarks = remarks.assign(fault=remarks["fault"].mask(remarks["fault"] == "", untimed))
        clipped = None
        if plan.pool is not None and plan.pool is not False and len(curves):
            groups = groups_of(table, plan.pool)
            selected = select(points, settings.voltage_range, plan.weights)
            points, clipped, table, remarks = pooled(
                *selected, make_way(table, ["n_curves"]), remarks, groups
            )
    start = starting_values(plan.start, settings.limits.model, table)

    def job(rows: slice) -> Job:
        first = points.counts[: rows.start].sum()
        some = points.at(slice(first, first + points.counts[rows].sum()), points.counts[rows])
        with np.errstate(all="ignore"):
            kept = (
                select(some, settings.voltage_range, plan.weights)
                if clipped is None
                else (some, clipped[rows])
            )
        table_rows, remark_rows = (t.iloc[rows].reset_index(drop=True) for t in (table, remarks))
        return Job(*kept, table_rows, remark_rows, start[rows], np.zeros(len(table_rows), int))

    return (partial(job, rows) for rows in cut(points.counts, plan))


def cut(counts: NDArray, plan: Plan) -> list[slice]:
    """Even runs of curves with these numbers of points: as many for each thread, if worth it."""
    ends = np.cumsum(np.maximum(counts, _POINTS_OF_A_ROW))
    total, threads = ends[-1] if len(ends) else 0, len(plan.workers)
    most = max(_BLOCK_POINTS, room_of(plan.workers[0]).slab[0])
    number = min(math.ceil(total / most / threads) * threads, _blocks_worth_making(total, plan))
    number = max(number, math.ceil(total / most), 1)
    cuts = np.unique(np.searchsorted(ends, np.arange(1, number) * total // number, "right"))
    return list(starmap(slice, pairwise([0, *cuts[cuts > 0].tolist(), len(counts)])))


def _blocks_worth_making(points: int, plan: Plan) -> int:
    """The threads of an accelerator share it, so each of its blocks should fill half a tile."""
    room, settings = room_of(plan.workers[0]), plan.simplest
    if not room.accelerator:
        return points * (1 + settings.evaluations // _EVALUATIONS_OF_A_FIT) // _LEAST_WORK
    if settings.hunt:
        return points * settings.hunt.population // room.search_tile[0]
    return 2 * points // room.tile[0]


def run_all(
    share_out: Callable[[Plan], Iterable[Callable[[], Job]]], plan: Plan, tick: Tick
) -> list[tuple[pd.DataFrame, NDArray]]:
    """`run` on each job of `share_out(plan)`, spread over the plan's threads.

    If a GPU fails, all are shared out and run again for the CPU.
    """
    done = 0

    def count(curves: int) -> None:
        nonlocal done
        done += curves
        tick(curves)

    def task(make: Callable[[], Job], plan: Plan, tick: Tick) -> tuple[pd.DataFrame, NDArray]:
        return run(make(), plan, tick)

    def attempt(workers: tuple[Any, ...]) -> list[tuple[pd.DataFrame, NDArray]]:
        if done:
            count(-done)
        placed = replace(plan, workers=workers)
        tasks = (partial(task, make, placed) for make in share_out(placed))
        return list(in_threads(tasks, workers, count))

    return with_fallback(attempt, plan.devices)


def run(job: Job, plan: Plan, tick: Tick) -> tuple[pd.DataFrame, NDArray]:
    """The table of fits of one block, and each row's best loss at the plan's checkpoints."""
    # Invalid rows are NaN throughout, and no shunt is a division by zero.
    with jax.enable_x64(True), np.errstate(all="ignore"):
        if not plan.automatic:
            outcome = _fit(job, plan.simplest, plan, tick)
            return _beside(job.table, _rows(job, outcome, plan.simplest)), outcome.answers.history
        return _run_automatic(job, plan, tick)


def _fit(job: Job, settings: Settings, plan: Plan, tick: Tick) -> Outcome:
    start = job.start
    if plan.automatic:
        start = starting_values(None, settings.limits.model, job.table)
    fault = job.remarks["fault"].to_numpy(object)
    block = Block(job.points, fault, thermal_voltage(job.table), start, job.run)
    return fit_block(block, settings, plan.checkpoints, tick)


def _run_automatic(job: Job, plan: Plan, tick: Tick) -> tuple[pd.DataFrame, NDArray]:
    outcomes: dict[str, Outcome] = {}
    chosen, names = np.zeros(len(job.table), int), list(plan.candidates)
    for place, (name, settings) in enumerate(plan.candidates.items()):
        # A third diode is tried only where a second was wanted.
        skipped = (settings.limits.model.diodes > 2) & (chosen != place - 1)
        remarks = job.remarks.assign(fault=job.remarks["fault"].mask(skipped, "not tried"))
        tried = replace(job, remarks=remarks)
        outcomes[name] = _fit(tried, settings, plan, lambda _: tick(0))  # hears of Ctrl-C
        found = outcomes[name].survey
        in_amperes = np.where(
            found.dark, settings.dark_objective.amperes, settings.objective.amperes
        )
        scale = outcomes[names[0]].survey.amperes
        chosen = choose(outcomes, job.points.counts, np.where(in_amperes, scale, 1))
    tick(len(chosen))

    parts = [
        _rows(job, outcomes[name], plan.candidates[name]).assign(model=name)[chosen == place]
        for place, name in enumerate(names)
    ]
    fits = pd.concat(parts).sort_index()
    fits["model"] = fits["model"].astype("string").mask(fits["status"] == "invalid")
    front = ["model", *parameter_columns(("", "_1", "_2", "_3"))]
    order = [*(name for name in front if name in fits), *fits.columns.difference(front, sort=False)]
    histories = np.stack([outcome.answers.history for outcome in outcomes.values()])
    return _beside(job.table, fits[order]), histories[chosen, np.arange(len(chosen))]


def _rows(job: Job, outcome: Outcome, settings: Settings) -> pd.DataFrame:
    limits, answers = settings.limits, outcome.answers
    values, errors = numeric_columns(
        outcome, limits, thermal_voltage(job.table), settings.correlations
    )
    flags = {"clipped": job.clipped} | findings(
        job.points, outcome, limits.model, values, job.table
    )
    texts = verdict(outcome, flags, job.remarks, settings)
    invalid = outcome.survey.fault != ""

    def numbers(columns: dict[str, NDArray]) -> dict[str, NDArray]:
        return {name: np.where(invalid, np.nan, column) for name, column in columns.items()}

    counts = {
        "n_points": job.points.counts,
        "evaluations": answers.evaluations,
        "iterations": answers.iterations,
    }
    words = {name: pd.array(column, dtype="string") for name, column in texts.items()}
    return pd.DataFrame(numbers(values) | counts | words | numbers(errors))


def _beside(table: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    """The curves' own columns around the fits; one whose name is taken is marked as measured."""
    standard = [*IDENTITY, *CONDITIONS]
    return pd.concat(
        [table[standard], fits, make_way(table.drop(columns=standard), fits.columns)], axis=1
    )


def make_way(table: pd.DataFrame, taken: Any) -> pd.DataFrame:
    """`table` with `_measured` after each name that is `taken`."""
    clashes = table.columns.intersection(taken)
    return table.rename(columns={name: measured_name(name, table) for name in clashes})
