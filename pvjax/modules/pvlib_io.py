"""A module's values under pvlib's names, and the nearest module under a law that pvlib has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.errors import InputError
from pvjax.joint.estimate import rough_fit
from pvjax.joint.observations import CurveFeatures
from pvjax.joint.prior import ParameterPrior
from pvjax.joint.solver import residuals
from pvjax.laws.catalogue import LAWS
from pvjax.laws.reference import ModuleScale, ns_vth
from pvjax.modules.checks import number, usable_laws
from pvjax.modules.prediction import arrays_of
from pvjax.modules.record import Calibration
from pvjax.schema.columns import PVLIB_NAMES

PVLIB_LAWS = {name: LAWS[name] for name in ("desoto", "cec", "pvsyst")}
_NO_SHUNT = 1e12  # times Voc / Isc: pvlib's PVsyst law subtracts one shunt from another


def to_pvlib(law: str, values: Mapping[str, float], scale: ModuleScale) -> dict[str, float]:
    renames = {ours: theirs for theirs, ours in PVLIB_NAMES.items()}
    out = {renames.get(name, name): value for name, value in values.items()}
    if law == "pvsyst":
        out["gamma_ref"] = out.pop("a_ref") / ns_vth(scale.cells, scale.temperature_ref)
        out["R_sh_ref"] = min(out["R_sh_ref"], _NO_SHUNT * scale.v_scale / scale.i_scale)
        out["R_sh_0"] = out.pop("R_sh_ratio") * out["R_sh_ref"]
        out["cells_in_series"] = scale.cells or 0
    return out | {"irrad_ref": scale.irradiance_ref, "temp_ref": scale.temperature_ref}


def from_pvlib(given: Mapping[str, Any]) -> tuple[str, dict[str, Any], Any, Any, Any]:
    """The law, the values, the cell count and the reference conditions."""
    law = "pvsyst" if "gamma_ref" in given else "cec" if "Adjust" in given else "desoto"
    common = [name for name in PVLIB_NAMES if name != "a_ref"]
    own = ["gamma_ref", "mu_gamma", "R_sh_0", "cells_in_series"] if law == "pvsyst" else ["a_ref"]
    if missing := [name for name in (*common, "alpha_sc", *own) if name not in given]:
        raise InputError(f"pvlib's calcparams_{law} also needs {', '.join(missing)}.")
    values = {ours: given[theirs] for theirs, ours in PVLIB_NAMES.items() if theirs in given}
    values |= {c.name: given[c.name] for c in LAWS[law].coefficients if c.name in given}
    cells, celsius = given.get("cells_in_series", given.get("N_s")), given.get("temp_ref", 25.0)
    if law == "pvsyst":
        gamma, dark, bright, count = (
            number(name, given[name], np.finfo(float).tiny)
            for name in ("gamma_ref", "R_sh_0", "R_sh_ref", "cells_in_series")
        )
        values["nNsVth"] = gamma * ns_vth(int(count), number("temp_ref", celsius))
        values["R_sh_ratio"] = dark / bright
    return law, values, cells, given.get("irrad_ref", 1000.0), celsius


def matching_conditions(record: Calibration) -> tuple[NDArray, NDArray]:
    """A grid over the calibrated range, or else that of IEC 61853-1. It spans the reference."""
    dimmest, brightest = record.irradiance_range or (100.0, 1100.0)
    coldest, hottest = record.temperature_range or (15.0, 75.0)
    irradiance = np.linspace(max(dimmest, brightest / 10), max(brightest, 1000), 10)
    temperature = np.linspace(min(coldest, 25), max(hottest, 50), 5)
    return irradiance[:, None], temperature


def nearest_module(
    predicted: pd.DataFrame, laws: list[str], cells: int | None
) -> tuple[str, dict[str, float], float]:
    """The one-diode law and values that best match `predicted`, and their RMS error of Pmp [%]."""
    curves = CurveFeatures.of_circuits(arrays_of(predicted[predicted["p_mp"] > 0]))
    curves = replace(curves, weights=curves.importance(np.ones_like(curves.features)))
    fits = []
    for law in usable_laws([LAWS[name] for name in laws], cells):
        prior = ParameterPrior.typical(law, 1, curves.rough_scale(cells)).fixing_unvaried(curves)
        fits.append((prior, rough_fit(prior, curves)))
    prior, fit = min(fits, key=lambda pair: pair[1].variance[0])
    errors = curves.key_point_errors(residuals(prior, fit.theta, curves))["p_mp"]
    return prior.law.name, prior.values(fit.theta[0]), 100 * float(np.sqrt(np.mean(errors**2)))
