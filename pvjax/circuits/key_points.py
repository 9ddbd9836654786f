"""Short circuit, open circuit and maximum power."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.network import Network
from pvjax.circuits.solve import implicit, solve_current, solve_junction

_STEPS = 24


class KeyPoints(NamedTuple):
    """pvlib's names: currents [A], voltages [V], power [W], and the fill factor as a fraction."""

    i_sc: Array
    v_oc: Array
    i_mp: Array
    v_mp: Array
    p_mp: Array
    fill_factor: Array


def _power_gain(junction: Array, v_oc: Array, network: Network) -> Array:
    """dP/dV times a positive factor that makes it fall steadily with the junction voltage."""
    steepness = network.tangent(junction)[1]
    return network.output(junction) * (1 + 2 * network.series * steepness) - junction * steepness


@implicit(_power_gain)
def _junction_at_maximum_power(v_oc: Array, network: Network) -> Array:
    """Newton's method inside a bracket, which is halved when a step would leave it."""

    def newton(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, low, high = carry
        gain, slope = jax.jvp(lambda x: _power_gain(x, v_oc, network), (x,), (jnp.ones_like(x),))
        low, high = jnp.where(gain > 0, x, low), jnp.where(gain > 0, high, x)
        x = x - gain / slope
        return jnp.where((x >= low) & (x <= high), x, (low + high) / 2), low, high

    steepest = reduce(jnp.maximum, [diode.slope for diode in network.diodes])
    ideal = v_oc - jnp.log1p(v_oc * steepest) / steepest
    return lax.fori_loop(0, _STEPS, newton, (ideal, jnp.zeros_like(v_oc), v_oc))[0]


def solve_key_points(network: Network) -> KeyPoints:
    """The key points of `network`; all zero in the dark."""
    zero = jnp.zeros_like(
        network.source, shape=jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(network)))
    )
    i_sc, v_oc = solve_current(zero, network), solve_junction(zero, network)
    junction = _junction_at_maximum_power(v_oc, network)
    # At the maximum I / V = -dI/dV, which gives the current without subtracting large terms.
    steepness = network.tangent(junction)[1]
    i_mp = junction * steepness / (1 + 2 * network.series * steepness)
    v_mp = junction - i_mp * network.series
    dark = i_sc * v_oc == 0
    fill_factor = jnp.where(dark, 0, i_mp * v_mp / jnp.where(dark, 1, i_sc * v_oc))
    return KeyPoints(i_sc, v_oc, i_mp, v_mp, i_mp * v_mp, fill_factor)
