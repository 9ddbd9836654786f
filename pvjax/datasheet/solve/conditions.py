"""The circuits that meet a datasheet: three points, and no slope of power at the maximum.

Voltages are in units of Voc and currents in units of Isc. With the series resistance and each
diode's slope, Voc / nNsVth, held fixed, those conditions are linear in the other parameters. For
one diode they leave a family, from a soft knee with a resistance at its limit to a sharp one with
both resistances prominent. A method's fifth condition picks one member.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.numerics.linalg import determinant, solve_linear
from pvjax.numerics.roots import find_root

# The range of Voc / nNsVth. Beyond it, pvlib's exponentials overflow.
SOFTEST, SHARPEST = 0.5, 500.0


class Trace(NamedTuple):
    """A measured curve, padded. The weights are 0 on the padding and sum to 1."""

    voltage: Array
    current: Array
    weight: Array


class Sheet(NamedTuple):
    """One datasheet in units of its Voc and Isc. What it does not state is NaN."""

    volts: Array  # Voc [V]
    amperes: Array  # Isc [A]
    v_mp: Array
    i_mp: Array
    kelvin: Array
    thermal: Array  # cells in series times kT / q
    ideality: Array
    shunt: Array  # a conductance
    resistance_oc: Array  # -dV/dI at open circuit
    conductance_sc: Array  # -dI/dV at short circuit
    alpha: Array  # of Isc, Voc and Pmp [1/K]
    beta: Array
    gamma: Array
    band_gap: Array  # [eV]
    band_gap_drift: Array  # [1/K]
    seed: Array
    trace: Trace | None = None

    @property
    def most_series(self) -> Array:
        """The series resistance that would leave the diode nothing to do."""
        return (1 - self.v_mp) / self.i_mp

    def slope(self, ideality: Any) -> Array:
        return 1 / (ideality * self.thermal)

    def junction(self, series: Array) -> Array:
        """The voltage across the diodes at maximum power."""
        return self.v_mp + self.i_mp * series

    def knee_conductance(self, series: Array) -> Array:
        """What diodes and shunt together must conduct there, for the power to be level."""
        return self.i_mp / (self.v_mp - self.i_mp * series)


class Solution(NamedTuple):
    network: ParallelDiodes
    solved: Any = True  # False if the method's equations have no root
    extras: Mapping[str, Array] | None = None  # further columns, in their own units


def one_diode(source: Any, saturation: Any, series: Any, shunt: Any, slope: Any) -> ParallelDiodes:
    return ParallelDiodes(source, series, shunt, (Diode(saturation, slope),))


def open_at_one(
    forwards: list[Array], slopes: tuple[Array, ...], series: Array, shunt: Array
) -> ParallelDiodes:
    """The circuit with Voc = 1 whose diodes pass `forwards` there."""
    diodes = tuple(Diode(c * jnp.exp(-b), b) for c, b in zip(forwards, slopes, strict=True))
    return ParallelDiodes(
        sum(forwards) - sum(d.saturation for d in diodes) + shunt, series, shunt, diodes
    )


def _conditions(sheet: Sheet, slopes: tuple[Array, ...], series: Array) -> list[list[Any]]:
    """Short circuit, the knee's current and its slope, in the diodes' forwards and the shunt."""
    junction = sheet.junction(series)
    shorted = [jnp.exp(b * (series - 1)) for b in slopes]
    knee = [jnp.exp(b * (junction - 1)) for b in slopes]
    return [
        [*(1 - e for e in shorted), 1 - series, 1.0],
        [*(1 - e for e in knee), 1 - junction, sheet.i_mp],
        [*(b * e for b, e in zip(slopes, knee, strict=True)), 1.0, sheet.knee_conductance(series)],
    ]


def through(sheet: Sheet, slopes: tuple[Array, ...], series: Array) -> ParallelDiodes:
    """The circuit through the three points. With two diodes, its power is also level."""
    *forwards, shunt = solve_linear(_conditions(sheet, slopes, series)[: len(slopes) + 1])
    return open_at_one(forwards, slopes, series, shunt)


def member(sheet: Sheet, slope: Array) -> Solution:
    """The diode with this slope that meets all four conditions, perhaps with negative parts."""
    # Three equations in two unknowns agree where their determinant vanishes.
    series, found = find_root(
        lambda series: determinant(_conditions(sheet, (slope,), series)),
        -sheet.most_series,
        sheet.most_series,
    )
    return Solution(through(sheet, (slope,), series), found)


def pick(
    sheet: Sheet, condition: Callable[[ParallelDiodes], Array], least: float = 0.0
) -> Solution:
    """The member nearest to `condition(member) == 0` whose series resistance and shunt
    conductance are at least `least`.

    Both rise as the knee sharpens, and so must the condition. The last of the three to cross zero
    is then the root of their minimum.
    """

    def room(log_slope: Array) -> Array:
        network, found, _ = member(sheet, jnp.exp(log_slope))
        spare = jnp.minimum(network.r_series, network.g_shunt) - least
        return jnp.where(found, jnp.fmin(spare, condition(network)), -1.0)

    return member(sheet, jnp.exp(find_root(room, math.log(SOFTEST), math.log(SHARPEST)).x))


def level(sheet: Sheet, circuit: Callable[[Array], ParallelDiodes]) -> Solution:
    """Of the circuits, by series resistance, that pass the knee, the one that peaks there."""

    def steepness(series: Array) -> Array:
        return circuit(series).tangent(sheet.junction(series))[1] - sheet.knee_conductance(series)

    series, found = find_root(steepness, -sheet.most_series, sheet.most_series)
    return Solution(circuit(series), found)
