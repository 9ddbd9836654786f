"""Circuits as users see them: parameters by name, in physical units."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import jax
from jax.typing import ArrayLike

from pvjax.schema.columns import diode_suffixes

if TYPE_CHECKING:
    from pvjax.circuits.model import Model

# Attributes with which `Device` was released, and what its solver calls them.
_FROM_SOLVER = {"series": "r_series", "thermal": "least_nNsVth"}
_FROM_SOLVER |= {name: name for name in ("output", "tangent", "zeros")}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Circuit:
    """Diodes in parallel, in pvlib's names and units. It is a pytree whose fields broadcast.

        I = photocurrent - sum(saturation_current * (exp(Vd / nNsVth) - 1)) - Vd / resistance_shunt

    where `Vd = V + I * resistance_series` is the junction voltage.

    Attributes:
        photocurrent: The current that the light generates [A].
        saturation_current: The diode's reverse saturation current [A]; a tuple for several diodes.
        resistance_series: The series resistance [ohm]. It may be 0.
        resistance_shunt: The shunt resistance [ohm]; `inf` for no shunt.
        nNsVth: The ideality, times the cells in series, times the thermal voltage [V]; a tuple for
            several diodes.

    Examples:
        >>> one_diode = pvjax.Circuit(5.0, 1e-9, 0.3, 200.0, 1.0)
        >>> two_diodes = pvjax.Circuit(5.0, (1e-9, 1e-5), 0.3, 200.0, (1.0, 2.0))
        >>> two_diodes.nNsVth
        (1.0, 2.0)

    References:
        De Soto, Klein and Beckman 2006, doi:10.1016/j.solener.2005.06.010, Eq. 1.
    """

    photocurrent: ArrayLike
    saturation_current: ArrayLike | tuple[ArrayLike, ...]
    resistance_series: ArrayLike
    resistance_shunt: ArrayLike
    nNsVth: ArrayLike | tuple[ArrayLike, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Device:
    """Any other circuit, as `pvjax.make_circuit` returns it. Its parameters are attributes.

    Attributes:
        model: The `Model` that the parameters belong to.
        values: The parameters by column name, in the columns' units.
        interval: The time [s] from the point before to each point of a sweep. It is infinite where
            the device starts from rest. Without it, the circuit is in its steady state.

    Examples:
        >>> values = {"photocurrent": 5.0, "saturation_current": 1e-9, "nNsVth": 1.0}
        >>> values |= {"resistance_series": 0.3, "resistance_shunt": 200.0, "capacitance": 1e-3}
        >>> pvjax.make_circuit("capacitive", values).capacitance
        0.001
    """

    model: "Model" = field(metadata={"static": True})
    values: dict[str, Any]
    interval: Any = None

    def __getattr__(self, name: str) -> Any:
        if name in vars(self).get("values", ()):
            return self.values[name]
        if name in _FROM_SOLVER and type(self) is Device:
            return getattr(self.model.make_solver(self.values, self.interval), _FROM_SOLVER[name])
        raise AttributeError(f"The circuit has no parameter {name!r}")


def columns_of(circuit: Circuit | Device) -> dict[str, Any]:
    """The circuit's parameters by column name. This is the inverse of `make_circuit`."""
    if isinstance(circuit, Device):
        return circuit.values
    columns = {}
    for name, value in vars(circuit).items():
        parts = per_diode(value)
        for suffix, part in zip(diode_suffixes(len(parts)), parts, strict=True):
            columns[name + suffix] = part
    return columns


def per_diode(value: Any) -> tuple[ArrayLike, ...]:
    return value if isinstance(value, tuple) else (value,)
