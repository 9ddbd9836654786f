"""`pvjax.calibrate`: curves or key points in, one model of the module out."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pvjax.calibration.options import ModuleOptions
from pvjax.calibration.prepare.conversions import Conversions
from pvjax.calibration.prepare.measurements import Measurements, MeasurementSource, load
from pvjax.calibration.prepare.selection import DEFAULT_EXCLUDE, Filters, cell_count, select
from pvjax.errors import InputError, unknown
from pvjax.io.text import option, quoted
from pvjax.joint.estimate import delta_method, full_fit, jackknife, select_law
from pvjax.joint.observations.base import Observations
from pvjax.joint.outliers import screen
from pvjax.joint.prior import ParameterPrior
from pvjax.joint.solver import JointFit, residuals
from pvjax.laws.reference import idealities
from pvjax.modules.module import Module
from pvjax.modules.record import Calibration
from pvjax.runtime.scope import one_job

_MOST_NAMED = 4
_LARGEST_ALPHA = 0.0025  # of Isc, per kelvin; empirical, and five times silicon's


@one_job()
def calibrate(
    curves: MeasurementSource,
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
    values, and `module.parameters` says so. Standard errors come from a jackknife over runs of
    consecutive rows. They do not cover a wrong law or a miscalibrated sensor.

    Args:
        curves: `Curves` or anything that `pvjax.read` takes; a table of fits; or a table of
            `i_sc` [A], `v_oc` [V], `i_mp` [A] and `v_mp` [V]. Every row needs an `irradiance`
            [W/m2] and a `temperature` [degrees C]. Some laws need `cells_in_series`.
        law: One of `desoto`, `cec`, `pvsyst`, `li`, `li_uncorrected`, `wu`, `g2v` and `flexible`.
            From a list of them, the simplest whose cross-validated error is about the least is
            chosen. `auto` is the list of `desoto`, `pvsyst` and `flexible`.
        model: The circuit: `ideal`, `series`, `sdm`, `ddm` or `tdm`.
        fixed: Reference parameters or coefficients to hold at these values, by name and in the
            units of `Module.parameters`. A saturation current cannot be fixed.
        device: Use only the rows with this `device_id`.
        pool: Treat several values of `device_id` as one module.
        back_to_cell: How much warmer than the back surface the cells are at 1000 W/m2 [K], to
            convert the one temperature into the other. It is about 3 on an open rack.
        soiling: Multiply the irradiance by the input's column `soiling_derate`.
        irradiance_range: The least and the greatest irradiance of the rows to use [W/m2]. Either
            may be None.
        stability: The largest share by which the irradiance may change in a sweep, or None for no
            limit.
        exclude: Set aside the curves that `pvjax.fit` gives any of these flags.
        progress: Show a bar on standard error while the curves are fitted.

    Returns:
        The `Module`. Its `calibration` says what was used, and how large the errors are.

    Raises:
        InputError: No row can be used, conditions are missing, or devices are mixed.

    Examples:
        >>> year = pvjax.datasets.simulated_year(minutes=120, points=50)
        >>> module = pvjax.calibrate(year, "desoto")
        >>> print(f"{module.values['photocurrent']:.1f} A, {module.values['nNsVth']:.1f} V")
        9.1 A, 1.6 V

    References:
        De Soto, Klein and Beckman 2006, doi:10.1016/j.solener.2005.06.010, for the law `desoto`.
        Künsch 1989, Annals of Statistics 17, 1217, for the jackknife.
    """
    options = ModuleOptions.checked(law, model, fixed)
    conversions = Conversions(back_to_cell, bool(soiling))
    filters = Filters(irradiance_range, stability, exclude)
    given = _one_device(load(curves), device, pool)
    cells = cell_count(given.table[~given.damaged])
    options = options.with_cells(cells)

    selection = select(given, conversions, filters, options.model.diodes, progress)
    chosen = selection.usable()
    observations = selection.observations(chosen)
    scale = observations.rough_scale(cells)
    screening = screen(observations, scale)
    selection.reject(screening.reasons, chosen)
    selection.require_some()
    observations = screening.weighted(screening.taper_weight).take(screening.taper_weight > 0)

    prior, theta, held_out_error = select_law(options.priors(observations, scale), observations)
    prior, fit = full_fit(prior, theta, observations)
    values = prior.values(fit.theta[0])
    alpha = values["alpha_sc"] / values["photocurrent"]
    if abs(alpha) > _LARGEST_ALPHA and "alpha_sc" not in options.fixed:
        warnings.warn(
            f"alpha_sc came out at {100 * alpha:.2f} %/K, which few modules have. The irradiance "
            "sensor may not see what the module sees. Fix alpha_sc at the datasheet's value, or "
            "leave out dim light.",
            stacklevel=3,
        )
    names = given.table["device_id"].dropna().unique()
    irradiance, temperature = observations.irradiance, observations.temperature
    record = Calibration(
        device_id=str(names[0]) if len(names) == 1 else None,
        n_used=len(observations),
        set_aside=selection.tally(),
        stderr=_standard_errors(prior, fit, observations),
        held={name: prior.why_fixed[name] for name in prior.names if name in prior.why_fixed},
        rms_error=_rms_errors(prior, fit, observations),
        held_out_error=held_out_error,
        irradiance_range=(float(irradiance.min()), float(irradiance.max())),
        temperature_range=(float(temperature.min()), float(temperature.max())),
        temperature_kind=given.provenance.temperature,
        irradiance_kind=given.provenance.irradiance,
        back_to_cell=None if back_to_cell is None else float(back_to_cell),
        soiling=conversions.soiling,
        inputs=[dict(file) for file in given.provenance.inputs],
    )
    return Module(prior.law.name, values, cells, calibration=record)


def _one_device(given: Measurements, device: str | None, pool: bool) -> Measurements:
    column = given.table["device_id"]
    names = list(column.dropna().unique())
    if device is not None:
        if str(device) not in names:
            raise unknown("device", device, names)
        return given.take((column == str(device)).to_numpy(bool, na_value=False))
    if len(names) > 1 and not pool:
        listed = ", ".join(map(quoted, names[:_MOST_NAMED]))
        listed += ", ..." if len(names) > _MOST_NAMED else ""
        raise InputError(
            f"The {given.noun} are of {len(names):,} devices (device_id {listed}). Pick one with "
            f"{option('device')}, or treat them as one module with {option('pool')}."
        )
    return given


def _standard_errors(prior: ParameterPrior, fit: JointFit, rows: Observations) -> dict[str, float]:
    """Of the parameters that were fitted, and of their idealities."""

    def parameters(theta: np.ndarray) -> dict[str, Any]:
        values = prior.values(theta)
        return values | idealities(values, prior.scale.cells, prior.scale.temperature_ref)

    errors = delta_method(parameters, fit.theta, jackknife(prior, fit, rows)[None], prior.std)
    fixed = {*prior.why_fixed, *(name.replace("nNsVth", "ideality") for name in prior.why_fixed)}
    return {name: float(x) for name, (x,) in errors.items() if not (name in fixed or np.isnan(x))}


def _rms_errors(prior: ParameterPrior, fit: JointFit, rows: Observations) -> dict[str, float]:
    """Of the key points [%]. The clip keeps a row for which the law gives no circuit finite."""
    errors = rows.key_point_errors(np.expm1(residuals(prior, fit.theta, rows).clip(max=50)))
    return {name: float(100 * np.sqrt(np.mean(error**2))) for name, error in errors.items()}
