"""The circuit that a law takes, diodes in parallel, as named columns; and a module's scale."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np

from pvjax.circuits.circuit import columns_of
from pvjax.circuits.model import Model, side_by_side
from pvjax.circuits.registry import MODELS, PARALLEL
from pvjax.circuits.solvers.parallel import ParallelDiodes
from pvjax.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvjax.laws.law import Conditions

MODULE_MODELS = {name: MODELS[name] for name in PARALLEL}
WITH_DIODES = {model.diodes: model for model in MODULE_MODELS.values() if not model.absent}
TYPICAL_VOC_OVER_NNSVTH = 22.0  # empirical: about so in silicon and in thin films alike


class ModuleScale(NamedTuple):
    """Roughly a module's Isc [A] and Voc [V], at the reference conditions [W/m2, degrees C]."""

    i_scale: float
    v_scale: float
    cells: int | None
    irradiance_ref: float = 1000.0
    temperature_ref: float = 25.0

    def conditions(self, irradiance: Any, temperature: Any) -> Conditions:
        kelvin, kelvin_ref = temperature + ZERO_CELSIUS, self.temperature_ref + ZERO_CELSIUS
        fields: Any = (irradiance, kelvin, self.irradiance_ref, kelvin_ref, self.cells or np.nan)
        return Conditions(*fields)


def model_in(columns: Container[str]) -> Model:
    """`sdm`, `ddm` or `tdm`: the one that has as many diodes as these columns."""
    return WITH_DIODES[max(1, sum(f"nNsVth_{k}" in columns for k in WITH_DIODES))]


def circuit_in(columns: Mapping[str, Any]) -> ParallelDiodes:
    return side_by_side(columns, model_in(columns).suffixes)


def as_columns(circuit: ParallelDiodes) -> dict[str, Any]:
    with np.errstate(divide="ignore"):  # no shunt is an infinite resistance
        return columns_of(circuit.physical())


def ns_vth(cells: int | None, celsius: Any) -> Any:
    """nNsVth at an ideality of 1 [V]; NaN without the cell count."""
    return (cells or np.nan) * VOLTS_PER_KELVIN * (celsius + ZERO_CELSIUS)


def idealities(columns: Mapping[str, Any], cells: int | None, celsius: Any) -> dict[str, Any]:
    suffixes = model_in(columns).suffixes
    return {f"ideality{s}": columns[f"nNsVth{s}"] / ns_vth(cells, celsius) for s in suffixes}
