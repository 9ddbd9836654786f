"""`pvjax.trend`: how each parameter changes with time, once the weather is taken out."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.options import ModuleOptions
from pvjax.calibration.prepare.conversions import Conversions
from pvjax.calibration.prepare.measurements import MeasurementSource, load
from pvjax.calibration.prepare.selection import (
    DEFAULT_EXCLUDE,
    Filters,
    Selection,
    cell_count,
    in_words,
    select,
)
from pvjax.errors import InputError, unknown
from pvjax.io.text import option, quoted
from pvjax.joint.estimate import delta_method, select_law
from pvjax.joint.observations.base import Observations
from pvjax.joint.outliers import screen
from pvjax.joint.prior import NOT_IN_MODEL, ParameterPrior
from pvjax.laws.catalogue import LAWS
from pvjax.laws.reference import model_in
from pvjax.modules.checks import number
from pvjax.modules.module import Module, as_module, check_cells
from pvjax.modules.prediction import with_key_points
from pvjax.runtime.scope import one_job
from pvjax.schema.columns import circuit_columns, units_of
from pvjax.schema.tables import describe
from pvjax.trends.mixed_model import fit_periods
from pvjax.trends.periods import Period, parse_period
from pvjax.trends.rates import rates_of, transformed

_YEAR = pd.Timedelta(days=365.25)
_SHORTEST_SPAN = 0.9  # years, to tell a season from aging; a year, less a few missing weeks
# Empirical: about how far a season moves a period's mean temperature and ln(irradiance).
_SEASON_KELVIN, _SEASON_LOG_IRRADIANCE = 10, 0.3
_TOO_FEW = "too few in their period"


@dataclass(frozen=True, eq=False)
class Trend:
    """The series and the rates that `pvjax.trend` returns.

    Attributes:
        series: One row a device and period. It has `device_id`, `timestamp` (the period's start)
            and `n_curves`; then the circuit and the key points at the reference conditions, in
            the columns and units of a table of fits; and then their `_stderr`.
        rates: One row a device and `quantity`. `percent_per_year` is the slope of a line over its
            value at the start, and `low` and `high` are its 95% interval [%/year].
            `p_mp_percent_per_year` is a parameter's part in the rate of power [%/year]. `start`
            and `end` are the line's ends, in the quantity's unit.
        set_aside: The number of curves that were not used, by reason.
    """

    series: pd.DataFrame
    rates: pd.DataFrame
    set_aside: dict[str, int]


class _TrendPlan(NamedTuple):
    module: Module | None
    options: ModuleOptions
    period: Period
    min_curves: int
    steady: list[str]


@one_job()
def trend(
    curves: MeasurementSource,
    module: Module | str | os.PathLike[str] | None = None,
    period: str | timedelta | pd.DateOffset = "7D",
    *,
    law: str | Sequence[str] | None = None,
    model: str | None = None,
    steady: Iterable[str] = (),
    min_curves: int = 3,
    back_to_cell: float | None = None,
    soiling: bool = False,
    irradiance_range: tuple[float | None, float | None] | None = (200, 2000),
    stability: float | None = 0.02,
    exclude: Iterable[str] = DEFAULT_EXCLUDE,
    progress: bool = False,
) -> Trend:
    """Follow a module's parameters through time, with the weather taken out.

    The reference circuit is fitted to each period's curves jointly, and a line to each parameter.
    Each `device_id` is followed on its own. A span of less than about a year gets a warning and
    wide intervals. A drifting irradiance sensor cannot be told from a falling photocurrent.

    Args:
        curves: What `pvjax.calibrate` takes, with a `timestamp` in every row.
        module: A `Module` or its file, whose law, coefficients and conversions are used. By default
            a law is fitted along with the aging, which is the more accurate.
        period: A length such as `7D`, or calendar months such as `1M`.
        law: The law to fit when there is no module. By default it is `flexible`.
        model: The circuit to fit when there is no module. By default it is `sdm`.
        steady: Parameters that are taken not to change, such as `ideality`.
        min_curves: Periods with fewer usable curves than this are left out.
        back_to_cell: How much warmer than the back surface the cells are at 1000 W/m2 [K], to
            convert the one temperature into the other.
        soiling: Multiply the irradiance by the input's column `soiling_derate`.
        irradiance_range: The least and the greatest irradiance of the curves to use [W/m2]. Either
            may be None.
        stability: The largest share by which the irradiance may change in a sweep, where the input
            states that, or else in a minute, as told by neighbouring sweeps. None sets no limit.
        exclude: Set aside the curves that `pvjax.fit` gives any of these flags.
        progress: Show a bar on standard error while the curves are fitted.

    Returns:
        A `Trend`, with the `series` of parameters and their `rates` in percent a year.

    Raises:
        InputError: No curve can be used, or time stamps or conditions are missing.

    Examples:
        The photocurrent of the simulated module falls by 0.8% in its year.

        >>> year = pvjax.datasets.simulated_year(minutes=120, points=50)
        >>> rates = pvjax.trend(year, period="1M", law="desoto").rates.set_index("quantity")
        >>> print(rates["low"]["photocurrent"] < -0.8 < rates["high"]["photocurrent"] < 0)
        True

    References:
        Laird and Ware 1982, Biometrics 38, 963, for the mixed model that separates law and aging.
        Harville 1974, Biometrika 61, 383, for the restricted likelihood behind the intervals.
    """
    plan = _plan(module, period, law, model, steady, min_curves)
    filters = Filters(irradiance_range, stability, exclude)
    conversions = Conversions(back_to_cell, bool(soiling))
    given = load(curves)
    if plan.module:
        conversions = conversions.or_those_of(plan.module.calibration, given.provenance)
    if len(given.table) and given.table["timestamp"].isna().all():
        raise InputError(
            f"None of the {given.noun} has a time stamp, which a trend needs. Add a column "
            f"`timestamp`; for dates such as 01/02/24 give {option('date_order')}."
        )
    selection = select(given, conversions, filters, plan.options.model.diodes, progress)
    selection.reject({"no time stamp": selection.table["timestamp"].isna()})

    labels, devices = pd.factorize(selection.table["device_id"], use_na_sentinel=False)
    selection.require_some()
    # Cut once for all devices, so that their series line up.
    starts = plan.period.starts(selection.table["timestamp"].iloc[selection.usable()])
    results = [_of_device(selection, labels == k, starts, plan) for k in range(len(devices))]
    if all(result is None for result in results):
        raise InputError(
            f"No period has {plan.min_curves} usable {given.noun}: {in_words(selection.tally())}. "
            f"Lengthen {option('period')}, or lower {option('min_curves')}."
        )
    notes, tables = [], []
    for k, (device, result) in enumerate(zip(devices, results, strict=True)):
        subject = "The series" if pd.isna(device) else f"The series of {quoted(device)}"
        if result is None:
            notes.append(f"{subject} is empty: {in_words(selection.tally(labels == k))}.")
            continue
        series, rates, span = result
        for table in (series, rates):
            table.insert(0, "device_id", pd.array([device] * len(table), "string"))
        tables.append((series, rates))
        if span < _SHORTEST_SPAN:
            notes.append(
                f"{subject} spans {span * 365.25:.0f} days, too short to separate the seasons from "
                "aging. The intervals of its rates are wide; a year or more narrows them."
            )
    for note in notes:
        warnings.warn(note, stacklevel=3)

    series, rates = (pd.concat(each, ignore_index=True) for each in zip(*tables, strict=True))
    settings = {
        "module": plan.module and {"law": plan.module.law, **plan.module.values},
        "period": str(period),
        "law": law,
        "model": model,
        "steady": plan.steady,
        "min_curves": min_curves,
        **asdict(conversions),  # which may be the module's
        "irradiance_range": list(filters.limits),
        "stability": stability,
        "exclude": filters.flags,
    }
    describe(series, "trend", units_of(series), settings, given.provenance)
    records = rates.astype(object).where(rates.notna(), None).to_dict("records")
    series.attrs["pvjax"] |= {"rates": records, "set_aside": selection.tally(), "warnings": notes}
    return Trend(series, rates, selection.tally())


def _plan(
    module: Any, period: Any, law: Any, model: Any, steady: Any, min_curves: Any
) -> _TrendPlan:
    if module is not None:
        if law or model:
            raise InputError("A module brings its own law and model. Give it, or those, not both.")
        module = as_module(module)
        law, model = module.law, model_in(module.values).name
    options = ModuleOptions.checked(law or "flexible", model or "sdm", None)
    steady = [steady] if isinstance(steady, str) else [] if steady is None else steady
    names = [str(name).replace("ideality", "nNsVth") for name in steady]
    for name in names:
        if name not in (known := circuit_columns(options.model.suffixes)):
            raise unknown("parameter", name, known)
        if name.startswith("saturation_current"):
            raise InputError(f"{name} cannot be steady, since it sets Voc. Name the ideality.")
    period, min_curves = parse_period(period), int(number("min_curves", min_curves, 1))
    return _TrendPlan(module, options, period, min_curves, names)


def _of_device(
    selection: Selection, own: NDArray, starts: pd.Series, plan: _TrendPlan
) -> tuple[pd.DataFrame, pd.DataFrame, float] | None:
    """The series, the rates, and the span in years."""
    chosen = selection.usable(own)
    if not chosen.size:
        return None
    starts = starts.loc[selection.table.index[chosen]]
    sparse = (starts.groupby(starts).transform("size") < plan.min_curves).to_numpy()
    selection.reject({_TOO_FEW: sparse}, chosen)
    if sparse.all():
        return None
    group, starts = pd.factorize(starts[~sparse], sort=True)
    order = np.argsort(group, kind="stable")  # the wall clock turns back once a year
    chosen, group = chosen[~sparse][order], group[order]
    times = selection.table["timestamp"].iloc[chosen]
    ages = ((times - times.min()) / _YEAR).to_numpy()
    years = np.bincount(group, ages) / np.bincount(group)

    rows = replace(selection.observations(chosen), group=group)
    prior = _prior(plan, rows, cell_count(selection.table.iloc[chosen]))
    theta, covariances, screening = fit_periods(prior, rows, years, plan.steady, not plan.module)
    selection.reject(screening.reasons, chosen)
    counts = np.bincount(group[screening.taper_weight > 0], minlength=len(theta))
    kept = counts >= plan.min_curves
    selection.reject({_TOO_FEW: ~kept[group]}, chosen)
    if not kept.any():
        return None

    def quantities(theta: NDArray) -> dict[str, NDArray]:
        return with_key_points(prior.circuit(theta), prior.scale.cells, prior.scale.temperature_ref)

    theta, covariances = theta[kept], covariances[kept]
    values, errors = quantities(theta), delta_method(quantities, theta, covariances, prior.std)
    series = pd.DataFrame({"timestamp": starts[kept], "n_curves": counts[kept], **values})
    series = series.assign(**{f"{name}_stderr": error for name, error in errors.items()})
    errors = delta_method(lambda x: transformed(quantities(x)), theta, covariances, prior.std)
    weather = [rows.temperature / _SEASON_KELVIN, np.log(rows.irradiance) / _SEASON_LOG_IRRADIANCE]
    means = pd.DataFrame(np.column_stack(weather)).groupby(group).mean().to_numpy()[kept]
    span = float(np.ptp(ages[kept[group]]))
    return series, rates_of(values, errors, years[kept], means, span < _SHORTEST_SPAN), span


def _prior(plan: _TrendPlan, rows: Observations, cells: int | None) -> ParameterPrior:
    if (module := plan.module) is not None:
        check_cells(module, cells)
        prior = ParameterPrior.typical(LAWS[module.law], plan.options.model.diodes, module._scale)
        absent = {n: why for n, why in module.calibration.held.items() if why == NOT_IN_MODEL}
        return prior.centred_on(module.values).fixing(absent)
    options, scale = plan.options.with_cells(cells), rows.rough_scale(cells)
    if len(options.laws) == 1:
        return options.priors(rows, scale)[0]
    screening = screen(rows.as_one_group(), scale)
    rows = screening.weighted(screening.taper_weight)
    return select_law(options.priors(rows, scale), rows)[0]
