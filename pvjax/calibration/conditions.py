"""The irradiance and temperature of each row: converted when asked, and checked."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.measurements import Measurements
from pvjax.errors import InputError
from pvjax.io.text import option
from pvjax.schema.tables import Provenance

PLAUSIBLE_CELSIUS = (-100.0, 150.0)
DEFAULT_EXCLUDE = ("stepped", "extrapolated", "dark")
# Neighbouring sweeps tell how steady the light was. Nearer ones show mostly the sensor's noise.
_NEAREST_MINUTES, _FARTHEST_MINUTES = 5, 15


def number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """`value` as a finite float from `low` to `high`, or an `InputError`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}, not {float(value):g}.")
    return float(value)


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

    def kind(self, given: Provenance) -> str:
        """Which temperature comes out."""
        return given.temperature if self.back_to_cell is None else "cell"


def derate_columns(table: pd.DataFrame) -> list[str]:
    return list(table.columns[table.columns.str.contains("soiling.?derate", case=False)])


def _derate(table: pd.DataFrame) -> pd.Series:
    for name in derate_columns(table):
        derate = pd.to_numeric(table[name], errors="coerce").astype(float)
        if (usable := derate.between(0.05, 1.2)).any():
            return derate.where(usable)
    raise InputError(
        "No column `soiling_derate` holds the share of the light that passes the dirt (1 for a "
        f"clean module). Add one, or leave out {option('soiling')}."
    )


def warn_of_other_kind(name: str, expected: str, given: str) -> None:
    if "unknown" not in (expected, given) and expected != given:
        warnings.warn(
            f"The module takes the {expected} {name}, and the input gives the {given} {name}. "
            "It is used as it is.",
            stacklevel=3,
        )


@dataclass(frozen=True)
class Filters:
    irradiance_range: Any = (None, None)
    stability: float | None = None
    exclude: Iterable[str] | str | None = DEFAULT_EXCLUDE

    def __post_init__(self) -> None:
        low, high = self.limits
        if low >= high:
            raise InputError(f"irradiance_range runs from {low:g} down to {high:g}. Swap them.")
        if self.stability is not None:
            number("stability", self.stability, 0)

    @property
    def limits(self) -> tuple[float, float]:
        ends: Any = (None, None) if self.irradiance_range is None else self.irradiance_range
        if np.shape(ends) != (2,):
            raise InputError(f"irradiance_range must be (low, high) in W/m2, not {ends!r}.")
        low, high = (
            end if given in (None, end) else number("irradiance_range", given)
            for given, end in zip(ends, (-np.inf, np.inf), strict=True)
        )
        return low, high

    @property
    def flags(self) -> list[str]:
        if isinstance(self.exclude, str):
            return re.findall(r"[^\s,;]+", self.exclude)
        return list(() if self.exclude is None else self.exclude)

    def objections(self, table: pd.DataFrame) -> dict[str, NDArray]:
        """Which rows to set aside for their conditions, by reason."""
        irradiance, temperature = table["irradiance"].to_numpy(), table["temperature"].to_numpy()
        (low, high), (coldest, hottest) = self.limits, PLAUSIBLE_CELSIUS
        found = {
            "no irradiance": ~np.isfinite(irradiance),
            "no temperature": np.isnan(temperature),
            "irradiance of 0 or less": irradiance <= 0,
            f"irradiance below {low:g} W/m2": irradiance < low,
            f"irradiance above {high:g} W/m2": irradiance > high,
            f"temperature outside {coldest:g} to {hottest:g} degrees C": (temperature < coldest)
            | (temperature > hottest),
        }
        if self.stability is not None:
            found["unsteady light"] = _unsteadiness(table) > self.stability * irradiance
        return found


def _unsteadiness(table: pd.DataFrame) -> NDArray:
    """The change of irradiance in the sweep where the input states it, or else in a minute."""
    change = pd.Series(np.nan, table.index)
    stated = table.columns.str.contains(r"change_in_.*_scan|irradiance_change", case=False)
    for name in table.columns[stated]:
        change = change.fillna(pd.to_numeric(table[name], errors="coerce").astype(float).abs())
    # Sweeps of one instant, such as forward and reverse, share a reading, which shows no change.
    instants = table.groupby(["device_id", "timestamp"], dropna=False)
    readings = instants["irradiance"].mean().reset_index()
    devices, rates = readings.groupby("device_id", dropna=False), []
    for direction in (1, -1):
        minutes = devices["timestamp"].diff(direction).dt.total_seconds().abs() / 60
        minutes = minutes.where(minutes <= _FARTHEST_MINUTES).clip(_NEAREST_MINUTES)
        rates.append(devices["irradiance"].diff(direction).abs() / minutes)
    by_neighbours = np.fmin(*rates).to_numpy()[instants.ngroup().to_numpy()]
    return np.where(change.isna(), by_neighbours, change)
