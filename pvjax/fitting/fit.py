"""`pvjax.fit`: curves in, one row of parameters a curve out."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from tqdm import tqdm

from pvjax.circuits.models import MODELS
from pvjax.curves import Curves
from pvjax.errors import InputError, unknown
from pvjax.fitting.job import Plan, jobs, run
from pvjax.fitting.record import describe
from pvjax.fitting.settings import resolve
from pvjax.io import read


def fit(
    curves: Any,
    *,
    model: str = "sdm",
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
) -> pd.DataFrame:
    """Fit a circuit to every curve. Needs no guess, no temperature and no cell count.

    Computes in float64 whatever JAX's setting, and changes no setting.

    Args:
        curves: `Curves`, or anything that `pvjax.read` takes.
        model: `ideal`, `series`, `sdm`, `ddm`, `tdm`, or `auto` for the simplest that each curve
            supports, named in the column `model`.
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
        tables = [run(job, plan, bar.update)[0] for job in jobs(curves, plan)]
    return describe(pd.concat(tables, ignore_index=True), "fits", curves, plan, options)


def make_plan(*, model: str, start: Any, pool: Any, **options: Any) -> Plan:
    """Check all the options of `fit` but `progress`."""
    if not isinstance(model, str) or model not in (*MODELS, "auto"):
        raise unknown("model", model, [*MODELS, "auto"])
    if model != "auto":
        return Plan({model: resolve(model=model, **options)}, start, options["weights"], pool)
    if start is not None or options["bounds"] or options["fixed"]:
        raise InputError("start, bounds and fixed belong to one circuit. Name it in place of auto.")
    candidates = {name: resolve(model=name, **options) for name in MODELS}
    return Plan(candidates, None, options["weights"], pool)


def with_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """All the options that `make_plan` takes, from some of them."""
    defaults = dict(fit.__kwdefaults__ or {})
    del defaults["progress"]
    for name in options.keys() - defaults.keys():
        raise unknown("option", name, defaults)
    return defaults | options


def check_options(**options: Any) -> None:
    """Refuse bad options before a large file is read."""
    make_plan(**with_defaults(options))


def as_curves(given: Any) -> Curves:
    return given if isinstance(given, Curves) else read(given)


def progress_bar(total: int | None, shown: bool, unit: str = " curves") -> tqdm:
    return tqdm(total=total, unit=unit, disable=not shown, leave=False, delay=0.5)
