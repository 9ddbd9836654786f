"""The name, unit and label of each column of a result table.

A table's metadata, the plots and the report all take units and labels from here. A model's further
parameters bring their own units, in their `Parameter`.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

KEY = ["source", "curve_id"]  # unique together
IDENTITY = ("source", "curve_id", "device_id")
CONDITIONS = ("timestamp", "irradiance", "temperature", "cells_in_series")
STANDARD = [*IDENTITY, *CONDITIONS]  # the first columns of a table of curves or of fits
KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor")


class ColumnSpec(NamedTuple):
    """`unit` is `1` for a pure number. Without a `label`, plots make one from the name."""

    unit: str
    label: str = ""


FIT_COLUMNS = {
    "irradiance": ColumnSpec("W/m2"),
    "temperature": ColumnSpec("degC"),
    "photocurrent": ColumnSpec("A"),
    "saturation_current": ColumnSpec("A"),
    "resistance_series": ColumnSpec("ohm", "Series resistance"),
    "resistance_shunt": ColumnSpec("ohm", "Shunt resistance"),
    "nNsVth": ColumnSpec("V"),
    "ideality": ColumnSpec("1"),
    "i_sc": ColumnSpec("A", "Isc"),
    "v_oc": ColumnSpec("V", "Voc"),
    "i_mp": ColumnSpec("A", "Imp"),
    "v_mp": ColumnSpec("V", "Vmp"),
    "p_mp": ColumnSpec("W", "Pmp"),
    "fill_factor": ColumnSpec("1"),
    "rmse": ColumnSpec("A", "RMSE"),
    "mae": ColumnSpec("A", "MAE"),
    "max_error": ColumnSpec("A", "Largest error"),
}
# pvlib's names for the parameters of one diode at the reference conditions.
PVLIB_NAMES = {
    "I_L_ref": "photocurrent",
    "I_o_ref": "saturation_current",
    "R_s": "resistance_series",
    "R_sh_ref": "resistance_shunt",
    "a_ref": "nNsVth",
}
# In a table of fits, a column with one of these further names is the user's, in unknown units.
DATASHEET_COLUMNS = {
    **FIT_COLUMNS,
    **{theirs: FIT_COLUMNS[ours] for theirs, ours in PVLIB_NAMES.items()},
    "resistance_oc": ColumnSpec("ohm"),
    "resistance_sc": ColumnSpec("ohm"),
    "alpha_sc": ColumnSpec("A/K"),
    "beta_voc": ColumnSpec("V/K"),
    "gamma_pmp": ColumnSpec("%/K"),
    "Adjust": ColumnSpec("%"),
    "EgRef": ColumnSpec("eV"),
    "dEgdT": ColumnSpec("1/K"),
    "key_point_error": ColumnSpec("1"),
    "beta_voc_error": ColumnSpec("1"),
    "gamma_pmp_error": ColumnSpec("1"),
}


def diode_suffixes(diodes: int) -> tuple[str, ...]:
    """What tells the diodes' columns apart: nothing for one diode, else `_1`, `_2` and so on."""
    return ("",) if diodes == 1 else tuple(f"_{k + 1}" for k in range(diodes))


def circuit_columns(suffixes: Sequence[str]) -> list[str]:
    """A circuit's parameters, in the order that `pvlib.pvsystem.singlediode` takes them."""
    saturations = [f"saturation_current{suffix}" for suffix in suffixes]
    voltages = [f"nNsVth{suffix}" for suffix in suffixes]
    return ["photocurrent", *saturations, "resistance_series", "resistance_shunt", *voltages]


def quantity_of(column: str) -> str:
    """The name without its diode's number, `_stderr` or `_estimated`."""
    return re.sub(r"(_\d)*(_stderr|_estimated)?$", "", column, count=1)


def units_of(
    columns: Iterable[str], known: Mapping[str, ColumnSpec] = FIT_COLUMNS, /, **others: str
) -> dict[str, str]:
    """The unit of each column that has one. `others` are units that differ from table to table."""
    by_name = {name: column.unit for name, column in known.items()} | others
    units = {}
    for name in map(str, columns):
        if unit := by_name.get(name.removesuffix("_stderr")) or by_name.get(quantity_of(name)):
            units[name] = unit
    return units
