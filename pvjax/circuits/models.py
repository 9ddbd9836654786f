"""The circuits that can be fitted, and the parameters that each declares."""

import math
from dataclasses import dataclass
from typing import NamedTuple


class Parameter(NamedTuple):
    """One unknown. The engine holds it as `(value / (V**volts * I**amperes)) ** power`.

    V and I are the curve's own scales, near Voc and Isc, so `low` and `high`, the default bounds
    of the held value, suit a cell and a string alike.
    """

    name: str
    volts: int
    amperes: int
    power: int
    low: float
    high: float


_SHARED = (
    Parameter("photocurrent", 0, 1, 1, 0.0, 100.0),
    Parameter("resistance_series", 1, -1, 1, 0.0, 10.0),
    Parameter("resistance_shunt", 1, -1, -1, 0.0, 100.0),
)
_EACH_DIODE = (
    Parameter("saturation_current", 0, 1, 1, 0.0, math.inf),
    Parameter("nNsVth", 1, 0, -1, 0.5, 250.0),
)

# Places in a vector of parameters. Each diode adds a saturation current and a slope.
SOURCE, SERIES, SHUNT = range(3)
SATURATIONS, SLOPES = slice(3, None, 2), slice(4, None, 2)


@dataclass(frozen=True)
class Model:
    """A circuit: a number of diodes, less the parameters that it holds at a value."""

    name: str
    description: str
    diodes: int = 1
    absent: tuple[tuple[str, float], ...] = ()

    @property
    def suffixes(self) -> tuple[str, ...]:
        """What tells the diodes' columns apart."""
        return ("",) if self.diodes == 1 else tuple(f"_{k + 1}" for k in range(self.diodes))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        numbered = (p._replace(name=p.name + s) for s in self.suffixes for p in _EACH_DIODE)
        return (*_SHARED, *numbered)


_NO_SHUNT, _NO_SERIES = ("resistance_shunt", math.inf), ("resistance_series", 0.0)

# From the simplest up; each contains the one before.
MODELS = {
    model.name: model
    for model in (
        Model("ideal", "One diode, no resistances", absent=(_NO_SERIES, _NO_SHUNT)),
        Model("series", "One diode and a series resistance", absent=(_NO_SHUNT,)),
        Model("sdm", "One diode, series and shunt resistances"),
        Model("ddm", "Two diodes, series and shunt resistances", diodes=2),
        Model("tdm", "Three diodes, series and shunt resistances", diodes=3),
    )
}
