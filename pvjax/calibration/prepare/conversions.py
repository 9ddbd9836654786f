"""Convert the irradiance and the temperature of each row, when that is asked for."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from pvjax.calibration.prepare.measurements import Measurements
from pvjax.errors import InputError
from pvjax.io.text import option
from pvjax.modules.checks import number
from pvjax.modules.record import Calibration, kinds_taken
from pvjax.schema.tables import Provenance

_PLAUSIBLE_DERATE = (0.05, 1.2)  # empirical; a column outside this is in percent, or no derate


@dataclass(frozen=True)
class Conversions:
    back_to_cell: float | None = None  # K at 1000 W/m2
    soiling: bool = False

    def __post_init__(self) -> None:
        if self.back_to_cell is not None:
            number("back_to_cell", self.back_to_cell, 0, 30)

    def apply(self, given: Measurements) -> pd.DataFrame:
        """The table with converted `irradiance` and `temperature`."""
        table = given.table
        if table.empty:
            raise InputError(f"There are no {given.noun}.")
        for name in ("irradiance", "temperature"):
            if table[name].isna().all():
                raise InputError(
                    f"None of the {given.noun} has its {name}, which a model for all conditions "
                    f"needs. Add a column `{name}`, or state one value for all with --{name} "
                    f"({name}= of pvjax.read in Python)."
                )
        if self.back_to_cell is not None:
            if given.provenance.temperature == "cell":
                raise InputError(
                    f"The temperature is the cell's already. Leave out {option('back_to_cell')}."
                )
            # King, Boyson and Kratochvil 2004, as pvlib's `sapm_cell_from_module` has it.
            rise = self.back_to_cell * table["irradiance"].clip(0).fillna(0) / 1000
            table = table.assign(temperature=table["temperature"] + rise)
        if self.soiling:
            table = table.assign(irradiance=table["irradiance"] * _derate(table))
        return table

    def converted(self, given: Provenance) -> Provenance:
        return given if self.back_to_cell is None else replace(given, temperature="cell")

    def check_kinds(self, record: Calibration, given: Provenance) -> None:
        """Warn if an input, once converted, is not of the kinds that a module takes."""
        for name in ("temperature", "irradiance"):
            taken, kind = getattr(kinds_taken(record), name), getattr(self.converted(given), name)
            if "unknown" not in (taken, kind) and taken != kind:
                warnings.warn(
                    f"The module takes the {taken} {name}, and the input gives the {kind} {name}. "
                    "It is used as it is.",
                    stacklevel=2,
                )

    def or_those_of(self, record: Calibration, given: Provenance) -> Self:
        """These, or else those of a calibration, for more curves of the same module."""
        conversions = replace(self, soiling=self.soiling or record.soiling)
        if self.back_to_cell is None and given.temperature != "cell":
            conversions = replace(conversions, back_to_cell=record.back_to_cell)
        conversions.check_kinds(record, given)
        return conversions


def derate_columns(table: pd.DataFrame) -> list[str]:
    return list(table.columns[table.columns.str.contains("soiling.?derate", case=False)])


def _derate(table: pd.DataFrame) -> pd.Series:
    for name in derate_columns(table):
        derate = pd.to_numeric(table[name], errors="coerce").astype(float)
        if (usable := derate.between(*_PLAUSIBLE_DERATE)).any():
            return derate.where(usable)
    raise InputError(
        "No column `soiling_derate` holds the share of the light that passes the dirt (1 for a "
        f"clean module). Add one, or leave out {option('soiling')}."
    )
