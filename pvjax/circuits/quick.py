"""The current of a scaled network, for the inner loop of a fit.

The root is found in single precision, where a processor's vectors hold twice as many points. One
third-order step in the network's own precision then takes six right digits to sixteen, and its
exponentials serve the Jacobian too.
"""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.backend import by_platform
from pvjax.circuits.exponential import exp
from pvjax.circuits.network import Network
from pvjax.circuits.solve import one_diode_root


@jax.custom_jvp
def quick_current(voltage: Array, network: Network) -> Array:
    """`solve_current`, to rounding of the photocurrent, where voltages and currents are near 1.

    It has first derivatives only, and those to about six digits.
    """
    return _solve(voltage, network)[0]


@quick_current.defjvp
def _(inputs: tuple[Array, Network], changes: tuple[Array, Network]) -> tuple[Array, Array]:
    (_, network), (d_voltage, d_network) = inputs, changes
    current, junction, growths, steepness, share = _solve(*inputs)
    change = d_network.source - d_network.conductance * junction
    for diode, d_diode, growth in zip(network.diodes, d_network.diodes, growths, strict=True):
        change -= d_diode.saturation * (growth - 1)
        change -= d_diode.slope * (diode.saturation * growth * junction)
    return current, (change - steepness * (d_voltage + current * d_network.series)) * share


def _solve(voltage: Array, network: Network) -> tuple[Array, Array, list[Array], Array, Array]:
    source, series, conductance, diodes = network
    junction = _rough_junction(voltage, network)
    growths = [exp(diode.exponent(junction)) for diode in diodes]
    output, steepness, bend = source - conductance * junction, conductance, jnp.zeros_like(source)
    for diode, growth in zip(diodes, growths, strict=True):
        forward = diode.saturation * growth
        output += diode.saturation - forward
        steepness += diode.slope * forward
        bend += diode.slope**2 * forward
    share = 1 / (1 + series * steepness)
    step = (voltage + series * output - junction) * share
    current = (output + steepness * (junction - voltage) - bend * step**2 / 2) * share
    return current, junction, growths, steepness, share


def _rough_junction(voltage: Array, network: Network) -> Array:
    """Solves `x + sum(exp(gain + slope * x) / slope) == linear`, by Halley's method."""
    source, series, conductance, diodes = network
    divider = 1 / (1 + series * conductance)
    drive = voltage + series * (source + sum(diode.saturation for diode in diodes))
    linear = jnp.float32(drive * divider)
    terms = [
        (jnp.float32(jnp.log(series * divider * saturation * slope)), jnp.float32(slope))
        for saturation, slope in diodes
    ]

    def halley(_: Array, x: Array) -> Array:
        excess, rise, bend = x - linear, jnp.ones_like(x), jnp.zeros_like(x)
        for gain, slope in terms:
            term = jnp.exp(gain + slope * x)
            excess, rise, bend = excess + term * (1 / slope), rise + term, bend + term * slope
        return x - excess * rise / jnp.maximum(rise**2 - excess * bend / 2, rise**2 / 4)

    start = reduce(jnp.minimum, [one_diode_root(linear, *term) for term in terms])
    # On a CPU, a count that XLA cannot see keeps this a loop of its own. Fused with what follows,
    # it makes a chain too long for the processor to overlap. A GPU would stop at each test.
    count = 1 if len(diodes) == 1 else len(diodes) + 1
    steps = by_platform(count, cpu=lax.optimization_barrier, other=lambda n: n)
    return lax.fori_loop(0, steps, halley, start).astype(drive.dtype)
