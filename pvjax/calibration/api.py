"""`pvjax.calibrate`: curves or key points in, one model of the module out."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvjax.calibration.choices import Choices
from pvjax.calibration.columns import idealities
from pvjax.calibration.conditions import DEFAULT_EXCLUDE, Conversions, Filters
from pvjax.calibration.features import I_SC, P_MP, V_OC
from pvjax.calibration.joint import covariance, full_fit, standard_errors
from pvjax.calibration.measurements import Measurements, load
from pvjax.calibration.observations import cell_count, device_of, observe
from pvjax.calibration.record import Calibration
from pvjax.calibration.screening import screen
from pvjax.calibration.solver import Rows, Solution, residuals
from pvjax.calibration.unknowns import Unknowns
from pvjax.errors import InputError, unknown
from pvjax.io.text import option, quoted
from pvjax.modules.module import Module
from pvjax.runtime.scope import one_job

_MOST_NAMED = 4
_LARGEST_ALPHA = 0.0025  # of Isc, per kelvin


@one_job()
def calibrate(
    curves: Any,
    law: str | Sequence[str] = "auto",
    *,
    model: str = "sdm",
    fixed: Mapping[str, float] | None = None,
    device: str | None = None,
    pool: bool = False,
    back_to_cell: float | None = None,
    soiling: bool = False,
    irradiance_range: tuple[float | None, float | None] | None = (20, 2000),
    stability: float | None = None,
    exclude: Iterable[str] = DEFAULT_EXCLUDE,
    progress: bool = False,
) -> Module:
    """Fit a circuit at 1000 W/m2 and 25 degrees C, and a law's coefficients, to all rows at once.

    Bad curves, and rows whose sensors disagree with their curve, are set aside and counted in
    `module.calibration`. Coefficients that the conditions cannot determine are held at typical
    values, and `module.parameters` says so.

    Args:
        curves: `Curves` or anything that `pvjax.read` takes; a table of fits; or a table of
            `irradiance` [W/m2], `temperature` [degrees C], `i_sc`, `v_oc`, `i_mp`, `v_mp` [A, V]
            and `cells_in_series`.
        law: `desoto`, `cec`, `pvsyst`, `li`, `li_uncorrected`, `wu`, `g2v` or `flexible`; or a
            list of them, to choose by held-out error. `auto` is `desoto`, `pvsyst` and `flexible`.
        model: `ideal`, `series`, `sdm`, `ddm` or `tdm`.
        fixed: Values of reference parameters or coefficients, by name.
        device: Use only the rows with this `device_id`.
        pool: Treat several values of `device_id` as one module.
        back_to_cell: How much warmer than the back surface the cells are at 1000 W/m2 [K], to
            convert the one temperature into the other. About 3 on an open rack.
        soiling: Multiply the irradiance by the input's soiling derate.
        irradiance_range: `(low, high)` [W/m2] of the rows to use. Either may be None.
        stability: The largest share by which the irradiance may change in a sweep.
        exclude: Set aside the curves that `pvjax.fit` gives any of these flags.
        progress: Show a bar on standard error while each curve is fitted.

    Raises:
        InputError: No row can be used, conditions are missing, or devices are mixed.
    """
    choices = Choices.checked(law, model, fixed)
    conversions = Conversions(back_to_cell, bool(soiling))
    filters = Filters(irradiance_range, stability, exclude)
    given = _one_device(load(curves), device, pool)
    cells = cell_count(given.table[~given.damaged])
    choices = choices.given(cells)

    found = observe(given, conversions, filters, choices.diodes, progress)
    chosen = found.usable()
    rows = found.rows(chosen)
    size = device_of(rows, cells)
    verdict = screen(rows, size)
    found.object_to(verdict.objections, chosen)
    found.require_some(given.noun)
    rows = rows._replace(weights=verdict.weights(verdict.trust)).take(verdict.trust > 0)

    unknowns, start, held_out = choices.best(rows, size)
    unknowns, solution = full_fit(unknowns, start, rows)
    _doubt_the_sensor(unknowns.values(solution.x[0]), choices)
    names = given.table["device_id"].dropna().unique()
    record = Calibration(
        device_id=str(names[0]) if len(names) == 1 else None,
        n_used=rows.size,
        set_aside=found.tally(),
        held_out_error=held_out,
        temperature_kind=given.provenance.temperature,
        irradiance_kind=given.provenance.irradiance,
        back_to_cell=None if back_to_cell is None else float(back_to_cell),
        soiling=conversions.soiling,
        inputs=[dict(file) for file in given.provenance.inputs],
        **_assess(unknowns, solution, rows),
    )
    return Module(unknowns.law.name, unknowns.values(solution.x[0]), cells, calibration=record)


def _one_device(given: Measurements, device: str | None, pool: bool) -> Measurements:
    column = given.table["device_id"]
    names = list(column.dropna().unique())
    if device is not None:
        if str(device) not in names:
            raise unknown("device", device, names)
        return given.take((column == str(device)).to_numpy(bool, na_value=False))
    if len(names) > 1 and not pool:
        listed = ", ".join(map(quoted, names[:_MOST_NAMED])) + ", ..." * (len(names) > _MOST_NAMED)
        raise InputError(
            f"The {given.noun} are of {len(names):,} devices (device_id {listed}). Pick one with "
            f"{option('device')}, or treat them as one module with {option('pool')}."
        )
    return given


def _doubt_the_sensor(values: dict[str, Any], choices: Choices) -> None:
    share = values["alpha_sc"] / values["photocurrent"]
    if abs(share) > _LARGEST_ALPHA and "alpha_sc" not in choices.fixed:
        warnings.warn(
            f"alpha_sc came out at {100 * share:.2f} %/K, which few modules have. The irradiance "
            "sensor may not see what the module sees. Fix alpha_sc at the datasheet's value, or "
            "leave out dim light.",
            stacklevel=4,
        )


def _assess(unknowns: Unknowns, solution: Solution, rows: Rows) -> dict[str, Any]:
    """The fields of a `Calibration` that say how well, and where, the module is known."""

    def named(x: np.ndarray) -> dict[str, Any]:
        values = unknowns.values(x)
        return values | idealities(values, unknowns.device.cells, unknowns.device.temperature_ref)

    scatter = covariance(unknowns, solution, rows)[None]
    errors = standard_errors(named, solution.x, scatter, unknowns.spread)
    held = {name: unknowns.held[name] for name in unknowns.names if name in unknowns.held}
    missed = np.expm1(residuals(unknowns, solution.x, rows)[:, [I_SC, V_OC, P_MP]].clip(max=50))
    percent = 100 * np.sqrt(np.mean(missed**2, axis=0))
    return {
        "stderr": {
            name: float(error[0])
            for name, error in errors.items()
            if name.replace("ideality", "nNsVth") not in held
            and name not in held
            and not pd.isna(error[0])
        },
        "held": held,
        "rms_error": dict(zip(("i_sc", "v_oc", "p_mp"), percent.tolist(), strict=True)),
        "irradiance_range": (float(rows.irradiance.min()), float(rows.irradiance.max())),
        "temperature_range": (float(rows.temperature.min()), float(rows.temperature.max())),
    }
