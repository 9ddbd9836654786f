"""The user's bounds and fixed values, by column name, as bounds of each curve's theta."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.circuits.model import Model
from pvjax.circuits.parameters import PHOTOCURRENT, Parameter, ParameterLayout
from pvjax.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvjax.errors import InputError, look_up, unknown
from pvjax.schema.flags import IDEALITIES

Interval = tuple[float | None, float | None]
NEEDS_CONDITIONS = "an ideality needs the temperature and the number of cells in series"
PHYSICAL = "physical"
# Of diffusion and of recombination, as Li et al. 2023 bound them.
_TWO_IDEALITIES = ((0.8, 1.2), (1.8, 2.2))


class ThetaBounds(NamedTuple):
    """The bounds of theta, one row a curve, and which of them the user stated."""

    low: NDArray
    high: NDArray
    stated_low: NDArray
    stated_high: NDArray

    @property
    def free(self) -> NDArray:
        return self.low < self.high

    def fixed_at(self, theta: NDArray, where: NDArray) -> "ThetaBounds":
        low, high = (np.where(where, theta, side) for side in (self.low, self.high))
        return self._replace(low=low, high=high)


def ns_vth_of(table: pd.DataFrame) -> NDArray:
    """Each curve's cells in series times kT/q [V], which is nNsVth over the ideality; or NaN."""
    kelvin = table["temperature"].to_numpy(float, na_value=np.nan) + ZERO_CELSIUS
    cells = table["cells_in_series"].to_numpy(float, na_value=np.nan)
    return np.where((kelvin > 0) & (kelvin < np.inf), cells * VOLTS_PER_KELVIN * kelvin, np.nan)


@dataclass(frozen=True)
class UserBounds:
    """The intervals that the user and the model set, in each column's units, without sign."""

    model: Model
    intervals: Mapping[str, Interval]

    @classmethod
    def parse(
        cls, model: Model, bounds: Mapping | str | None, fixed: Mapping | None
    ) -> "UserBounds":
        if isinstance(bounds, str) and isinstance(fixed, Mapping | None):
            bounds = look_up("bounds", bounds, {PHYSICAL: _physical})(model, fixed or {})
        for option, given in (("bounds", bounds), ("fixed", fixed)):
            if not isinstance(given, Mapping | None):
                raise InputError(f"{option} must be a dict by column name, not {given!r}.")
        bounds, fixed = dict(bounds or {}), fixed or {}  # type: ignore[arg-type]
        idealities = model.parameter_layout.idealities
        names = {p.name: p for p in model.parameters}
        names |= {ideality: names[name] for name, ideality in idealities.items()}
        for name in (*bounds, *fixed):
            if name not in names:
                raise unknown(f"parameter of {model.name}", name, names)
            if name in bounds and name in fixed:
                raise InputError(f"{name} is both bounded and fixed. Keep one of the two.")
        intervals = {name: _interval(name, names[name], pair) for name, pair in bounds.items()}
        intervals |= {name: _interval(name, names[name], (x, x), True) for name, x in fixed.items()}

        for name, ideality in idealities.items():
            if name in intervals and ideality in intervals:
                raise InputError(f"{name} and {ideality} are one parameter. Limit one.")
        for name, value in model.absent:
            low, high = intervals.get(name, (None, None))
            if value < (low or 0) or (high is not None and value > high):
                raise InputError(f"The {model.name} model holds {name} at {value:g}. Use sdm.")
            intervals[name] = (value, value)
        return cls(model, intervals)

    @cached_property
    def layout(self) -> ParameterLayout:
        return self.model.parameter_layout

    @cached_property
    def by_ideality(self) -> list[bool]:
        """For each parameter, whether it is a nNsVth that is limited through its ideality."""
        return [self.layout.idealities.get(name) in self.intervals for name in self.layout.names]

    def of(self, name: str) -> Interval:
        """The interval of a parameter, in its own units or its ideality's."""
        ideality = self.layout.idealities.get(name, name)
        return self.intervals.get(name) or self.intervals.get(ideality, (None, None))

    def free(self, dark: bool = False) -> tuple[int, ...]:
        """The places of the parameters that are not fixed."""
        limits = map(self.of, self.layout.names)
        free = [k for k, (low, high) in enumerate(limits) if high is None or (low or 0) != high]
        return tuple(k for k in free if not (k == PHOTOCURRENT and self._unlit(dark)))

    def _unlit(self, dark: Any) -> Any:
        return dark & ("photocurrent" not in self.intervals)

    @cached_property
    def bounded_saturations(self) -> tuple[bool, ...]:
        return tuple(name in self.intervals for name in self.layout.names[self.layout.saturations])

    def interchangeable(self) -> list[list[int]]:
        """The diodes, in groups that no limit tells apart."""
        groups: dict[tuple, list[int]] = {}
        stems, suffixes = ("saturation_current", "nNsVth", "ideality"), self.model.suffixes
        for alike in self.model.interchangeable:
            for k in alike:
                limits = tuple(self.intervals.get(stem + suffixes[k]) for stem in stems)
                groups.setdefault((alike, limits), []).append(k)
        return list(groups.values())

    def of_theta(
        self, scales: NDArray, ns_vth: NDArray, dark: NDArray, reverse: NDArray
    ) -> ThetaBounds:
        """`scales` is `ParameterLayout.scales`. `reverse` says which sweeps reach reverse bias."""
        layout, by_ideality = self.layout, self.by_ideality
        low, high = (np.tile(side, (len(scales), 1)) for side in layout.default_bounds)
        stated_low, stated_high = np.zeros((2, *low.shape), bool)
        for k, parameter in enumerate(layout.parameters):
            if (interval := self.of(parameter.name)) == (None, None):
                continue
            factor = (ns_vth if by_ideality[k] else 1) / scales[:, k]
            least, most = np.array(interval, float)[:, None] * factor  # None becomes NaN
            if parameter.reciprocal:
                least, most = 1 / most, 1 / least
            # A side that is missing, or as wide as can be, takes the default.
            default_low, default_high = layout.default_bounds[:, k]
            stated_low[:, k] = (least > 0) | ((least == 0) & (default_low == 0))
            stated_high[:, k] = np.isfinite(most)
            least = np.where(
                stated_low[:, k], least, np.where(most < default_low, most / 10, default_low)
            )
            most = np.where(
                stated_high[:, k], most, np.where(least > default_high, least * 10, default_high)
            )
            low[:, k], high[:, k] = least, most
        high[self._unlit(dark), PHOTOCURRENT] = 0
        idle = {k: p for k, p in enumerate(layout.parameters) if p.unless_reversed is not None}
        if not any(p.name in self.intervals for p in idle.values()):
            for k, p in idle.items():
                low[~reverse, k] = high[~reverse, k] = p.to_theta(p.unless_reversed or 0)
        return ThetaBounds(low, high, stated_low, stated_high)

    def clip(self, name: str, values: NDArray) -> NDArray:
        """A column inside its interval, which scaling and back may have left by a rounding."""
        low, high = self.intervals.get(name, (None, None))
        return np.clip(values, low or 0, math.inf if high is None else high)


def _physical(model: Model, fixed: Mapping) -> dict[str, Interval]:
    """A limit on each ideality that is not fixed. Of several in parallel, two have Li's."""
    paired = model.diodes > 1 and 0 not in model.logarithmic and model.suffixes[0] == "_1"
    limits = dict(enumerate(_TWO_IDEALITIES)) if paired else {}
    return {
        ideality: limits.get(k, IDEALITIES)
        for k, (name, ideality) in enumerate(model.parameter_layout.idealities.items())
        if name not in fixed and ideality not in fixed
    }


def _interval(name: str, parameter: Parameter, pair: Any, fixed: bool = False) -> Interval:
    try:
        if isinstance(pair, str):
            raise ValueError
        low, high = (None if end is None and not fixed else float(end) for end in pair)
    except (TypeError, ValueError):
        expected = "a number" if fixed else "two numbers, (low, high)"
        given = pair[0] if fixed else pair
        raise InputError(f"The limit on {name} must be {expected}, not {given!r}.") from None
    if not all(end is None or end * parameter.sign >= 0 for end in (low, high)):
        wrong, right = ("negative", "more") if parameter.sign > 0 else ("positive", "less")
        raise InputError(f"{name} cannot be {wrong} or NaN. Give limits of 0 or {right}.")
    if low is not None and high is not None and low > high:
        raise InputError(f"The bounds of {name} are reversed: {low:g} is above {high:g}.")
    if parameter.sign < 0:
        low, high = (None if end is None else abs(end) for end in (high, low))
    if low == math.inf and not (parameter.reciprocal and parameter.theta_bounds[0] == 0):
        raise InputError(f"{name} cannot be infinite.")
    if high == 0 and parameter.reciprocal:
        raise InputError(f"{name} must be {'above' if parameter.sign > 0 else 'below'} 0.")
    return low, high
