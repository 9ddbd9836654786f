"""Any junction behind a series resistance, solved from its model's `output` alone."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.solvers.base import KeyPoints, NamedValues, distance_to_curve
from pvjax.errors import InputError
from pvjax.numerics.roots import falling_root, implicit, with_slope

# From one nNsVth, a bracket doubles past any voltage; bisection alone would then reach rounding.
_DOUBLINGS, _SCALAR_STEPS = 40, 60
_POWER_GRID = 64  # an S-shaped curve may have two maxima


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JunctionCircuit(NamedValues):
    """A `CircuitSolver`. It is apart from `Device`, so that no method hides a parameter there."""

    def current(self, voltage: Array) -> Array:
        if self.interval is None:
            return _steady_current(voltage + self.zeros(voltage), self)
        if voltage.shape != self.interval.shape:
            raise InputError("The circuit has times, so give one sweep, with a voltage for each.")
        if self.zeros().ndim:
            raise InputError("A circuit with times is one device. Use jax.vmap for several.")
        return self.model.transient(voltage, self.interval, self.values)

    fit_current = current

    def voltage(self, current: Array) -> Array:
        current = current + self.zeros(current)
        return _junction_at(current, self) - current * self.r_series

    def residual(self, voltage: Array, current: Array) -> Array:
        def left_over(current: Array) -> Array:
            return self.output(voltage + current * self.r_series) - current

        if self.interval is None:
            return left_over(current)
        # Charging takes what the solved sweep leaves over; differences of points are too rough.
        return left_over(current) - left_over(self.current(voltage))

    def distance(self, voltage: Array, current: Array) -> Array:
        if self.interval is None:
            return distance_to_curve(self, voltage, current)
        # A transient is known only at its points, so take the distance to the tangent there.
        error = self.current(voltage) - current
        g_junction = self.tangent(voltage + (current + error) * self.r_series)[1]
        return error * lax.rsqrt(1 + (g_junction / (1 + self.r_series * g_junction)) ** 2)

    def key_points(self) -> KeyPoints:
        steady, zero = replace(self, interval=None), self.zeros()
        lit = self.values["photocurrent"] > 0
        i_sc, v_oc = _steady_current(zero, steady), steady.voltage(zero)
        junction = _junction_at_maximum_power(v_oc, steady)
        i_mp = self.output(junction)
        return KeyPoints.where_lit(lit, i_sc, v_oc, i_mp, junction - i_mp * self.r_series)

    @property
    def r_series(self) -> Array:
        return self.values["resistance_series"]

    @property
    def least_nNsVth(self) -> Array:
        """The shortest stretch of voltage over which the curve can bend."""
        return reduce(jnp.minimum, [self.values[f"nNsVth{s}"] for s in self.model.suffixes])

    def output(self, junction: Array) -> Array:
        return self.model.output(junction, self.values)

    def tangent(self, junction: Array) -> tuple[Array, Array]:
        """`output` and minus its derivative, the junction's conductance."""
        output, slope = with_slope(self.output, junction)
        return output, -slope


@jax.custom_jvp
def _steady_current(voltage: Array, circuit: JunctionCircuit) -> Array:
    """NaN, and never a wrong number, where the model's steps were too few."""
    r_series, model = circuit.r_series, circuit.model
    # The output falls, so the junction is between 0 and where a level output would put it.
    level = voltage + r_series * circuit.output(circuit.zeros())
    junction = falling_root(
        lambda junction: voltage + r_series * circuit.output(junction) - junction,
        model.guess(voltage, circuit.values),
        jnp.minimum(level, 0),
        jnp.maximum(level, 0),
        model.steps,
    )
    junction = jnp.where(r_series == 0, voltage, junction)
    # The last step is taken in the current, as it is for parallel diodes.
    output, g_junction = circuit.tangent(junction)
    current = (output + g_junction * (junction - voltage)) / (1 + r_series * g_junction)
    last_step = jnp.abs(voltage + r_series * current - junction)
    solved = last_step <= jnp.finfo(last_step.dtype).eps ** 0.3 * circuit.least_nNsVth
    return jnp.where(solved, current, jnp.nan)


@_steady_current.defjvp
def _(inputs: tuple[Array, JunctionCircuit], tangents: tuple[Array, Any]) -> tuple[Array, Array]:
    (voltage, circuit), (d_voltage, d_circuit) = inputs, tangents
    current = _steady_current(voltage, circuit)
    junction = voltage + current * circuit.r_series
    # One linearisation serves both derivatives, since an output may hold an iteration of its own.
    _, linear = jax.linearize(JunctionCircuit.output, circuit, junction)
    slope = linear(jax.tree.map(jnp.zeros_like, circuit), jnp.ones_like(junction))
    shift = linear(d_circuit, d_voltage + current * d_circuit.r_series)
    return current, shift * (1 / (1 - slope * circuit.r_series))


@implicit(lambda junction, current, circuit: circuit.output(junction) - current)
def _junction_at(current: Array, circuit: JunctionCircuit) -> Array:
    """NaN where no junction voltage gives that current."""
    side = jnp.sign(circuit.output(circuit.zeros()) - current)

    def falls_short(end: Array) -> Array:
        return (circuit.output(end) - current) * side > 0

    def widen(_: Array, end: Array) -> Array:
        return jnp.where(falls_short(end), 2 * end, end)

    end = lax.fori_loop(0, _DOUBLINGS, widen, side * circuit.least_nNsVth)
    low, high = jnp.minimum(end, 0), jnp.maximum(end, 0)
    root = falling_root(lambda x: circuit.output(x) - current, end / 2, low, high, _SCALAR_STEPS)
    return jnp.where(falls_short(end), jnp.nan, root)


def _power(junction: Array, circuit: JunctionCircuit) -> Array:
    current = circuit.output(junction)
    return current * (junction - current * circuit.r_series)


def _power_gain(junction: Array, v_oc: Array, circuit: JunctionCircuit) -> Array:
    return with_slope(lambda x: _power(x, circuit), junction)[1]


@implicit(_power_gain)
def _junction_at_maximum_power(v_oc: Array, circuit: JunctionCircuit) -> Array:
    """The best point of a grid, refined by bisection."""
    width, grid = v_oc / _POWER_GRID, jnp.arange(_POWER_GRID, dtype=v_oc.dtype)
    powers = lax.map(lambda k: _power(k * width, circuit), grid)

    def halve(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        x, width = carry
        return x + jnp.sign(_power_gain(x, v_oc, circuit)) * width / 2, width / 2

    best = jnp.argmax(powers, axis=0).astype(v_oc.dtype) * width
    return lax.fori_loop(0, jnp.finfo(v_oc.dtype).nmant - 6, halve, (best, width))[0]
