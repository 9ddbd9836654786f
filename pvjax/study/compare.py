"""`pvjax.compare`: searches times runs times curves, at equal budgets."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.errors import DeviceError, InputError
from pvjax.fitting.fit import as_curves, make_plan, progress_bar, with_defaults
from pvjax.fitting.job import Job, Plan, cut, jobs, make_way, run_all
from pvjax.fitting.record import describe
from pvjax.fitting.settings import whole_number
from pvjax.optimize.catalogue import describe_method, resolve_search
from pvjax.optimize.searches import registry
from pvjax.runtime.compiled import COMPILING
from pvjax.runtime.scope import one_job

_MOST_RUNS = 100_000
_SEARCH_OPTIONS: dict[str, Any] = {
    "population": None,
    "evaluations": None,
    "coordinates": "scaled",
    "bound_rule": None,
}


@one_job()
def compare(
    curves: Any,
    searches: Any = ("de", "aha"),
    runs: int = 30,
    *,
    history: bool = False,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Run each search many times on each curve, with the same budget of evaluations.

    Args:
        curves: `Curves`, or anything that `pvjax.read` takes.
        searches: A list of names and optimiser objects, a dict of them by label, or `"all"`.
        runs: Of each search on each curve, from different random populations. Run 0 is the one
            that `fit` makes with the same seed.
        history: Also return each run's best loss against `evaluations`.
        progress: Show a bar on standard error.
        **options: Any argument of `fit` but `search`.

    Returns:
        The table of fits with `search` and `run`, where `loss_search` is the loss before the
        polish; with `history`, that table and the histories. A search that fails has `invalid`
        rows that say why. `pvjax.summarize` takes both.
    """
    labelled = _labelled(searches)
    runs = whole_number("runs", runs, 1, _MOST_RUNS)
    if "search" in options:
        raise InputError("compare takes searches, a list, in place of search.")
    options = with_defaults(options)
    del options["search"]
    unsearched = make_plan(**options | _SEARCH_OPTIONS, search=None)
    plans = _equal_plans(labelled, options)
    curves = as_curves(curves)
    blocks = [
        replace(job, table=make_way(job.table, ["search", "run"]))
        for job in (make() for make in jobs(curves, unsearched))
    ]

    tables, histories, seconds, compiling = [], [], {}, {}
    total = len(plans) * runs * sum(len(job.table) for job in blocks)
    with progress_bar(total, progress, " runs") as bar:
        for label, plan in plans.items():
            bar.set_description(label, refresh=False)
            started, compiled = time.perf_counter(), COMPILING.seconds
            table, losses = _attempt(blocks, runs, plan, unsearched, bar.update)
            compiling[label] = COMPILING.seconds - compiled
            seconds[label] = time.perf_counter() - started - compiling[label]
            table.insert(0, "search", pd.array([label] * len(table), dtype="string"))
            tables.append(table)
            if history and isinstance(plan, Plan) and losses.size:
                histories.append(_long(table, losses, plan.checkpoints))

    working = next(plan for plan in plans.values() if isinstance(plan, Plan))
    recorded = options | {
        "evaluations": options["evaluations"] or working.simplest.evaluations,
        "runs": runs,
        "searches": {label: describe_method(search) for label, search in labelled.items()},
    }
    table = describe(pd.concat(tables, ignore_index=True), "comparison", curves, working, recorded)
    table.attrs["pvjax"] |= {"seconds": seconds, "compile_seconds": compiling}
    if not history:
        return table
    long = pd.concat(
        histories or [_long(table[:0], np.zeros((0, 0)), np.zeros(0, int))], ignore_index=True
    )
    return table, describe(long, "history", curves, working, recorded)


def _labelled(searches: Any) -> dict[str, Any]:
    if isinstance(searches, str) and searches == "all":
        searches = [name for name, entry in registry().items() if entry.alias_of is None]
    if not isinstance(searches, Mapping):
        given = list(searches) if pd.api.types.is_list_like(searches) else [searches]
        names = {entry.search: name for name, entry in registry().items() if entry.alias_of is None}
        searches, seen = {}, Counter[str]()
        for search in given:
            label = (
                search
                if isinstance(search, str)
                else names.get(resolve_search(search), type(search).__name__)
            )
            seen[label] += 1
            searches[label if seen[label] == 1 else f"{label}_{seen[label]}"] = search
    if not searches:
        raise InputError("There are no searches to compare. Name some, or 'all'.")
    return {str(label): resolve_search(search) for label, search in searches.items()}


def _equal_plans(searches: dict[str, Any], options: dict[str, Any]) -> dict[str, Plan | Exception]:
    """A plan for each search, or why it has none. The default budget is the largest of theirs."""
    plans: dict[str, Plan | Exception] = {}
    for label, search in searches.items():
        try:
            plans[label] = make_plan(**options, search=search)
        except InputError as error:
            plans[label] = error
    working = [plan for plan in plans.values() if isinstance(plan, Plan)]
    if not working:
        raise next(plan for plan in plans.values() if isinstance(plan, Exception))
    if options["evaluations"] is not None:
        return plans
    budget = max(settings.evaluations for plan in working for settings in plan.candidates.values())
    return _equal_plans(searches, options | {"evaluations": budget})


def _attempt(
    blocks: list[Job], runs: int, plan: Plan | Exception, fallback: Plan, tick: Callable
) -> tuple[pd.DataFrame, NDArray]:
    if isinstance(plan, Plan):
        try:
            return _all_runs(blocks, runs, plan, tick)
        except DeviceError:
            raise
        except Exception as error:  # a user's search may raise anything
            plan = error
    fault = str(plan) if isinstance(plan, InputError) else f"{type(plan).__name__}: {plan}"
    failed = [
        replace(job, remarks=job.remarks.assign(fault=f"the search failed: {fault}"))
        for job in blocks
    ]
    return _all_runs(failed, runs, fallback, tick)


def _all_runs(
    blocks: list[Job], runs: int, plan: Plan, tick: Callable
) -> tuple[pd.DataFrame, NDArray]:
    """Every run is a row of its own, so runs are batched just as curves are."""

    def repeated(job: Job, pairs: NDArray) -> Job:
        return replace(job.rows(pairs // runs), run=pairs % runs)

    def share_out(plan: Plan) -> Iterator[Callable[[], Job]]:
        for job in blocks:
            pairs = np.arange(len(job.table) * runs)
            for some in cut(job.points.counts[pairs // runs], plan):
                yield partial(repeated, job, pairs[some])

    tables, histories = zip(*run_all(share_out, plan, tick), strict=True)
    table = pd.concat(tables, ignore_index=True)
    table.insert(0, "run", np.arange(len(table)) % runs)
    return table, np.concatenate(histories)


def _long(table: pd.DataFrame, losses: NDArray, checkpoints: NDArray) -> pd.DataFrame:
    """One row for each run and checkpoint, from the first at which the run had a loss."""
    checkpoints, distinct = np.unique(checkpoints, return_index=True)
    rows, marks = np.nonzero(np.isfinite(losses[:, distinct]))
    keys = table[["search", "run", "source", "curve_id"]].iloc[rows]
    return keys.assign(evaluations=checkpoints[marks], loss=losses[rows, distinct[marks]])
