"""The vector that a joint fit solves for: the reference circuit, then the law's coefficients.

The circuit is held as ln photocurrent, series resistance and shunt conductance; then, for each
diode, the voltage at which it passes the module's Isc, and ln nNsVth. Unlike the saturation
current, that voltage hardly depends on the ideality.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from pvjax.calibration.blocks import in_blocks
from pvjax.calibration.columns import stem, suffixes, thermal_voltage, to_columns
from pvjax.calibration.features import pack
from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.constants import ZERO_CELSIUS
from pvjax.laws.catalogue import LAWS
from pvjax.laws.law import Conditions, Law
from pvjax.runtime.compiled import compiled

VOC_OVER_NNSVTH = 22.0  # about so in silicon and in thin films alike
_SHARE_AT_VOC = (1.0, 0.1, 0.02)  # of the current, through each diode, to start with


@dataclass(frozen=True)
class Device:
    """The size of a module at the reference conditions."""

    amperes: float
    volts: float
    cells: int | None
    irradiance_ref: float = 1000.0
    temperature_ref: float = 25.0

    def conditions(self, irradiance: Any, temperature: Any) -> Conditions:
        kelvin, kelvin_ref = temperature + ZERO_CELSIUS, self.temperature_ref + ZERO_CELSIUS
        fields: Any = (irradiance, kelvin, self.irradiance_ref, kelvin_ref, self.cells or np.nan)
        return Conditions(*fields)


@dataclass(frozen=True)
class Unknowns:
    """Each unknown has bounds, and a weak prior that steers it only where the data do not."""

    law: Law
    diodes: int
    device: Device
    names: tuple[str, ...]
    centre: NDArray
    spread: NDArray
    low: NDArray
    high: NDArray
    held: Mapping[str, str]  # at the centre, and why

    @classmethod
    def of(cls, law: Law, diodes: int, device: Device) -> Self:
        amperes, volts = device.amperes, device.volts
        ohms = volts / amperes
        rows: list[tuple] = [
            ("photocurrent", np.log(amperes), 1.0, -np.inf, np.inf),
            ("resistance_series", 0.05 * ohms, 0.15 * ohms, 0.0, 2 * ohms),
            ("resistance_shunt", 0.01 / ohms, 0.15 / ohms, 0.0, 2 / ohms),
        ]
        first, ideal = (
            volts / VOC_OVER_NNSVTH,
            thermal_voltage(device.cells, device.temperature_ref),
        )
        if diodes > 1 and 0.6 < ideal / first < 1.4:
            first = ideal
        for k, suffix in enumerate(suffixes(diodes)):
            thermal = (k + 1) * first
            knee, middle = volts - thermal * np.log(_SHARE_AT_VOC[k]), np.log(thermal)
            rows += [
                (f"saturation_current{suffix}", knee, 0.3 * volts, 0.1 * volts, 5 * volts),
                (f"nNsVth{suffix}", middle, 0.4 / diodes, middle - 1.4, middle + 2),
            ]
        for c in law.coefficients:
            scale = c.scale(amperes, volts)
            rows.append((c.name, *(scale * x for x in (c.typical, c.spread or 1, c.low, c.high))))
        names, *numbers = zip(*rows, strict=True)
        constants = {c.name: "a constant of the law" for c in law.coefficients if not c.spread}
        centre, spread, low, high = map(np.array, numbers)
        return cls(law, diodes, device, names, centre, spread, low, high, constants)

    @property
    def circuit_size(self) -> int:
        return 3 + 2 * self.diodes

    @property
    def free(self) -> NDArray:
        return np.array([name not in self.held for name in self.names])

    def holding(self, reasons: Mapping[str, str]) -> Self:
        """With more held. An earlier reason stands."""
        return replace(self, held={**reasons, **self.held})

    def centred_on(self, values: Mapping[str, float]) -> Self:
        """With the prior at these values, which are in their columns' units."""
        centre = self.centre.copy()
        for k, name in reversed(list(enumerate(self.names))):
            if name not in values:
                continue
            value = values[name]
            if stem(name) == "saturation_current":
                value = np.exp(centre[k + 1]) * np.log(self.device.amperes / max(value, 1e-250))
            elif stem(name) in ("photocurrent", "nNsVth"):
                value = np.log(value)
            centre[k] = 1 / value if name == "resistance_shunt" else value
        low, high = np.minimum(self.low, centre), np.maximum(self.high, centre)
        return replace(self, centre=centre, low=low, high=high)

    def values(self, x: NDArray) -> dict[str, Any]:
        """By name, in the columns' units, for one vector or for rows of them."""
        size = self.circuit_size
        reference = to_columns(_reference(x.T[:size], self.device.amperes, np))
        return reference | dict(zip(self.names[size:], x.T[size:], strict=True))

    def translate(
        self, x: NDArray, irradiance: NDArray, temperature: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The packed circuit for each row of `x` at its conditions, and its derivatives by `x`."""
        at = self.device.conditions(irradiance, temperature)
        return in_blocks(_translate, x, self.device.amperes, at, law=self.law.name)


def _reference(x: Any, amperes: Any, xp: Any) -> ParallelDiodes:
    slopes = xp.exp(-x[4::2])
    saturations = amperes * xp.exp(-x[3::2] * slopes)
    return ParallelDiodes(xp.exp(x[0]), x[1], x[2], tuple(map(Diode, saturations, slopes)))


@compiled
def _translate(x: Array, amperes: Array, at: Conditions, *, law: str) -> tuple[Array, Array]:
    names = [c.name for c in LAWS[law].coefficients]

    def one(x: Array, amperes: Array, at: Conditions) -> tuple[Array, Array]:
        coefficients = dict(zip(names, x[-len(names) :], strict=True))
        packed = pack(
            LAWS[law].translate(_reference(x[: -len(names)], amperes, jnp), coefficients, at)
        )
        return packed, packed

    return jax.vmap(jax.jacfwd(one, has_aux=True))(x, amperes, at)[::-1]
