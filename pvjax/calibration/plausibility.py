"""The numbers by which a user judges a calibration, and warnings if they cannot be believed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pvjax.io.text import option
from pvjax.joint.estimate import FOLDS, held_out_residuals
from pvjax.joint.observations.base import Observations
from pvjax.joint.prior import ParameterPrior
from pvjax.joint.solver import residuals
from pvjax.modules.module import Module

_LARGEST_ALPHA = 0.0025  # of Isc, per kelvin; empirical, and five times silicon's
# In %/K, and wider than datasheets go. A thin film's low fill factor rises with heat, which can
# cancel its loss of voltage. The tests hold these with NREL's mPERT matrices.
_OF_VOC, _OF_POWER, _OF_THIN_FILMS = (-0.6, -0.15), (-0.7, -0.15), (-0.7, 0.05)
_THIN_FILM_FILL_FACTOR = 0.7
# In percent, and empirical. Sound sensors give a few percent at most, even with the low sun.
_LARGEST_RMS, _LARGEST_MEDIAN = 15.0, 5.0
# A rule of thumb carries bright rows to the reference conditions to well within this share.
_TYPICAL_GAMMA, _LARGEST_GAP = -0.0035, 0.2
_LARGEST_LOG = 50  # keeps a row for which the law gives no circuit finite


def relative_errors(rows: Observations, residual: NDArray) -> dict[str, NDArray]:
    """Of each row's key points [%]."""
    return rows.key_point_errors(100 * np.expm1(residual.clip(max=_LARGEST_LOG)))


def held_out_power(prior: ParameterPrior, theta: NDArray, rows: Observations) -> dict[str, float]:
    """The RMS and the median error of Pmp [%]. `rows` include the outliers, with no weight."""
    if rows.weights.any(axis=1).sum() <= FOLDS:
        return {}
    error = np.abs(relative_errors(rows, held_out_residuals(prior, theta, rows))["p_mp"])
    return {"rms": float(np.sqrt(np.mean(error**2))), "median": float(np.median(error))}


def at_reference(
    prior: ParameterPrior, theta: NDArray, like: Observations
) -> tuple[dict[str, float], dict[str, float]]:
    """The key points at the reference conditions, and their temperature coefficients [%/K]."""
    # Residuals from zero are the logarithms themselves, and need no program that the fit did not.
    rows = like.take(np.zeros(3, int))
    conditions = {"irradiance": np.full(3, 1000.0), "temperature": np.array([24.5, 25, 25.5])}
    rows = replace(rows, features=np.zeros_like(rows.features), **conditions)
    logs = rows.key_point_errors(residuals(prior, theta, rows).clip(max=_LARGEST_LOG))
    values = {name: float(np.exp(x[1])) for name, x in logs.items()}
    return values, {name: float(100 * (x[2] - x[0])) for name, x in logs.items()}


def doubts(module: Module, rows: Observations, fixed: Collection[str]) -> list[str]:
    """A sentence or two for each number that is implausible. `rows` include the outliers."""
    record, found = module.calibration, []
    remedy = "" if record.irradiance_from_isc else f", or try {option('irradiance_from_isc')}"
    alpha = module.values["alpha_sc"] / module.values["photocurrent"]
    if abs(alpha) > _LARGEST_ALPHA and "alpha_sc" not in fixed:
        found.append(
            f"alpha_sc came out at {100 * alpha:.2f} %/K, which few modules have. The irradiance "
            "sensor may not see what the module sees. Fix alpha_sc at the datasheet's value, or "
            "leave out dim light."
        )
    i_sc, v_oc, power = (record.at_reference[name] for name in ("i_sc", "v_oc", "p_mp"))
    of_power = _OF_THIN_FILMS if power < _THIN_FILM_FILL_FACTOR * i_sc * v_oc else _OF_POWER
    for name, label, (low, high), check in (
        ("p_mp", "Pmp", of_power, f"both sensors{remedy}"),
        ("v_oc", "Voc", _OF_VOC, "that the temperature is the module's, and not the air's"),
    ):
        if not low <= (slope := record.temperature_coefficients[name]) <= high:
            found.append(
                f"The temperature coefficient of {label} came out at {slope:.2f} %/K, and nearly "
                f"all such modules have {low:g} to {high:g}. Check {check}."
            )
    rough = _rough_power(rows)
    if not abs(power / rough - 1) < _LARGEST_GAP:
        found.append(
            f"Pmp at 1000 W/m2 and 25 degrees C came out at {power:.4g} W, but the brightest rows "
            f"suggest about {rough:.3g} W. Check the sensors, and any fixed values."
        )
    error = record.held_out_p_mp_error
    if error and (error["rms"] > _LARGEST_RMS or error["median"] > _LARGEST_MEDIAN):
        cause = (
            "The law may not suit the module, or the module may have changed. Otherwise check the "
            f"sensors and their clock{remedy}."
        )
        if error["median"] < _LARGEST_MEDIAN / 2:
            cause = "So a minority of rows is far off, as in shade, snow or a low sun."
        found.append(
            f"On rows that were held out, the module misses Pmp by {error['rms']:,.0f}% RMS, and "
            f"by {error['median']:.1f}% at the median. {cause}"
        )
    return found


def _rough_power(rows: Observations) -> float:
    """Pmp at the reference conditions with no circuit, from the brightest quarter of the rows."""
    bright = rows.take(rows.brightness() >= np.quantile(rows.brightness(), 0.75))
    power = np.exp(bright.key_point_errors(bright.features)["p_mp"])
    share = bright.irradiance / 1000 * (1 + _TYPICAL_GAMMA * (bright.temperature - 25))
    return float(np.median(power / share))
