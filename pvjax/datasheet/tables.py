"""The table that `fit_datasheet` returns, and what it remembers of how it was made."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.datasheet.answers import PVLIB_NAMES, Columns
from pvjax.datasheet.prepare.checks import is_count
from pvjax.datasheet.prepare.from_curves import Measured
from pvjax.datasheet.prepare.inputs import COEFFICIENTS, Datasheets, other_columns
from pvjax.datasheet.prepare.key_point_estimates import ESTIMATES
from pvjax.datasheet.solve.methods import METHODS
from pvjax.schema.columns import CONDITIONS, IDENTITY
from pvjax.schema.diagnostics import Diagnostics
from pvjax.schema.tables import Provenance, measured_name

_NAMING = ("name", "model", "module", "device_id")
_UNITS = {
    "A": "photocurrent saturation_current i_sc i_mp rmse mae max_error I_L_ref I_o_ref",
    "V": "nNsVth v_oc v_mp a_ref",
    "ohm": "resistance_series resistance_shunt resistance_oc resistance_sc R_s R_sh_ref",
    "W": "p_mp",
    "W/m2": "irradiance",
    "degC": "temperature",
    "A/K": "alpha_sc",
    "V/K": "beta_voc",
    "%/K": "gamma_pmp",
    "%": "Adjust",
    "eV": "EgRef",
    "1/K": "dEgdT",
    "1": "ideality fill_factor key_point_error beta_voc_error gamma_pmp_error",
}


def of_datasheets(
    sheets: Datasheets, columns: Columns, remarks: Diagnostics, settings: dict[str, Any]
) -> pd.DataFrame:
    x, others = sheets.values, other_columns(sheets)
    ours = _conditions(sheets) | columns
    if METHODS[settings["method"]].follows_desoto:
        ours |= {theirs: columns[name] for theirs, name in PVLIB_NAMES.items()}
        ours |= {name: x[name] for name in ("EgRef", "dEgdT")}
    ours |= {name: x[name] for name in COEFFICIENTS} | remarks.columns()
    front = [name for name in others if name.lower() in _NAMING]
    # The library's own parameters must not pass for the method's, whichever that is.
    rest = _make_way(others.drop(columns=front), [*ours, *PVLIB_NAMES, "Adjust"])
    parts = [others[front], pd.DataFrame(ours), rest]
    table = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    provenance = Provenance(sheets.records.inputs, "cell", "effective")
    return _describe(table.set_axis(others.index), "datasheets", settings, provenance)


def of_curves(
    measured: Measured,
    sheets: Datasheets,
    columns: Columns,
    remarks: Diagnostics,
    settings: dict[str, Any],
) -> pd.DataFrame:
    curves = measured.curves
    ours = _conditions(sheets) | columns | {"n_points": np.diff(curves.offsets)} | remarks.columns()
    ours |= {f"{name}_estimated": measured.estimates[name] for name in ESTIMATES}
    rest = _make_way(curves.table.drop(columns=[*IDENTITY, *CONDITIONS]), list(ours))
    table = pd.concat([curves.table[[*IDENTITY, "timestamp"]], pd.DataFrame(ours), rest], axis=1)
    return _describe(table, "fits", settings, curves._provenance)


def _conditions(sheets: Datasheets) -> dict[str, Any]:
    x = sheets.values
    cells = np.where(is_count(np.nan_to_num(x["cells_in_series"])), x["cells_in_series"], np.nan)
    return {name: x[name] for name in ("irradiance", "temperature")} | {
        "cells_in_series": pd.array(cells, dtype="Int64")
    }


def _make_way(table: pd.DataFrame, taken: list[str]) -> pd.DataFrame:
    """`_measured` after each name that is taken, in any letter case, as databases see it."""
    lowered = {name.lower() for name in taken}
    clashes = [name for name in table if name.lower() in lowered]
    return table.rename(columns={name: measured_name(name, table) for name in clashes})


def _describe(
    table: pd.DataFrame, kind: str, settings: dict[str, Any], provenance: Provenance
) -> pd.DataFrame:
    units = {stem: unit for unit, stems in _UNITS.items() for stem in stems.split()}
    units["loss"] = "A/V" if settings["method"] == "wu" else "A"
    stems = {name: name.removesuffix("_estimated").rstrip("12").rstrip("_") for name in table}
    table.attrs = {
        "pvjax": {
            "kind": kind,
            "units": {name: units[stem] for name, stem in stems.items() if stem in units},
            "settings": settings,
            "inputs": [dict(file) for file in provenance.inputs],
            "temperature_kind": provenance.temperature,
            "irradiance_kind": provenance.irradiance,
        }
    }
    return table
