"""Diodes and a shunt across a current source, behind a series resistance."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.exponential import expm1

VOLTS_PER_KELVIN = 1.380649e-23 / 1.602176634e-19  # k / q, exact in the SI
ZERO_CELSIUS = 273.15


class Diode(NamedTuple):
    """Passes `saturation * (exp(slope * junction) - 1)`; `slope` is 1 / nNsVth."""

    saturation: Array
    slope: Array

    def exponent(self, junction: Array) -> Array:
        # A diode that is switched off must pass 0 at any voltage, not 0 * inf.
        safe = math.log(jnp.finfo(junction.dtype).max) / 2
        return jnp.minimum(self.slope * junction, jnp.where(self.saturation > 0, jnp.inf, safe))


class Network(NamedTuple):
    """A circuit as the solvers hold it, in any consistent units.

    The shunt is a conductance, so that having none is an ordinary value with a derivative.
    """

    source: Array
    series: Array
    conductance: Array
    diodes: tuple[Diode, ...]

    def output(self, junction: Array) -> Array:
        """The terminal current when the voltage across the diodes is `junction`."""
        lost = sum(d.saturation * expm1(d.exponent(junction)) for d in self.diodes)
        return self.source - lost - self.conductance * junction

    def tangent(self, junction: Array, exp: Callable = jnp.exp) -> tuple[Array, Array]:
        """`output` and minus its derivative, from one exponential a diode.

        Loses relative accuracy within a few saturation currents of zero, where `output` does not.
        """
        output, conductance = self.source - self.conductance * junction, self.conductance
        for diode in self.diodes:
            forward = diode.saturation * exp(diode.exponent(junction))
            output += diode.saturation - forward
            conductance += diode.slope * forward
        return output, conductance
