"""A module's values under pvlib's names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pvjax.calibration.columns import thermal_voltage
from pvjax.calibration.conditions import number
from pvjax.calibration.unknowns import Device
from pvjax.errors import InputError
from pvjax.laws.catalogue import LAWS

PVLIB_LAWS = ("desoto", "cec", "pvsyst")
_NAMES = {
    "I_L_ref": "photocurrent",
    "I_o_ref": "saturation_current",
    "R_s": "resistance_series",
    "R_sh_ref": "resistance_shunt",
    "a_ref": "nNsVth",
}
_NO_SHUNT = 1e12  # times Voc / Isc: pvlib's PVsyst law subtracts one shunt from another


def to_pvlib(law: str, values: Mapping[str, float], device: Device) -> dict[str, float]:
    ours = {name: theirs for theirs, name in _NAMES.items()}
    found = {ours.get(name, name): value for name, value in values.items()}
    if law == "pvsyst":
        found["gamma_ref"] = found.pop("a_ref") / thermal_voltage(
            device.cells, device.temperature_ref
        )
        found["R_sh_ref"] = min(found["R_sh_ref"], _NO_SHUNT * device.volts / device.amperes)
        found["R_sh_0"] = found.pop("R_sh_ratio") * found["R_sh_ref"]
        found["cells_in_series"] = device.cells or 0
    return found | {"irrad_ref": device.irradiance_ref, "temp_ref": device.temperature_ref}


def from_pvlib(given: Mapping[str, Any]) -> tuple[str, dict[str, Any], Any, Any, Any]:
    """The law, the values, the cell count and the reference conditions."""
    law = "pvsyst" if "gamma_ref" in given else "cec" if "Adjust" in given else "desoto"
    own = ["gamma_ref", "mu_gamma", "R_sh_0", "cells_in_series"] if law == "pvsyst" else ["a_ref"]
    if missing := [n for n in (*list(_NAMES)[:-1], "alpha_sc", *own) if n not in given]:
        raise InputError(f"pvlib's calcparams_{law} also needs {', '.join(missing)}.")
    values = {name: given[theirs] for theirs, name in _NAMES.items() if theirs in given}
    values |= {c.name: given[c.name] for c in LAWS[law].coefficients if c.name in given}
    cells, celsius = given.get("cells_in_series", given.get("N_s")), given.get("temp_ref", 25.0)
    if law == "pvsyst":
        gamma, dark, bright, count = (
            number(name, given[name], np.finfo(float).tiny)
            for name in ("gamma_ref", "R_sh_0", "R_sh_ref", "cells_in_series")
        )
        values["nNsVth"] = gamma * thermal_voltage(int(count), number("temp_ref", celsius))
        values["R_sh_ratio"] = dark / bright
    return law, values, cells, given.get("irrad_ref", 1000.0), celsius
