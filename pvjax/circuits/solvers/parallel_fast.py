"""`ParallelDiodes.fit_current`, in which a fit spends most of its time.

The root is found in single precision, where a processor's vectors hold twice as many points. One
third-order step in the circuit's own precision then takes six right digits to sixteen, and its
exponentials serve the Jacobian too. The derivatives are right to about six digits.
"""

from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.backend import by_platform
from pvjax.numerics.exponential import exp
from pvjax.numerics.loops import apart
from pvjax.numerics.roots import exponential_root


@jax.custom_jvp
def fast_current(voltage: Array, circuit: Any) -> Array:
    return _solve(voltage, circuit)[0]


@fast_current.defjvp
def _(inputs: tuple[Array, Any], changes: tuple[Array, Any]) -> tuple[Array, Array]:
    (_, circuit), (d_voltage, d_circuit) = inputs, changes
    current, junction, growths, g_junction, share = _solve(*inputs)
    change = d_circuit.photocurrent - d_circuit.g_shunt * junction
    for diode, d_diode, growth in zip(circuit.diodes, d_circuit.diodes, growths, strict=True):
        change -= d_diode.saturation * (growth - 1)
        change -= d_diode.inv_nNsVth * (diode.saturation * growth * junction)
    return current, (change - g_junction * (d_voltage + current * d_circuit.r_series)) * share


def _solve(voltage: Array, circuit: Any) -> tuple[Array, Array, list[Array], Array, Array]:
    """The current, and the terms of its derivative."""
    photocurrent, r_series, g_shunt, diodes = circuit
    junction = _rough_junction(voltage, circuit)
    growths = apart(lambda x: [exp(diode.exponent(x)) for diode in diodes], junction)
    output, g_junction = photocurrent - g_shunt * junction, g_shunt
    bend = jnp.zeros_like(photocurrent)
    for diode, growth in zip(diodes, growths, strict=True):
        forward = diode.saturation * growth
        output += diode.saturation - forward
        g_junction += diode.inv_nNsVth * forward
        bend += diode.inv_nNsVth**2 * forward
    share = 1 / (1 + r_series * g_junction)
    step = (voltage + r_series * output - junction) * share
    current = (output + g_junction * (junction - voltage) - bend * step**2 / 2) * share
    return current, junction, growths, g_junction, share


def _rough_junction(voltage: Array, circuit: Any) -> Array:
    """Solves `x + sum(exp(gain + b * x) / b) == linear` by Halley's method; `b` is 1 / nNsVth."""
    photocurrent, r_series, g_shunt, diodes = circuit
    divider = 1 / (1 + r_series * g_shunt)
    drive = voltage + r_series * (photocurrent + sum(diode.saturation for diode in diodes))
    linear = jnp.float32(drive * divider)
    terms = [
        (jnp.float32(jnp.log(r_series * divider * i0 * b)), jnp.float32(b)) for i0, b in diodes
    ]

    def halley(_: Array, x: Array) -> Array:
        excess, slope, bend = x - linear, jnp.ones_like(x), jnp.zeros_like(x)
        for gain, b in terms:
            term = jnp.exp(gain + b * x)
            excess, slope, bend = excess + term * (1 / b), slope + term, bend + term * b
        return x - excess * slope / jnp.maximum(slope**2 - excess * bend / 2, slope**2 / 4)

    start = reduce(jnp.minimum, [exponential_root(linear, *term) for term in terms])
    # On a CPU, a count that XLA cannot see keeps this a loop of its own. Fused with what follows,
    # it makes a chain too long for the processor to overlap. A GPU would stop at each test.
    count = 1 if len(diodes) == 1 else len(diodes) + 1
    steps = by_platform(count, cpu=lax.optimization_barrier, other=lambda n: n)
    return lax.fori_loop(0, steps, halley, start).astype(drive.dtype)
