"""A model's parameters, and the vector in which the fitter holds them.

That vector is called `theta`. It is in a curve's scaled units, in which Voc and Isc are near 1:

    [photocurrent, r_series, g_shunt, (saturation current, 1 / nNsVth) for each diode, extras]

No entry is negative: a negative parameter is entered by its size. One that has no effect when it is
infinite is entered as its reciprocal, so that "no effect" is an ordinary value with a derivative.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvjax.errors import InputError, look_up
from pvjax.schema.columns import FIT_COLUMNS, circuit_columns
from pvjax.schema.flags import Flag

PHOTOCURRENT, R_SERIES, G_SHUNT, FIRST_DIODE = range(4)  # places in theta

# The powers of volts, amperes and seconds.
_DIMENSIONS = {
    "1": (0, 0, 0),
    "V": (1, 0, 0),
    "A": (0, 1, 0),
    "s": (0, 0, 1),
    "W": (1, 1, 0),
    "ohm": (1, -1, 0),
    "S": (-1, 1, 0),
    "F": (-1, 1, 1),
}


@dataclass(frozen=True)
class Parameter:
    """One unknown of a `Model`, and a column of its table of fits.

    Numbers here are in the curve's own units, in which Voc and Isc are near 1, so that they suit
    a cell and a string alike.

    Attributes:
        name: The column's name.
        unit: `1`, `V`, `A`, `W`, `ohm`, `S`, `F` or `s`.
        bounds: The default bounds, both on one side of 0.
        typical: The range that a search draws from; by default `bounds`.
        reciprocal: Fit 1 / value. That suits a parameter which has no effect when it is infinite.
        unless_reversed: The value at which it is fixed on a sweep that has no reverse bias.

    Examples:
        >>> pvjax.Parameter("resistance_edge", "ohm", (0, 1000), typical=(0, 10)).bounds
        (0.0, 1000.0)
    """

    name: str
    unit: str
    bounds: tuple[float, float]
    typical: tuple[float, float] | None = field(default=None, kw_only=True)
    reciprocal: bool = field(default=False, kw_only=True)
    unless_reversed: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier()):
            raise InputError(f"A parameter's name must be a Python name, not {self.name!r}.")
        look_up("unit", self.unit, _DIMENSIONS)
        for name in ("bounds", "typical") if self.typical else ("bounds",):
            try:
                low, high = map(float, getattr(self, name))
            except (TypeError, ValueError):
                low = high = math.nan
            if not low < high or low < 0 < high:
                raise InputError(
                    f"The {name} of {self.name} must be (low, high), with low below high and both "
                    "on one side of 0."
                )
            object.__setattr__(self, name, (low, high))

    @property
    def sign(self) -> int:
        return -1 if self.bounds[0] < 0 else 1

    def scale(self, v_scale: Any, i_scale: Any, t_scale: Any) -> Any:
        """The physical size of one scaled unit, given those of voltage, current and time."""
        volts, amperes, seconds = _DIMENSIONS[self.unit]
        return v_scale**volts * i_scale**amperes * t_scale**seconds

    def to_theta(self, value: float) -> float:
        """A value as theta has it: its size, or the reciprocal of that."""
        if not self.reciprocal:
            return abs(value)
        return 1 / abs(value) if value else math.inf

    @property
    def theta_bounds(self) -> list[float]:
        return sorted(map(self.to_theta, self.bounds))

    @property
    def theta_typical(self) -> list[float]:
        return sorted(map(self.to_theta, self.typical or self.bounds))

    held, held_bounds, held_typical = to_theta, theta_bounds, theta_typical  # the released names


class Derived(NamedTuple):
    """A result that follows from a circuit's parameters, and has a column or raises a flag."""

    name: str
    unit: str = "1"
    has_stderr: bool = False
    flag: Flag | None = None  # which is raised, with the `message`, where the result is not 0
    message: str = ""


def _usual(name: str, low: float, high: float, reciprocal: bool = False) -> Parameter:
    return Parameter(name, FIT_COLUMNS[name].unit, (low, high), reciprocal=reciprocal)


# These bounds only keep the arithmetic finite. They lie far outside any working device.
SHARED = (
    _usual("photocurrent", 0, 100),
    _usual("resistance_series", 0, 10),
    _usual("resistance_shunt", 0.01, math.inf, reciprocal=True),
)
EACH_DIODE = (
    _usual("saturation_current", 0, math.inf),
    _usual("nNsVth", 1 / 250, 2, reciprocal=True),
)


class ParameterLayout:
    """Where each of a model's parameters is in theta, and which columns it fills.

    Attributes:
        names: The column of each entry of theta.
        saturations: The places of the diodes' saturation currents.
        inv_nNsVths: The places of their reciprocals of nNsVth.
        idealities: For each diode's column of nNsVth, its column of ideality.
        columns: All the columns that the parameters fill, in a table's order, with their places.
        reciprocal: For each entry, whether it is the reciprocal of its column.
        default_bounds: The lower and then the upper bounds of theta, unless the user gives others.
    """

    def __init__(self, parameters: Sequence[Parameter], suffixes: Sequence[str]) -> None:
        self.parameters, self.names = parameters, [p.name for p in parameters]
        end = FIRST_DIODE + 2 * len(suffixes)
        self.saturations = slice(FIRST_DIODE, end, 2)
        self.inv_nNsVths = slice(FIRST_DIODE + 1, end, 2)
        self.idealities = {f"nNsVth{suffix}": f"ideality{suffix}" for suffix in suffixes}
        self.columns = {name: self.names.index(name) for name in circuit_columns(suffixes)}
        self.columns |= {column: self.columns[name] for name, column in self.idealities.items()}
        self.columns |= {name: k for k, name in enumerate(self.names[end:], end)}
        self.reciprocal = np.array([p.reciprocal for p in parameters])
        self.default_bounds = np.array([p.theta_bounds for p in parameters]).T

    def scales(self, v_scale: NDArray, i_scale: NDArray, t_scale: NDArray) -> NDArray:
        """`Parameter.scale` of each parameter, one row a curve."""
        return np.stack([p.scale(v_scale, i_scale, t_scale) for p in self.parameters], axis=1)

    def invert(self, values: NDArray) -> NDArray:
        """From the parameters' sizes to theta, or back. The last axis counts parameters."""
        return np.where(self.reciprocal, 1 / values, values)
