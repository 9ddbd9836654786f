"""What a datasheet can state, and what is assumed where it does not."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvjax.datasheet.solve.conditions import Sheet
from pvjax.datasheet.solve.methods import KEY_POINTS, Method
from pvjax.errors import InputError, unknown
from pvjax.io.records import Field, Records, read_records

COEFFICIENTS = ("alpha_sc", "beta_voc", "gamma_pmp")
SPELLING = ("sheet", "encoding", "separator", "decimal", "skip_lines")


def _rated(symbol: str) -> str:
    return f"(nameplate|rated|nominal|stc)?({symbol})(ref|o|0|stc|atstc|nom)?"


def _coefficient(letter: str, of: str) -> str:
    word = f"{letter}|mu|μ|tc|tk|k|temp(erature)?(co|coef|coeff|coefficient)"
    return f"(?!ptc$)({letter}|({word})(of|for)?({of})|({of})({word}))"  # PTC is a rating


# The conditions have pvlib's names here, so that a rating such as a module's highest
# operating temperature is not taken for one.
FIELDS = {
    field.name: field
    for field in (
        Field("v_oc", "voltage", _rated("[vu]oc")),
        Field("i_sc", "current", _rated("isc")),
        Field("v_mp", "voltage", _rated("[vu](mpp?|pmax|m|max)")),
        Field("i_mp", "current", _rated("i(mpp?|pmax|m|max)")),
        Field("cells_in_series", "number", "ncels|nser|nseries"),
        Field("alpha_sc", "current/K", _coefficient("alpha|α", "i|i?sc"), share_of="i_sc"),  # noqa: RUF001
        Field("beta_voc", "voltage/K", _coefficient("beta|β", "v|[vu]?oc"), share_of="v_oc"),
        Field("gamma_pmp", "ratio/K", _coefficient("gamma|γ", "r|p|p?mpp?|pmax|pdc|power")),  # noqa: RUF001
        Field("temp_ref", "temperature", "temperature|tref|celltemperature|tempcell|tcell"),
        Field("irrad_ref", "power density", "irradiance|gref"),
        Field("ideality", "number", "idealityfactor"),
        Field("resistance_shunt", "resistance"),
        Field("resistance_oc", "resistance", "rso|rs0|roc"),
        Field("resistance_sc", "resistance", "rsho|rpo|rsc"),
        Field("EgRef", "number", "egref|bandgap(ev)?"),
        Field("dEgdT", "number", "degdt"),
        Field("technology", "text", "technology|celltype"),
    )
}
_CONDITIONS = {"temperature": "temp_ref", "irradiance": "irrad_ref"}
_ALWAYS = (*KEY_POINTS, "cells_in_series", *COEFFICIENTS, *_CONDITIONS.values())
GIVEN = [*_CONDITIONS, *(name for name in FIELDS if name not in _CONDITIONS.values())]

STANDARD = {"temperature": 25.0, "irradiance": 1000.0}
_SILICON = {"EgRef": 1.121, "dEgdT": -0.0002677}  # pvlib's and SAM's, for every technology
_IDEALITY = 1.3  # Villalva's, and Cubas's
# Tchoketch Kebir 2020, Table 1. The first pattern that is found counts.
_IDEALITIES = {
    "triple": 5.0,
    "tandem": 3.3,
    r"amorph|\ba-?si": 1.8,
    "cdte": 1.5,
    "cig?s": 1.8,
    "mono": 1.2,
}
# Orioli and Di Gangi 2013, in units of Voc / Isc.
_SLOPES = {"resistance_oc": 0.11175, "resistance_sc": 34.49692}


class Datasheets(NamedTuple):
    """The inputs of a method, one row a datasheet."""

    records: Records
    values: dict[str, NDArray]  # every number in `GIVEN`, in pvjax's units; NaN where unknown
    assumed: dict[str, NDArray]  # by flag, the rows that lacked an input

    def scaled(self, seed: int) -> Sheet:
        x = self.values
        volts, amperes, kelvin = x["v_oc"], x["i_sc"], x["temperature"] + ZERO_CELSIUS
        ohms = volts / amperes
        sheet: dict[str, Any] = {
            "volts": volts,
            "amperes": amperes,
            "v_mp": x["v_mp"] / volts,
            "i_mp": x["i_mp"] / amperes,
            "kelvin": kelvin,
            "thermal": x["cells_in_series"] * VOLTS_PER_KELVIN * kelvin / volts,
            "ideality": x["ideality"],
            "shunt": ohms / x["resistance_shunt"],
            "resistance_oc": x["resistance_oc"] / ohms,
            "conductance_sc": ohms / x["resistance_sc"],
            "alpha": x["alpha_sc"] / amperes,
            "beta": x["beta_voc"] / volts,
            "gamma": x["gamma_pmp"] / 100,
            "band_gap": x["EgRef"],
            "band_gap_drift": x["dEgdT"],
            "seed": np.full(len(volts), seed, np.uint64),
        }
        return Sheet(**sheet)


def takes_option(method: Method, name: str) -> bool:
    return _CONDITIONS.get(name, name) in _ALWAYS or method.uses(name)


def check_names(options: Mapping[str, Any], *others: str) -> None:
    for name in options.keys() - {*GIVEN, *others}:
        raise unknown("option", name, [*GIVEN, *others])


def read_datasheets(
    source: Any,
    method: Method,
    units: Mapping[str, str] | None,
    options: Mapping[str, Any],
    conditions: Mapping[str, float],
) -> Datasheets:
    """The inputs of `method` from a table, with `conditions` where it states none."""
    check_names(options, *SPELLING)
    for name in (name for name in options if name in GIVEN and not takes_option(method, name)):
        raise InputError(f"This method does not use {name}: see pvjax list methods.")
    given = {_CONDITIONS.get(k, k): v for k, v in options.items() if k in GIVEN}
    fields = [
        replace(field, required=name in KEY_POINTS)
        for name, field in FIELDS.items()
        if takes_option(method, name)
    ]
    if isinstance(units, Mapping):
        units = {_CONDITIONS.get(name, name): unit for name, unit in units.items()}
    spelling = {name: value for name, value in options.items() if name in SPELLING}
    records = read_records(source, fields, units, given, **spelling)

    table, values = records.table, {}
    for name in GIVEN[:-1]:
        found = _CONDITIONS.get(name, name)
        known = found in records.headings
        values[name] = (
            table[found].to_numpy(float, copy=True) if known else np.full(len(table), np.nan)
        )
    defaults: dict[str, Any] = {**conditions, **_SILICON, "ideality": _IDEALITY}
    if "technology" in records.headings:
        names = table["technology"].astype("string").fillna("").str.lower()
        named = [names.str.contains(pattern).to_numpy(bool) for pattern in _IDEALITIES]
        defaults["ideality"] = np.select(named, np.array([*_IDEALITIES.values()]), _IDEALITY)
    ohms = values["v_oc"] / values["i_sc"]
    defaults |= {name: factor * ohms for name, factor in _SLOPES.items()}

    lacks = {name: np.isnan(column) & method.uses(name) for name, column in values.items()}
    if method.uses("resistance_shunt"):  # the slope only stands in for it
        lacks["resistance_sc"] &= lacks["resistance_shunt"]
    for name, default in defaults.items():
        values[name] = np.where(np.isnan(values[name]), default, values[name])
    values["resistance_shunt"] = np.where(
        np.isnan(values["resistance_shunt"]), values["resistance_sc"], values["resistance_shunt"]
    )
    assumed = {
        "ideality_assumed": lacks["ideality"],
        "slopes_assumed": lacks["resistance_oc"] | lacks["resistance_sc"],
    }
    return Datasheets(records, values, assumed)


def missing_inputs(sheets: Datasheets, method: Method) -> list[str]:
    """What `method` needs and no row has."""
    return [name for name in needed(method) if np.isnan(sheets.values[name]).all()]


def needed(method: Method) -> list[str]:
    """The method's needs among the columns. A cell count or a coefficient needs a temperature."""
    names = [name for name in method.needs if name != "curve"]
    return names + ["temperature"] * bool(names)


def other_columns(sheets: Datasheets) -> pd.DataFrame:
    """The input, without what the result repeats under the same meaning."""
    repeated = {"cells_in_series", *COEFFICIENTS, *_CONDITIONS.values(), *_SILICON}
    return sheets.records.table.drop(columns=[*repeated & sheets.records.headings.keys()])
