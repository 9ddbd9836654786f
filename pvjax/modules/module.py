"""`pvjax.Module`: a reference circuit and a law."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from pvjax.calibration.columns import circuit_names, count_diodes, idealities, to_network
from pvjax.calibration.conditions import PLAUSIBLE_CELSIUS, number
from pvjax.calibration.record import Calibration, temperature_taken
from pvjax.calibration.unknowns import Device
from pvjax.calibration.values import completed, needs_cells, rough_size
from pvjax.circuits.circuit import Circuit
from pvjax.curves import Curves
from pvjax.errors import InputError, look_up
from pvjax.io.sources import home_expanded
from pvjax.laws.catalogue import LAWS
from pvjax.modules import prediction, pvlib_io as exchange, storage, substitute
from pvjax.runtime.scope import one_job
from pvjax.schema.columns import units_of

_MOST_POINTS = 2**28


@dataclass(frozen=True)
class Module:
    """One model of a module for all conditions, from `calibrate`, `load` or a single circuit.

    Attributes:
        law: The name of the law that moves the circuit to other conditions.
        values: The circuit at the reference conditions, by the columns of a table of fits, and the
            law's coefficients. Coefficients that are left out get typical values.
        cells_in_series: Needed by the laws `pvsyst`, `li` and `li_uncorrected`.
        irradiance_ref: [W/m2].
        temperature_ref: [degrees C].
        calibration: What was used, set aside and held, and how large the errors are.
    """

    law: str
    values: dict[str, float]
    cells_in_series: int | None = None
    irradiance_ref: float = 1000.0
    temperature_ref: float = 25.0
    _: KW_ONLY
    calibration: Calibration = field(default_factory=Calibration, repr=False)

    def __post_init__(self) -> None:
        law, cells = look_up("law", self.law, LAWS), self.cells_in_series
        if cells is None and law.needs_cells:
            raise needs_cells(f"The law {law.name}")
        if cells is not None and number("cells_in_series", cells, 1) % 1:
            raise InputError(f"cells_in_series must be a whole number, not {cells}.")
        checked = {
            "values": completed(law, self.values),
            "cells_in_series": cells and int(cells),
            "irradiance_ref": number("irradiance_ref", self.irradiance_ref, prediction.DARK),
            "temperature_ref": number("temperature_ref", self.temperature_ref, *PLAUSIBLE_CELSIUS),
        }
        vars(self).update(checked)

    @classmethod
    def from_fit(cls, fit: Any, law: str | None = None, **given: float) -> Self:
        """A module from one row of `pvjax.fit` or `pvjax.fit_datasheet`.

        The row's irradiance and temperature become the reference conditions.

        Args:
            fit: The row, or a table of one row. Its columns also supply coefficients.
            law: By default `cec` for a row with `Adjust`, and otherwise `desoto`.
            **given: Coefficients such as `alpha_sc` [A/K], or values in place of the row's.
                Coefficients that neither gives are typical of silicon, and noted as held.
        """
        if isinstance(fit, pd.DataFrame):
            if len(fit) != 1:
                raise InputError(f"Give one row, not {len(fit):,}; pvjax.calibrate takes many.")
            fit = fit.iloc[0]
        row = {name: x for name, x in dict(fit).items() if np.ndim(x) == 0 and not pd.isna(x)}
        if row.get("status") == "invalid":
            raise InputError(f"That row has no circuit: {row.get('message', 'it is invalid')}.")
        law = law or ("cec" if "Adjust" in row else "desoto")
        coefficients = [c.name for c in look_up("law", law, LAWS).coefficients]
        facts = ("cells_in_series", "irradiance", "temperature")
        stated: list[Any] = [given.pop(name, row.get(name)) for name in facts]
        cells, *at = stated
        for name, value in zip(facts[1:], at, strict=True):
            if value is None:
                raise InputError(f"The row has no {name}. State it with {name}=.")
        circuit = circuit_names(count_diodes(row))
        for name in sorted(row):
            if name.endswith("_stderr") and name[:-7] not in circuit and "ideality" not in name:
                raise InputError(f"The laws are for diodes in parallel, and know no {name[:-7]}.")
        values = {name: row[name] for name in (*circuit, *coefficients) if name in row} | given
        held = {
            name: "at a typical value: not given" for name in coefficients if name not in values
        }
        device = str(row["device_id"]) if "device_id" in row else None
        return cls(law, values, cells, *at, calibration=Calibration(device_id=device, held=held))

    @classmethod
    def from_pvlib(cls, parameters: Mapping[str, Any]) -> Self:
        """A module from the arguments of `calcparams_desoto`, `_cec` or `_pvsyst`."""
        return cls(*exchange.from_pvlib(dict(parameters)))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The module that `save` or `pvjax calibrate` wrote."""
        try:
            stored = storage.load(home_expanded(path))
            try:
                module = cls(**stored)
            except InputError as error:
                raise storage.damaged(str(error)) from None
            if missing := [name for name in module.values if name not in stored["values"]]:
                raise storage.damaged(f"it lacks {', '.join(missing)}")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return module

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. The file appears whole or not at all."""
        storage.save(self, path)

    @property
    def parameters(self) -> pd.DataFrame:
        """By name: `value`, `stderr`, `unit`, and `held`, which says why one was not fitted."""
        values = pd.Series(self.values)
        ideal = idealities(self.values, self.cells_in_series, self.temperature_ref)
        size = len(circuit_names(count_diodes(self.values)))
        values = pd.concat([values.iloc[:size], pd.Series(ideal).dropna(), values.iloc[size:]])
        units = units_of(values.index) | {c.name: c.unit for c in LAWS[self.law].coefficients}
        held = self.calibration.held
        held = held | {n: held.get(n.replace("ideality", "nNsVth"), "") for n in ideal}
        return pd.DataFrame(
            {
                "value": values,
                "stderr": [self.calibration.stderr.get(name, np.nan) for name in values.index],
                "unit": [units[name] for name in values.index],
                "held": [held.get(name, "") for name in values.index],
            }
        ).rename_axis("name")

    @one_job()
    def predict(self, irradiance: Any, temperature: Any) -> pd.DataFrame:
        """The circuit and its key points at each irradiance [W/m2] and temperature [degrees C].

        They broadcast, and a Series lends its index. The column `flags` says `dark` where the key
        points are zero, `outside_range` beyond the conditions of the calibration, and
        `invalid_conditions` where a condition is missing or absurd and the numbers are null.
        """
        light, heat, index = prediction.broadcast(irradiance, temperature)
        record = self.calibration
        table = prediction.predict(self.law, self.values, self._device, record, light, heat)
        table.attrs["pvjax"] = {
            "kind": "predictions",
            "units": units_of(table),
            "settings": {"law": self.law, "values": dict(self.values)},
            "temperature_kind": temperature_taken(record),
            "irradiance_kind": record.irradiance_kind,
        }
        return table if index is None else table.set_axis(index)

    @one_job()
    def curves(self, irradiance: Any, temperature: Any, points: int = 100) -> Curves:
        """Whole curves at these conditions, each of `points` even steps from 0 V to Voc."""
        table = self.predict(irradiance, temperature)
        count = int(number("points", points, 2, _MOST_POINTS // max(len(table), 1)))
        voltage = table["v_oc"].to_numpy()[:, None] * np.linspace(0, 1, count)
        dark = (table["v_oc"] == 0).to_numpy()[:, None]
        return Curves.from_arrays(
            voltage,
            np.where(dark, 0, prediction.currents(voltage, table)),
            source="predicted",
            device_id=self.calibration.device_id,
            timestamp=table.index if isinstance(table.index, pd.DatetimeIndex) else None,
            irradiance=table["irradiance"],
            temperature=table["temperature"],
            cells_in_series=self.cells_in_series,
        )

    def circuit(self, irradiance: ArrayLike, temperature: ArrayLike) -> Circuit:
        """The `Circuit` at these conditions. Works under `jit`, `vmap` and `grad`."""
        light, heat = (
            1.0 * x for x in jnp.broadcast_arrays(*map(jnp.asarray, (irradiance, temperature)))
        )
        values = {name: jnp.full_like(light, value) for name, value in self.values.items()}
        at = self._device.conditions(jnp.maximum(light, prediction.DARK), heat)
        found = LAWS[self.law].translate(to_network(values), values, at)
        saturations = tuple(diode.saturation for diode in found.diodes)
        thermals = tuple(1 / diode.inv_nNsVth for diode in found.diodes)
        one = len(thermals) == 1
        return Circuit(
            jnp.where(light < prediction.DARK, 0, found.photocurrent),
            saturations[0] if one else saturations,
            found.r_series,
            1 / found.g_shunt,
            thermals[0] if one else thermals,
        )

    @one_job()
    def to_pvlib(self, law: str | None = None) -> dict[str, float]:
        """Keyword arguments of pvlib's `calcparams_<law>`, and a `PVSystem`'s `module_parameters`.

        Exact for a one-diode module under its own law. Any other is replaced by the nearest one
        that pvlib has, with a warning that states the difference.

        Args:
            law: `desoto`, `cec` or `pvsyst`. By default the module's own, or else the nearest.
        """
        if law is not None:
            look_up("law of pvlib", law, dict.fromkeys(exchange.PVLIB_LAWS))
        own = self.law in exchange.PVLIB_LAWS and count_diodes(self.values) == 1
        if own and law in (None, self.law):
            return exchange.to_pvlib(self.law, self.values, self._device)
        predicted = self.predict(*substitute.grid(self.calibration))
        laws = [law] if law else ["desoto", "pvsyst"]
        law, values, error = substitute.nearest(predicted, laws, self.cells_in_series)
        warnings.warn(
            f"These are the arguments of calcparams_{law} nearest to this {self.law} module; Pmp "
            f"differs by {error:.2f}% RMS. Calibrate with law={law!r} to export exactly.",
            stacklevel=3,
        )
        return Module(law, values, self.cells_in_series).to_pvlib()

    @property
    def _device(self) -> Device:
        size = rough_size(self.values)
        return Device(*size, self.cells_in_series, self.irradiance_ref, self.temperature_ref)


def as_module(given: Any) -> Module:
    if isinstance(given, str | os.PathLike):
        return Module.load(given)
    if not isinstance(given, Module):
        raise InputError(f"module must be a Module or its file, not {type(given).__name__}.")
    return given


def check_cells(module: Module, cells: int | None) -> None:
    if cells and module.cells_in_series not in (None, cells):
        raise InputError(
            f"The module has {module.cells_in_series} cells in series and the input {cells}, so "
            "they are different devices. Give the module that was calibrated for this one."
        )
