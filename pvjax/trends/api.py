"""`pvjax.trend`: how each parameter changes with time, once the weather is taken out."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.choices import NOT_IN_MODEL, Choices
from pvjax.calibration.columns import circuit_names, count_diodes
from pvjax.calibration.conditions import DEFAULT_EXCLUDE, Conversions, Filters, number
from pvjax.calibration.joint import standard_errors
from pvjax.calibration.measurements import load
from pvjax.calibration.observations import Observations, cell_count, device_of, in_words, observe
from pvjax.calibration.record import conversions_for
from pvjax.calibration.screening import screen
from pvjax.calibration.solver import Rows
from pvjax.calibration.unknowns import Unknowns
from pvjax.errors import InputError, unknown
from pvjax.io.text import option, quoted
from pvjax.laws.catalogue import LAWS
from pvjax.modules.module import Module, as_module, check_cells
from pvjax.modules.prediction import describe
from pvjax.runtime.scope import one_job
from pvjax.schema.columns import units_of
from pvjax.trends.aging import on_even_scales, rates_of
from pvjax.trends.mixed_model import follow
from pvjax.trends.periods import Period, parse_period

_YEAR = pd.Timedelta(days=365.25)
_SHORTEST_SPAN = 0.9  # years, to tell a season from aging
_TOO_FEW = "too few in their period"


@dataclass(frozen=True, eq=False)
class Trend:
    """What `trend` found.

    Attributes:
        series: One row a device and period: `device_id`, `timestamp` (the period's start),
            `n_curves`, the circuit and key points at reference conditions, and their `_stderr`.
        rates: One row a device and quantity: `percent_per_year` of the value at the start, `low`
            and `high` of its 95% interval, the parameter's part `p_mp_percent_per_year` in the rate
            of power, and the fitted line's values at the `start` and the `end`.
        set_aside: How many curves were not used, by reason.
    """

    series: pd.DataFrame
    rates: pd.DataFrame
    set_aside: dict[str, int]


class _Plan(NamedTuple):
    module: Module | None
    choices: Choices
    period: Period
    min_curves: int
    steady: list[str]


@one_job()
def trend(
    curves: Any,
    module: Any = None,
    period: Any = "7D",
    *,
    law: str | None = None,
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
    """Fit the reference circuit to each period's curves jointly, and a line to each parameter.

    Each `device_id` is followed on its own. A span of less than about a year gets a warning and
    wide intervals. Options that are not described here are those of `calibrate`.

    Args:
        curves: As for `calibrate`, with time stamps.
        module: A `Module` or its file, whose law, coefficients and conversions are used. By default
            a law is fitted along with the aging, which is the more accurate.
        period: A length such as `7D`, or calendar months such as `1M`.
        law: The law to fit, without a module. By default `flexible`.
        model: The circuit, without a module. By default `sdm`.
        steady: Parameters that are taken not to change, such as `ideality`.
        min_curves: Leave out periods with fewer usable curves.
        stability: The largest share by which the irradiance may change in a sweep, where the input
            states that, or else in a minute, as told by neighbouring sweeps. None for no limit.

    Raises:
        InputError: No curve can be used, or time stamps or conditions are missing.
    """
    settings = {name: x for name, x in locals().items() if name not in ("curves", "progress")}
    plan = _plan(module, period, law, model, steady, min_curves)
    filters = Filters(irradiance_range, stability, exclude)
    conversions = Conversions(back_to_cell, bool(soiling))
    given = load(curves)
    if plan.module:
        conversions = conversions_for(plan.module.calibration, given.provenance, conversions)
    if len(given.table) and given.table["timestamp"].isna().all():
        raise InputError(
            f"None of the {given.noun} has a time stamp, which a trend needs. Add a column "
            f"`timestamp`; for dates such as 01/02/24 give {option('date_order')}."
        )
    found = observe(given, conversions, filters, plan.choices.diodes, progress)
    found.object_to({"no time stamp": found.table["timestamp"].isna().to_numpy()})

    labels, devices = pd.factorize(found.table["device_id"], use_na_sentinel=False)
    found.require_some(given.noun)
    # Cut once for all devices, so that their series line up.
    starts = plan.period.starts(found.table["timestamp"].iloc[found.usable()])
    results = [_of_device(found, labels == k, starts, plan) for k in range(len(devices))]
    if all(result is None for result in results):
        raise InputError(
            f"No period has {plan.min_curves} usable {given.noun}: {in_words(found.tally())}. "
            f"Lengthen {option('period')}, or lower {option('min_curves')}."
        )
    notes, tables = [], []
    for k, (device, result) in enumerate(zip(devices, results, strict=True)):
        subject = "The series" if pd.isna(device) else f"The series of {quoted(device)}"
        if result is None:
            notes.append(f"{subject} is empty: {in_words(found.tally(labels == k))}.")
            continue
        *both, span = result
        for table in both:
            table.insert(0, "device_id", pd.array([device] * len(table), "string"))
        tables.append(both)
        if span < _SHORTEST_SPAN:
            notes.append(
                f"{subject} spans {span * 365.25:.0f} days, too short to separate the seasons from "
                "aging. The intervals of its rates are wide; a year or more narrows them."
            )
    for note in notes:
        warnings.warn(note, stacklevel=3)

    series, rates = (pd.concat(each, ignore_index=True) for each in zip(*tables, strict=True))
    settings |= {"module": plan.module and {"law": plan.module.law, **plan.module.values}}
    settings |= {"period": str(period), "steady": plan.steady, "exclude": filters.flags}
    settings |= asdict(conversions)  # which may be the module's
    series.attrs["pvjax"] = {
        "kind": "trend",
        "units": units_of(series),
        "settings": settings | {"irradiance_range": list(filters.limits)},
        "inputs": [dict(file) for file in given.provenance.inputs],
        "temperature_kind": given.provenance.temperature,
        "irradiance_kind": given.provenance.irradiance,
        "rates": rates.astype(object).where(rates.notna(), None).to_dict("records"),
        "set_aside": found.tally(),
        "warnings": notes,
    }
    return Trend(series, rates, found.tally())


def _plan(module: Any, period: Any, law: Any, model: Any, steady: Any, min_curves: int) -> _Plan:
    if module is not None:
        if law or model:
            raise InputError("A module brings its own law and model. Give it, or those, not both.")
        module = as_module(module)
        law, model = module.law, ("sdm", "ddm", "tdm")[count_diodes(module.values) - 1]
    choices = Choices.checked(law or "flexible", model or "sdm", None)
    names = [steady] if isinstance(steady, str) else list(() if steady is None else steady)
    names = [str(name).replace("ideality", "nNsVth") for name in names]
    for name in names:
        if name not in (known := circuit_names(choices.diodes)):
            raise unknown("parameter", name, known)
        if name.startswith("saturation_current"):
            raise InputError(f"{name} cannot be steady, since it sets Voc. Name the ideality.")
    return _Plan(
        module, choices, parse_period(period), int(number("min_curves", min_curves, 1)), names
    )


def _of_device(
    found: Observations, own: NDArray, starts: pd.Series, plan: _Plan
) -> tuple[pd.DataFrame, pd.DataFrame, float] | None:
    """The series, the rates, and the span in years."""
    chosen = found.usable(own)
    if not chosen.size:
        return None
    starts = starts.loc[found.table.index[chosen]]
    sparse = (starts.groupby(starts).transform("size") < plan.min_curves).to_numpy()
    found.object_to({_TOO_FEW: sparse}, chosen)
    if sparse.all():
        return None
    group, starts = pd.factorize(starts[~sparse], sort=True)
    order = np.argsort(group, kind="stable")  # the wall clock turns back once a year
    chosen, group = chosen[~sparse][order], group[order]
    times = found.table["timestamp"].iloc[chosen]
    ages = ((times - times.min()) / _YEAR).to_numpy()
    years = np.bincount(group, ages) / np.bincount(group)

    rows = found.rows(chosen)._replace(group=group)
    unknowns = _unknowns(plan, rows, cell_count(found.table.iloc[chosen]))
    x, covariances, verdict = follow(unknowns, rows, years, plan.steady, plan.module is None)
    found.object_to(verdict.objections, chosen)
    counts = np.bincount(group[verdict.trust > 0], minlength=len(x))
    kept = counts >= plan.min_curves
    found.object_to({_TOO_FEW: ~kept[group]}, chosen)
    if not kept.any():
        return None

    def quantities(x: NDArray) -> dict[str, NDArray]:
        values, device = unknowns.values(x), unknowns.device
        circuit = {name: values[name] for name in circuit_names(unknowns.diodes)}
        return describe(circuit, device.cells, device.temperature_ref)

    where = (x[kept], covariances[kept], unknowns.spread)
    values, errors = quantities(x[kept]), standard_errors(quantities, *where)
    series = pd.DataFrame({"timestamp": starts[kept], "n_curves": counts[kept], **values})
    series = series.assign(**{f"{name}_stderr": error for name, error in errors.items()})
    even = standard_errors(lambda x: on_even_scales(quantities(x)), *where)
    conditions = pd.DataFrame(
        {"heat": rows.temperature / 10, "light": np.log(rows.irradiance) / 0.3}
    )
    weather = conditions.groupby(group).mean().to_numpy()[kept]
    span = float(np.ptp(ages[kept[group]]))
    return series, rates_of(values, even, years[kept], weather, span < _SHORTEST_SPAN), span


def _unknowns(plan: _Plan, rows: Rows, cells: int | None) -> Unknowns:
    if (module := plan.module) is not None:
        check_cells(module, cells)
        unknowns = Unknowns.of(LAWS[module.law], plan.choices.diodes, module._device)
        absent = {n: why for n, why in module.calibration.held.items() if why == NOT_IN_MODEL}
        return unknowns.centred_on(module.values).holding(absent)
    choices, device = plan.choices.given(cells), device_of(rows, cells)
    if len(choices.laws) == 1:
        return choices.unknowns(choices.laws[0], rows, device)
    pooled = rows._replace(group=np.zeros_like(rows.group))
    verdict = screen(pooled, device)
    return choices.best(pooled._replace(weights=verdict.weights(verdict.trust)), device)[0]
