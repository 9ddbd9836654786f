"""Circuits as named columns, and back."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS

KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp", "fill_factor")
DIODES = {"ideal": 1, "series": 1, "sdm": 1, "ddm": 2, "tdm": 3}
ABSENT = {
    "ideal": {"resistance_series": 0.0, "resistance_shunt": np.inf},
    "series": {"resistance_shunt": np.inf},
}


def suffixes(diodes: int) -> list[str]:
    return [""] if diodes == 1 else [f"_{k + 1}" for k in range(diodes)]


def circuit_names(diodes: int) -> list[str]:
    """In the order that `pvlib.pvsystem.singlediode` takes them."""
    saturations = [f"saturation_current{suffix}" for suffix in suffixes(diodes)]
    thermals = [f"nNsVth{suffix}" for suffix in suffixes(diodes)]
    return ["photocurrent", *saturations, "resistance_series", "resistance_shunt", *thermals]


def count_diodes(names: Container[str]) -> int:
    return max(1, sum(f"nNsVth_{k}" in names for k in (1, 2, 3)))


def stem(name: str) -> str:
    """A column's name without its diode's number."""
    return name.removesuffix("_stderr").rstrip("123").rstrip("_")


def to_network(columns: Mapping[str, Any]) -> ParallelDiodes:
    diodes = tuple(
        Diode(columns[f"saturation_current{suffix}"], 1 / columns[f"nNsVth{suffix}"])
        for suffix in suffixes(count_diodes(columns))
    )
    conductance = 1 / columns["resistance_shunt"]
    return ParallelDiodes(
        columns["photocurrent"], columns["resistance_series"], conductance, diodes
    )


def to_columns(network: ParallelDiodes) -> dict[str, Any]:
    with np.errstate(divide="ignore"):
        values = [
            network.photocurrent,
            *(diode.saturation for diode in network.diodes),
            network.r_series,
            1 / network.g_shunt,
            *(1 / diode.inv_nNsVth for diode in network.diodes),
        ]
    return dict(zip(circuit_names(len(network.diodes)), values, strict=True))


def thermal_voltage(cells: int | None, celsius: Any) -> Any:
    """nNsVth at an ideality of 1; NaN without the cell count."""
    return (cells or np.nan) * VOLTS_PER_KELVIN * (celsius + ZERO_CELSIUS)


def idealities(columns: Mapping[str, Any], cells: int | None, celsius: Any) -> dict[str, Any]:
    thermal = thermal_voltage(cells, celsius)
    return {
        f"ideality{s}": columns[f"nNsVth{s}"] / thermal for s in suffixes(count_diodes(columns))
    }
