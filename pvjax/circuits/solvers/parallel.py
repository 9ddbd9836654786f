"""Diodes and a shunt across a current source, behind a series resistance.

With the junction voltage `Vd = V + I * r_series`, the equation is

    I = photocurrent - sum(saturation * (exp(inv_nNsVth * Vd) - 1)) - g_shunt * Vd

It is convex in `Vd`, so Newton's method cannot wander, and a fixed number of steps is enough. Each
diode alone has a closed form in Lambert's W (Jain and Kapoor 2004,
doi:10.1016/j.solmat.2003.11.018). An approximation of that starts within 2% of nNsVth of the root
for one diode. For several, the least of the diodes' roots is about an upper bound.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.circuit import Circuit
from pvjax.circuits.solvers.base import KeyPoints, distance_to_curve
from pvjax.circuits.solvers.parallel_fast import fast_current
from pvjax.numerics.exponential import exp, expm1
from pvjax.numerics.roots import exponential_root, implicit, with_slope

# The tests hold these counts against mpmath, and on 100,000 random circuits of each size.
_STEPS_FOR_ONE_DIODE = 3  # the error squares: 2e-2, 2e-4, 2e-8, 2e-16
_STEPS_FOR_SEVERAL = 8
_VOLTAGE_STEPS = 12
_POWER_STEPS = 24
NEARLY_ZERO = 1e-30  # added under a reciprocal, which then keeps its derivative at 0


class Diode(NamedTuple):
    """Passes the current `saturation * (exp(inv_nNsVth * junction) - 1)`."""

    saturation: Array
    inv_nNsVth: Array

    def exponent(self, junction: Array) -> Array:
        # A diode that is switched off must pass 0 at any voltage, not 0 * inf.
        safe = math.log(jnp.finfo(junction.dtype).max) / 2
        most = jnp.where(self.saturation > 0, jnp.inf, safe)
        return jnp.minimum(self.inv_nNsVth * junction, most)


class ParallelDiodes(NamedTuple):
    """A `CircuitSolver`. The shunt is a conductance, so that having none is an ordinary value."""

    photocurrent: Array
    r_series: Array
    g_shunt: Array
    diodes: tuple[Diode, ...]

    def current(self, voltage: Array) -> Array:
        return _current(voltage, self)

    def fit_current(self, voltage: Array) -> Array:
        return fast_current(voltage, self)

    def voltage(self, current: Array) -> Array:
        return self.junction_at(current) - current * self.r_series

    def residual(self, voltage: Array, current: Array) -> Array:
        return self.tangent(voltage + current * self.r_series, exp)[0] - current

    def distance(self, voltage: Array, current: Array) -> Array:
        return distance_to_curve(self, voltage, current)

    def key_points(self) -> KeyPoints:
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(self)))
        zero = jnp.zeros_like(self.photocurrent, shape=shape)
        i_sc, v_oc = self.current(zero), self.junction_at(zero)
        junction = _junction_at_maximum_power(v_oc, self)
        # At the maximum I / V = -dI/dV, which gives the current without subtracting large terms.
        g_junction = self.tangent(junction)[1]
        i_mp = junction * g_junction / (1 + 2 * self.r_series * g_junction)
        v_mp = junction - i_mp * self.r_series
        dark = i_sc * v_oc == 0
        fill_factor = jnp.where(dark, 0, i_mp * v_mp / jnp.where(dark, 1, i_sc * v_oc))
        return KeyPoints(i_sc, v_oc, i_mp, v_mp, i_mp * v_mp, fill_factor)

    def to_circuit(self, v_scale: Any, i_scale: Any, t_scale: Any = None) -> Circuit:
        return self._replace(g_shunt=self.g_shunt + NEARLY_ZERO).physical(v_scale, i_scale)

    def physical(self, v_scale: Any = 1, i_scale: Any = 1) -> Circuit:
        """`to_circuit`, with an infinite resistance for no shunt. NumPy's arrays work too."""
        saturations = tuple(diode.saturation * i_scale for diode in self.diodes)
        voltages = tuple(v_scale / diode.inv_nNsVth for diode in self.diodes)
        return Circuit(
            self.photocurrent * i_scale,
            saturations if len(saturations) > 1 else saturations[0],
            self.r_series * v_scale / i_scale,
            v_scale / i_scale / self.g_shunt,
            voltages if len(voltages) > 1 else voltages[0],
        )

    @property
    def least_nNsVth(self) -> Array:
        """The shortest stretch of voltage over which the curve can bend."""
        return 1 / reduce(jnp.maximum, [diode.inv_nNsVth for diode in self.diodes])

    def output(self, junction: Array) -> Array:
        """The terminal current at a junction voltage."""
        lost = sum(d.saturation * expm1(d.exponent(junction)) for d in self.diodes)
        return self.photocurrent - lost - self.g_shunt * junction

    def tangent(self, junction: Array, exp: Callable = jnp.exp) -> tuple[Array, Array]:
        """`output` and minus its derivative, the junction's conductance.

        It takes one exponential a diode, and so loses relative accuracy within a few saturation
        currents of zero, where `output` does not.
        """
        output, g_junction = self.photocurrent - self.g_shunt * junction, self.g_shunt
        for diode in self.diodes:
            forward = diode.saturation * exp(diode.exponent(junction))
            output += diode.saturation - forward
            g_junction += diode.inv_nNsVth * forward
        return output, g_junction

    def junction_at(self, current: Array) -> Array:
        """The junction voltage at a terminal current; NaN where none gives that current."""
        return _junction_at(current, self)

    def guess_junction(self, voltage: Array) -> Array:
        """Roughly the junction voltage at a terminal voltage."""
        photocurrent, r_series, g_shunt, diodes = self
        divider = 1 / (1 + r_series * g_shunt)
        resistance = jnp.maximum(r_series * divider, 0)
        linear = (voltage + r_series * (photocurrent + sum(d.saturation for d in diodes))) * divider
        roots = [exponential_root(linear, jnp.log(resistance * i0 * b), b) for i0, b in diodes]
        # A Newton step from zero is an upper bound too, and exact for a dark device at 0 V.
        g_at_zero = g_shunt + sum(d.saturation * d.inv_nNsVth for d in diodes)
        from_zero = (voltage + r_series * photocurrent) * (1 / (1 + r_series * g_at_zero))
        return reduce(jnp.minimum, roots, from_zero)


@implicit(lambda current, voltage, circuit: circuit.residual(voltage, current))
def _current(voltage: Array, circuit: ParallelDiodes) -> Array:
    r_series = circuit.r_series

    def newton(_: Array, junction: Array) -> Array:
        output, g_junction = circuit.tangent(junction)
        step = (voltage + r_series * output - junction) / (1 + r_series * g_junction)
        return jnp.where(r_series == 0, voltage, junction + step)

    # Unrolled, the steps fuse into one chain too long for the processor to overlap: half the speed.
    steps = _STEPS_FOR_ONE_DIODE if len(circuit.diodes) == 1 else _STEPS_FOR_SEVERAL
    junction = lax.fori_loop(1, steps, newton, circuit.guess_junction(voltage))

    # The last step is taken in the current, as a mean of the currents through the junction and
    # through the resistor. That stays accurate when either of them alone would cancel.
    output, g_junction = circuit.output(junction), circuit.tangent(junction)[1]
    current = (output + g_junction * (junction - voltage)) / (1 + r_series * g_junction)
    return jnp.where(r_series == 0, output, current)


@implicit(lambda junction, current, circuit: circuit.output(junction) - current)
def _junction_at(current: Array, circuit: ParallelDiodes) -> Array:
    photocurrent, _, g_shunt, diodes = circuit
    drive = photocurrent - current
    total = drive + sum(d.saturation for d in diodes)
    junction = drive / circuit.tangent(jnp.zeros_like(drive))[1]
    for saturation, b in diodes:
        shunted = exponential_root(total / g_shunt, jnp.log(saturation * b / g_shunt), b)
        unshunted = (jnp.log(total) - jnp.log(saturation)) / b
        junction = jnp.fmin(junction, jnp.where(jnp.isfinite(shunted), shunted, unshunted))

    def newton(_: Array, junction: Array) -> Array:
        excess = circuit._replace(photocurrent=drive).output(junction)
        return junction + excess / circuit.tangent(junction)[1]

    junction = lax.fori_loop(0, _VOLTAGE_STEPS, newton, junction)
    return jnp.where((g_shunt > 0) | (total > 0), junction, jnp.nan)


def _power_gain(junction: Array, v_oc: Array, circuit: ParallelDiodes) -> Array:
    """dP/dV times a positive factor that makes it fall steadily with the junction voltage."""
    output, g_junction = circuit.output(junction), circuit.tangent(junction)[1]
    return output * (1 + 2 * circuit.r_series * g_junction) - junction * g_junction


@implicit(_power_gain)
def _junction_at_maximum_power(v_oc: Array, circuit: ParallelDiodes) -> Array:
    """Newton's method inside a bracket, which is halved when a step would leave it."""

    def newton(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, low, high = carry
        gain, slope = with_slope(lambda x: _power_gain(x, v_oc, circuit), x)
        low, high = jnp.where(gain > 0, x, low), jnp.where(gain > 0, high, x)
        x = x - gain / slope
        return jnp.where((x >= low) & (x <= high), x, (low + high) / 2), low, high

    steepest = reduce(jnp.maximum, [diode.inv_nNsVth for diode in circuit.diodes])
    ideal = v_oc - jnp.log1p(v_oc * steepest) / steepest
    return lax.fori_loop(0, _POWER_STEPS, newton, (ideal, jnp.zeros_like(v_oc), v_oc))[0]
