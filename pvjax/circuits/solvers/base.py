"""What the fitter asks of a circuit, whatever its kind."""

from typing import Any, NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.circuit import Circuit, Device

# From the curve straight above or below a point, these reach its foot far within any noise.
_FOOT_STEPS = 8


class KeyPoints(NamedTuple):
    """The key points of an I-V curve under pvlib's names, as `pvjax.key_points` returns them.

    Attributes:
        i_sc: The short-circuit current [A].
        v_oc: The open-circuit voltage [V].
        i_mp: The current at maximum power [A].
        v_mp: The voltage at maximum power [V].
        p_mp: The maximum power [W].
        fill_factor: `p_mp / (i_sc * v_oc)`, as a fraction.
    """

    i_sc: Array
    v_oc: Array
    i_mp: Array
    v_mp: Array
    p_mp: Array
    fill_factor: Array

    @classmethod
    def where_lit(cls, lit: Array, i_sc: Array, v_oc: Array, i_mp: Array, v_mp: Array) -> Self:
        """All six from the first four, and zeros in the dark."""
        fill_factor = i_mp * v_mp / jnp.where(lit, i_sc * v_oc, 1)
        points = (i_sc, v_oc, i_mp, v_mp, i_mp * v_mp, fill_factor)
        return cls(*(jnp.where(lit, each, 0) for each in points))


class CircuitSolver(Protocol):
    """A pytree of a circuit's values, in any consistent units. `Model.make_solver` makes it.

    Every method is differentiable in its arguments and in the values. Nothing here assumes that
    the circuit is written as a current: one that is written as V(I) inverts that in `current`.
    """

    def current(self, voltage: Array) -> Array:
        """The terminal current, accurate also where it is near zero."""

    def fit_current(self, voltage: Array) -> Array:
        """`current` for the inner loop of a fit, where voltages and currents are near 1.

        It need only be accurate to rounding of the photocurrent, and have first derivatives.
        """

    def voltage(self, current: Array) -> Array:
        """The terminal voltage in the steady state; NaN where none gives that current."""

    def residual(self, voltage: Array, current: Array) -> Array:
        """What the circuit's equation leaves over at a point, as a current; 0 on the curve."""

    def distance(self, voltage: Array, current: Array) -> Array:
        """The shortest distance from a point to the curve; positive for a point below it."""

    def key_points(self) -> KeyPoints:
        """The key points in the steady state; all zero in the dark."""

    def to_circuit(self, v_scale: Array, i_scale: Array, t_scale: Any) -> Circuit | Device:
        """The circuit in physical units, given the volts, amperes and seconds in one of its own."""


class NamedValues(Device):
    """The part of a `CircuitSolver` that needs only its values by name."""

    def to_circuit(self, v_scale: Array, i_scale: Array, t_scale: Any) -> Device:
        values = {
            p.name: self.values[p.name] * p.scale(v_scale, i_scale, t_scale)
            for p in self.model.parameters
        }
        return Device(
            self.model, values, None if self.interval is None else self.interval * t_scale
        )

    def zeros(self, like: Any = 0.0) -> Array:
        """Zeros in the shape to which `like` and all the values broadcast."""
        shape = jnp.broadcast_shapes(jnp.shape(like), *map(jnp.shape, self.values.values()))
        return jnp.zeros(shape, self.values["resistance_series"].dtype)


def distance_to_curve(circuit: Any, voltage: Array, current: Array) -> Array:
    """`distance` for a circuit that has `tangent(junction)`, `r_series` and `least_nNsVth`.

    The junction voltage is a parameter along the curve. Gauss-Newton steps in it find the foot of
    the perpendicular from the point (Boggs, Byrd and Schnabel 1987, doi:10.1137/0908085).
    """

    def offset(junction: Array, circuit: Any) -> tuple[Array, Array, Array, Array]:
        """From the point to the curve, and then the curve's direction."""
        output, g_junction = circuit.tangent(junction)
        terminal = junction - output * circuit.r_series
        return terminal - voltage, output - current, 1 + circuit.r_series * g_junction, -g_junction

    # The distance is least at the foot, so its derivative needs none of the foot's.
    frozen = lax.stop_gradient(circuit)
    longest = frozen.least_nNsVth

    def slide(_: Array, junction: Array) -> Array:
        dv, di, along_v, along_i = offset(junction, frozen)
        step = -(dv * along_v + di * along_i) / (along_v**2 + along_i**2)
        return junction + jnp.minimum(step, longest)

    above = voltage + frozen.current(voltage) * frozen.r_series
    dv, di, *direction = offset(lax.fori_loop(0, _FOOT_STEPS, slide, above), circuit)
    along_v, along_i = lax.stop_gradient(direction)
    return (di * along_v - dv * along_i) * lax.rsqrt(along_v**2 + along_i**2)
