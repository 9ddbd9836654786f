"""Fit one model to a block of curves, slab by slab."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from pvjax.circuits.key_points import KeyPoints
from pvjax.fitting.assess import Assessment, assess_rows, key_point_rows
from pvjax.fitting.bounds import NEEDS_CONDITIONS, Box, inverted, units_of
from pvjax.fitting.extended import from_simpler
from pvjax.fitting.points import Points
from pvjax.fitting.polish import Polished
from pvjax.fitting.problem import Form
from pvjax.fitting.sample import Chart, Sample
from pvjax.fitting.search import Terms, search_rows
from pvjax.fitting.settings import Settings
from pvjax.fitting.slabs import Layout, widths_for, within_memory
from pvjax.fitting.strategy import Strategy, by_rising_ideality, in_float32, merged
from pvjax.fitting.survey import Survey, current_floor, survey
from pvjax.fitting.timing import time_scales
from pvjax.fitting.uncertainty import Uncertainty
from pvjax.runtime.transfer import download, upload

_REVERSE_BIAS = -0.5  # of Voc: a sweep must reach this far to tell of breakdown


class Block(NamedTuple):
    """Curves to fit, with what is known of each."""

    points: Points
    fault: NDArray
    thermal: NDArray
    start: NDArray  # physical parameters, or NaN
    run: NDArray


class Answers(NamedTuple):
    """One row a curve. Losses are in the table's units, and the rest is scaled."""

    held: NDArray
    loss: NDArray
    loss_search: NDArray
    evaluations: NDArray
    iterations: NDArray
    history: NDArray
    assessment: Assessment
    key_points: KeyPoints


class Outcome(NamedTuple):
    survey: Survey
    box: Box
    answers: Answers
    units: NDArray  # the physical size of one scaled unit of each parameter


def fit_block(
    block: Block, settings: Settings, checkpoints: NDArray, tick: Callable[[int], Any]
) -> Outcome:
    """`tick` hears of each slab's number of curves as it is finished."""
    limits, points = settings.limits, block.points
    found = survey(points, len(limits.free()))
    fault = np.where(block.fault == "", found.fault, block.fault)
    if limits.needs_thermal:
        fault[(fault == "") & np.isnan(block.thermal)] = f"a limit on {NEEDS_CONDITIONS}"
    found, valid = found._replace(fault=fault), fault == ""
    tick(int(np.sum(~valid)))

    units = units_of(limits.model, found.volts, found.amperes, time_scales(points, found.volts))
    reverse = points.extremes[0] <= _REVERSE_BIAS * found.volts
    box = limits.box(units, block.thermal, found.dark, reverse)
    floor = np.ones(len(valid))
    rows = np.flatnonzero(valid & (found.dark | settings.objective.floored))
    floor[rows] = current_floor(points.curves(rows), found.amperes[rows])
    start = inverted(limits.model, block.start / units)
    start = np.where(
        np.isnan(start).any(axis=1, keepdims=True), np.nan, start.clip(box.low, box.high)
    )
    terms = (box.stated_low, box.stated_high, np.nan_to_num(block.thermal, nan=1), start, block.run)

    answers = _blank(len(valid), units.shape[1], len(checkpoints))

    def fit_some(queue: NDArray, dark: bool, layout: Layout) -> int:
        """Fits as many of these curves as one slab takes, and says how many that is."""
        rows = queue[: layout.capacity(settings.hunt, settings.evaluations)]
        samples = layout.samples(rows, points, found, box, floor)
        slab_terms = Terms(*(layout.fill(term[rows]) for term in terms))  # type: ignore[arg-type]
        slab = _fit_slab(samples, slab_terms, len(rows), dark, layout, settings, checkpoints)
        for column, values in zip(*map(jax.tree.leaves, (answers, slab)), strict=True):
            column[rows] = values[: len(rows)]
        return len(rows)

    widths = widths_for(points.counts)
    for dark in (False, True):
        kind = valid & (found.dark == dark)
        for width in np.unique(widths[kind]).tolist():
            queue = np.flatnonzero(kind & (widths == width))
            while len(queue):
                done = within_memory(partial(fit_some, queue, dark), width)
                queue = queue[done:]
                tick(done)

    broken = valid & ~(np.isfinite(answers.loss) & np.isfinite(answers.assessment.rmse))
    fault[broken] = "no parameters that were tried within the bounds give a finite objective"
    return Outcome(found, box, answers, units)


def _fit_slab(
    on_host: Sample,
    terms: Terms,
    count: int,
    dark: bool,
    layout: Layout,
    settings: Settings,
    checkpoints: NDArray,
) -> Answers:
    limits, wanted = settings.limits, np.arange(layout.rows) < count
    samples, sent = upload(on_host, layout.rows), layout.sent(count)
    chart = _chart(settings, dark)
    form = Form(chart, settings.dark_objective if dark else settings.objective)
    mixed = settings.mixed and not dark  # a dark curve spans too many decades
    strategy = Strategy(
        samples, form, dark, settings.polish, settings.iterations, layout.tiles, mixed
    )
    without_guess: Callable[[NDArray], Polished] = strategy.without_guess
    if chart.model:
        without_guess = partial(from_simpler, strategy, on_host)
    evaluations: Any = None
    history: Any = None

    hunt = settings.hunt and replace(settings.hunt, free=limits.free(dark))
    started = wanted & np.resize(~np.isnan(terms.start).any(axis=1), layout.rows)
    if hunt and hunt.axes:
        seed, budget = np.uint64(settings.seed), np.int64(settings.evaluations)
        search = partial(
            search_rows, form=form, hunt=hunt, dark=dark, tile=layout.search_tile(hunt)
        )
        searched = in_float32(samples) if mixed else samples
        winners, _, evaluations, history = search(
            searched, upload(terms, layout.rows), wanted, seed, budget, checkpoints
        )
        best = strategy.polish_from(winners, wanted)
    elif started.any():
        best = strategy.polish_from(upload(terms.start, layout.rows), started)
        if (unstarted := wanted & ~started).any():
            best = merged(best, without_guess(unstarted), unstarted)
    else:
        best = without_guess(wanted)

    held = best.held
    if groups := tuple(tuple(group) for group in limits.interchangeable() if len(group) > 1):
        held = by_rising_ideality(held, groups=groups, diodes=chart.diodes)
    assessment = assess_rows(
        samples,
        held,
        best.shape,
        wanted,
        form=form,
        weighted=settings.weighted,
        tile=layout.tile,
    )
    key_points = key_point_rows(
        held, wanted, tile=layout.scalar_tile, chart=chart if chart.model else None
    )
    answers = Answers(
        held, best.loss, best.loss_before, evaluations, best.steps, history, assessment, key_points
    )
    answers = download(answers, sent)  # the one round trip of a slab
    if evaluations is None:
        answers = answers._replace(
            evaluations=np.zeros(sent, int), history=np.zeros((sent, len(checkpoints)))
        )
    unit: Any = on_host.amperes if form.objective.amperes else 1
    return answers._replace(loss=answers.loss * unit, loss_search=answers.loss_search * unit)


def _chart(settings: Settings, dark: bool) -> Chart:
    model, bounded = settings.limits.model, settings.limits.bounded_saturations
    logarithmic = tuple(dark or bounded[k] or k in model.logarithmic for k in range(model.diodes))
    return Chart(logarithmic, model, settings.stamp) if settings.stamp else Chart(logarithmic)


def _blank(curves: int, size: int, checkpoints: int) -> Answers:
    def numbers(*shape: int) -> Any:
        return np.full((curves, *shape), np.nan)

    def zeros(dtype: type, *shape: int) -> Any:
        return np.zeros((curves, *shape), dtype)

    uncertainty = Uncertainty(numbers(size, size), zeros(bool, size), numbers())
    return Answers(
        numbers(size), numbers(), numbers(), zeros(int), zeros(int), numbers(checkpoints),
        Assessment(numbers(), numbers(), numbers(), zeros(bool), uncertainty),
        KeyPoints(*(numbers() for _ in KeyPoints._fields)),
    )  # fmt: skip
