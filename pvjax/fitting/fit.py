"""`pvjax.fit`: curves in, one row of parameters a curve out."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

from pvjax.circuits.model import Model
from pvjax.circuits.models import MODELS, PARALLEL, model_of
from pvjax.curves import Curves
from pvjax.errors import InputError, unknown
from pvjax.fitting.job import Plan, jobs, run_all
from pvjax.fitting.record import describe
from pvjax.fitting.settings import resolve
from pvjax.fitting.timing import check_timing
from pvjax.io import read
from pvjax.runtime.devices import workers_for


def fit(
    curves: Any,
    *,
    model: str | Model = "sdm",
    search: Any = None,
    population: int | None = None,
    evaluations: int | None = None,
    polish: Any = "lm",
    iterations: int | None = None,
    start: Any = None,
    objective: str | Callable | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
    coordinates: str = "scaled",
    bound_rule: str | None = None,
    voltage_range: tuple[float | None, float | str | None] | None = None,
    weights: Any = None,
    robust: str | None = None,
    pool: bool | str | list[str] = False,
    correlations: bool = False,
    progress: bool = False,
    times: Any = None,
    sweep_rate: Any = None,
    devices: Any = None,
    precision: str = "double",
) -> pd.DataFrame:
    """Fit a circuit to every curve. Needs no guess, no temperature and no cell count.

    Computes in float64 whatever JAX's setting, and changes no setting.

    Args:
        curves: `Curves`, or anything that `pvjax.read` takes.
        model: `ideal`, `series`, `sdm`, `ddm`, `tdm`, or `auto` for the simplest that each curve
            supports, named in the column `model`. Beyond parallel diodes: `mddm`, `nishioka`,
            `multi` (`multi:3x2` for three strings of two diodes), `mazhari`, `thin_film`,
            `capacitive`, or a `Model` of your own.
        search: A name from `pvjax.searches()`, or an optimiser object. By default there is none,
            and the polish starts from linear least squares.
        population: Members of the search, for each curve. By default the search's own.
        evaluations: The search's budget, for each curve. By default 600 for each unknown.
        polish: `lm`, `lbfgs`, `adam`, `nr`, `trr`, `ip`, any optax optimiser, or None.
        iterations: The most steps of the polish.
        start: A table of fits, a dict of parameters or a `Circuit`. With a search it is the first
            member. Curves that it has no values for start as usual.
        objective: `current`, `residual`, `mae`, `max_error`, `relative`, `log_current`,
            `orthogonal`, or a JAX function of `(circuit, voltage, current)` in volts and amperes
            that returns one residual a point. Its arrays are padded with copies of the last point,
            so each residual should depend on its own point alone. By default `current`, and
            `log_current` for a dark curve.
        bounds: `(low, high)` by column name, in that column's units. Either may be None.
        fixed: Values by column name.
        seed: Fixes a search's result for a curve, whatever curves are fitted with it.
        coordinates: What the search moves in: `scaled`, `raw` or `reduced`.
        bound_rule: `clip`, `redraw`, `midpoint`, `reflect`, `nudge` or `skip`, in place of the
            search's own rule.
        voltage_range: `(low, high)` [V] of the points to use. Either may be None, and `high` may
            be `"voc"`.
        weights: Factors on the squared residuals, taken as inverse variances: one for each point,
            or a function of all curves' `(voltage, current)`, end to end. `"spacing"` weighs each
            point by its share of the voltage axis.
        robust: `huber`, `soft_l1` or `cauchy`, to discount outlying points.
        pool: True to fit all curves as repeats of one, or the columns that say which are repeats.
            The table then has one row a pool, with `n_curves`.
        correlations: Add a column for the correlation of each pair of parameters.
        progress: Show a bar on standard error.
        times: For `capacitive`, each point's time [s], shaped like the currents; or the name of a
            column of such lists.
        sweep_rate: In place of `times`, the speed of the sweep [V/s]: a number, one a curve, or a
            column's name. By default the column `sweep_rate`.
        devices: By default every GPU that JAX sees, or else every core. `"cpu"`, `"gpu"`, a number
            of cores or GPUs, particular ones such as `"gpu:0,2"`, or a list of JAX's devices.
            If a GPU fails that was not named, the job warns and finishes on the CPU.
        precision: `mixed` runs the search and the polish's early rounds in float32, which most
            GPUs do many times faster, and finishes in float64.

    Returns:
        One row for every curve, in order, with pvlib's names and units. A curve that cannot be
        fitted has the status `invalid` and a message. `attrs["pvjax"]` records the settings, and
        `pvjax.write` stores them.

    Raises:
        InputError: An option or the input cannot be used at all.
    """
    options = {
        name: value for name, value in locals().items() if name not in ("curves", "progress")
    }
    plan = make_plan(**options)
    curves = as_curves(curves)
    with progress_bar(len(curves) if pool is False else None, progress) as bar:
        tables = [table for table, _ in run_all(partial(jobs, curves), plan, bar.update)]
    return describe(pd.concat(tables, ignore_index=True), "fits", curves, plan, options)


def make_plan(
    *, model: Any, start: Any, pool: Any, times: Any, sweep_rate: Any, devices: Any, **options: Any
) -> Plan:
    """Check all the options of `fit` but `progress`."""
    automatic = isinstance(model, str) and model == "auto"
    model = model_of(PARALLEL[0] if automatic else model, ("auto",))
    check_timing(model, times, sweep_rate)
    weights, workers = options["weights"], workers_for(devices)
    if not automatic:
        candidates = {model.name: resolve(model=model, **options)}
        return Plan(candidates, start, weights, pool, devices, workers, times, sweep_rate)
    if start is not None or options["bounds"] or options["fixed"]:
        raise InputError("start, bounds and fixed belong to one circuit. Name it in place of auto.")
    candidates = {name: resolve(model=MODELS[name], **options) for name in PARALLEL}
    return Plan(candidates, None, weights, pool, devices, workers)


def with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """All the options that `make_plan` takes, from some of them."""
    defaults = dict(fit.__kwdefaults__ or {})
    del defaults["progress"]
    for name in options.keys() - defaults.keys():
        raise unknown("option", name, defaults)
    return defaults | options


def as_curves(given: Any) -> Curves:
    return given if isinstance(given, Curves) else read(given)


def progress_bar(total: int | None, shown: bool, unit: str = " curves") -> tqdm:
    return tqdm(total=total, unit=unit, disable=not shown, leave=False, delay=0.5)
