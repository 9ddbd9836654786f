"""`pvjax.compare`: searches times runs times curves, at equal budgets."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.backend import cpu_device
from pvjax.errors import DeviceError, InputError
from pvjax.fitting.api import as_curves, progress_bar, with_defaults
from pvjax.fitting.options import FitPlan, make_plan, whole_number
from pvjax.fitting.pipeline import MakeBlock, blocks_of, check_job, cut, fit_blocks
from pvjax.fitting.prepare.blocks import CurveBlock
from pvjax.fitting.results.table import describe_fits
from pvjax.optimize.catalogue import describe_method, resolve_search
from pvjax.optimize.protocol import Optimizer
from pvjax.optimize.searches import distinct_searches
from pvjax.runtime.compiler import COMPILING
from pvjax.runtime.devices import using
from pvjax.runtime.scope import one_job
from pvjax.schema.tables import rename_clashes

Searches = str | Optimizer | Iterable[str | Optimizer] | Mapping[str, str | Optimizer]

_MOST_RUNS = 100_000  # only a guard against a slip of the keyboard
_SEARCH_OPTIONS = ("search", "population", "evaluations", "coordinates", "bound_rule")


@overload
def compare(
    curves: Any,
    searches: Searches = ...,
    runs: int = ...,
    *,
    history: Literal[False] = ...,
    progress: bool = ...,
    **options: Any,
) -> pd.DataFrame: ...


@overload
def compare(
    curves: Any,
    searches: Searches = ...,
    runs: int = ...,
    *,
    history: Literal[True],
    progress: bool = ...,
    **options: Any,
) -> tuple[pd.DataFrame, pd.DataFrame]: ...


@one_job()
def compare(
    curves: Any,
    searches: Searches = ("de", "aha"),
    runs: int = 30,
    *,
    history: bool = False,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Run each search many times on each curve, with the same budget of evaluations.

    A search that fails does not stop the others. Its rows are `invalid`, and say why.

    Args:
        curves: `Curves`, or anything that `pvjax.read` takes.
        searches: A list of names from `pvjax.searches()` and optimiser objects, a dict of them by
            label, or `"all"` for every built-in search.
        runs: The number of runs of each search on each curve, from different random populations.
            Run 0 is the one that `fit` makes with the same seed.
        history: Whether to return the course of each run as well.
        progress: Whether to show a bar on standard error.
        **options: Any argument of `fit` but `search`. The default of `evaluations` is the largest
            of the searches' own.

    Returns:
        The table of fits, with one row for each `search`, curve and `run`. `loss_search` is the
        loss before the polish and `loss` is the one after it, both in amperes with the default
        objective. With `history`, a pair: that table, and one of each run's best `loss` against its
        `evaluations`. `pvjax.summarize` takes both.

    Raises:
        InputError: A search is unknown, or an option or the input cannot be used at all.

    Examples:
        >>> curve = pvjax.datasets.classic("rtc_france")
        >>> runs = pvjax.compare(curve, ["de", "aha"], runs=3, evaluations=300)
        >>> for name, rows in runs.groupby("search"):
        ...     print(f"{name}: {len(rows)} runs, RMSE {rows.loss.max():.4e} A after the polish")
        aha: 3 runs, RMSE 7.7301e-04 A after the polish
        de: 3 runs, RMSE 7.7301e-04 A after the polish
    """
    labelled = _labelled(searches)
    runs = whole_number("runs", runs, 1, _MOST_RUNS)
    if "search" in options:
        raise InputError("compare takes searches, a list, in place of search.")
    if options.get("fallback") is not None:
        raise InputError("compare sets searches against each other on one circuit: no fallback.")
    options = with_defaults(options)
    # The rows of a search that fails come from a plan with no search.
    others = {name: value for name, value in options.items() if name not in _SEARCH_OPTIONS}
    unsearched = make_plan(**with_defaults(others))
    del options["search"]
    plans = _equal_plans(labelled, options)
    curves = as_curves(curves)
    check_job(curves, unsearched)
    with using(cpu_device()):  # these only hold the selected points, which each run copies
        blocks = [
            replace(block, table=rename_clashes(block.table, ["search", "run"]))
            for block in (make() for make in blocks_of(curves, unsearched))
        ]

    tables, histories, seconds, compiling = [], [], {}, {}
    total = len(plans) * runs * sum(len(block.table) for block in blocks)
    with progress_bar(total, progress, " runs") as bar:
        for label, plan in plans.items():
            bar.set_description(label, refresh=False)
            started, compiled = time.perf_counter(), COMPILING.seconds
            table, losses = _attempt(blocks, runs, plan, unsearched, bar.update)
            compiling[label] = COMPILING.seconds - compiled
            seconds[label] = time.perf_counter() - started - compiling[label]
            table.insert(0, "search", pd.array([label] * len(table), dtype="string"))
            tables.append(table)
            if history and isinstance(plan, FitPlan) and losses.size:
                histories.append(_history_table(table, losses, plan.checkpoints))

    working = next(plan for plan in plans.values() if isinstance(plan, FitPlan))
    recorded = options | {
        "evaluations": options["evaluations"] or working.simplest.evaluations,
        "runs": runs,
        "searches": {label: describe_method(search) for label, search in labelled.items()},
    }
    table = pd.concat(tables, ignore_index=True)
    table = describe_fits(table, "comparison", curves._provenance, working, recorded)
    table.attrs["pvjax"] |= {"seconds": seconds, "compile_seconds": compiling}
    if not history:
        return table
    histories = histories or [_history_table(table[:0], np.zeros((0, 0)), np.zeros(0, int))]
    history_table = pd.concat(histories, ignore_index=True)
    return table, describe_fits(history_table, "history", curves._provenance, working, recorded)


def _labelled(searches: Any) -> dict[str, Optimizer]:
    """The searches by their names in the table. A second `de` is `de_2`."""
    if isinstance(searches, str) and searches == "all":
        searches = distinct_searches()
    if not isinstance(searches, Mapping):
        given = list(searches) if pd.api.types.is_list_like(searches) else [searches]
        names = {search: name for name, search in distinct_searches().items()}
        searches, seen = {}, Counter[str]()
        for search in given:
            label = search
            if not isinstance(search, str):
                label = names.get(resolve_search(search), type(search).__name__)
            seen[label] += 1
            searches[label if seen[label] == 1 else f"{label}_{seen[label]}"] = search
    if not searches:
        raise InputError("There are no searches to compare. Name some, or 'all'.")
    return {str(label): resolve_search(search) for label, search in searches.items()}


def _equal_plans(
    searches: dict[str, Optimizer], options: dict[str, Any]
) -> dict[str, FitPlan | Exception]:
    """A plan for each search, or why it has none. The default budget is the largest of theirs."""
    plans: dict[str, FitPlan | Exception] = {}
    for label, search in searches.items():
        try:
            plans[label] = make_plan(**options, search=search)
        except InputError as error:
            plans[label] = error
    working = [plan for plan in plans.values() if isinstance(plan, FitPlan)]
    if not working:
        raise next(plan for plan in plans.values() if isinstance(plan, Exception))
    if options["evaluations"] is not None:
        return plans
    budget = max(settings.evaluations for plan in working for settings in plan.candidates.values())
    return _equal_plans(searches, options | {"evaluations": budget})


def _attempt(
    blocks: list[CurveBlock],
    runs: int,
    plan: FitPlan | Exception,
    fallback: FitPlan,
    tick: Callable,
) -> tuple[pd.DataFrame, NDArray]:
    """The table and histories of one search's runs, or `invalid` rows that say why it has none."""
    if isinstance(plan, FitPlan):
        try:
            return _all_runs(blocks, runs, plan, tick)
        except DeviceError:
            raise
        except Exception as error:  # a user's search may raise anything
            plan = error
    fault = str(plan) if isinstance(plan, InputError) else f"{type(plan).__name__}: {plan}"
    faults = (np.full(len(block.table), f"the search failed: {fault}", object) for block in blocks)
    failed = [
        replace(block, remarks=block.remarks._replace(fault=own))
        for block, own in zip(blocks, faults, strict=True)
    ]
    return _all_runs(failed, runs, fallback, tick)


def _all_runs(
    blocks: list[CurveBlock], runs: int, plan: FitPlan, tick: Callable
) -> tuple[pd.DataFrame, NDArray]:
    """Every run is a row of its own, so runs are batched just as curves are."""

    def repeated(block: CurveBlock, pairs: NDArray) -> CurveBlock:
        return replace(block.rows(pairs // runs), run=pairs % runs)

    def share_out(plan: FitPlan) -> Iterator[MakeBlock]:
        for block in blocks:
            pairs = np.arange(len(block.table) * runs)
            for some in cut(block.points.counts[pairs // runs], plan):
                yield partial(repeated, block, pairs[some])

    result = fit_blocks(share_out, plan, tick)
    table = result.table()
    table.insert(0, "run", np.arange(len(table)) % runs)
    return table, result.history


def _history_table(table: pd.DataFrame, losses: NDArray, checkpoints: NDArray) -> pd.DataFrame:
    """One row for each run and checkpoint, from the first at which the run had a loss."""
    checkpoints, distinct = np.unique(checkpoints, return_index=True)
    rows, marks = np.nonzero(np.isfinite(losses[:, distinct]))
    keys = table[["search", "run", "source", "curve_id"]].iloc[rows]
    return keys.assign(evaluations=checkpoints[marks], loss=losses[rows, distinct[marks]])
