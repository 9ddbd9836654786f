"""The current and the maxima of power of substrings, from their voltage `V(I)`.

`V` falls with `I`, by turns steeply and hardly at all. A table of it at the currents where it bends
brackets the current at each voltage, and Newton's method then takes a fixed number of steps.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.circuits.solvers.base import KeyPoints, NamedValues
from pvjax.circuits.solvers.substring_voltage import Branch, SubstringChain, refined, rough_junction
from pvjax.numerics.roots import falling_root, implicit, with_slope

_LEAST_SHUNT = 1e-11  # of photocurrent / nNsVth, so that no shunt at all needs no form of its own
# The table's currents, as shares of the photocurrent: what each group's forward and reverse diodes
# pass, and the current itself. `tests/circuits/test_substrings.py` holds the accuracy that they
# give with the steps below.
_FORWARD, _REVERSE = (0.1, 0.015, 2e-3, 2e-4), (0.1, 0.01, 5e-4)
_SPANNING = (-100.0, -10.0, -2.0, -0.4, 0.0, 0.5, 1.5, 100.0)
_FAR = tuple(sign * 64.0**k for k in range(2, 17) for sign in (-1, 1))
_FIT_STEPS, _EXACT_STEPS = 5, 40
# A step of so many roundings is noise, by the bytes of a float. In single precision more would pass
# over a plateau. In double precision fewer let noise pass for a stall, which restarts the search.
_ROUNDINGS = {4: 24, 8: 1e4}
_GRID_OF_A_GROUP, _BISECTIONS = 32, 48  # in the search for maxima of power


def _bends(chain: SubstringChain) -> list[Array]:
    """Currents about each group's photocurrent, and where each bypass diode takes over."""
    forward, reverse, unit = chain.forward, chain.reverse, chain.unit

    def passed(branch: Branch, shares: tuple[float, ...]) -> Array:
        logarithms = jnp.log(unit) + _along_first_axis(np.log(shares), unit)
        return branch.passed(jnp.maximum(logarithms - branch.log_saturation, 0) / branch.b)

    offsets = jnp.concatenate(
        [-passed(forward, _FORWARD), passed(reverse, _REVERSE), 0 * unit[None]]
    )
    weak, share, length = map(jnp.stack, (chain.weak_currents, chain.weak_shares, chain.lengths))
    lit = jnp.maximum(jnp.log(unit - weak) - forward.log_saturation, 0) / forward.b
    held = length * ((1 - share) * lit - weak * chain.r_series) + chain.drop(weak)
    onsets = (
        jnp.fmin(weak + reverse.passed((held + edge) / (length * share)), 2 * unit)
        for edge in (-chain.rounding, chain.rounding)
    )
    return [*(light + offsets for light in chain.groups), *onsets]


def _along_first_axis(numbers: Any, like: Array) -> Any:
    return np.array(numbers, like.dtype).reshape(-1, *[1] * like.ndim)


def _invert(voltage: Array, chain: SubstringChain, exact: bool) -> tuple[Array, Array, Array]:
    """The current, and the table's on either side of it. Past its end, all three are that end."""
    spanning = chain.unit * _along_first_axis((*_SPANNING, *_FAR * exact), chain.unit)
    currents = jnp.concatenate([*_bends(chain), spanning])
    function = chain.voltage if exact else partial(chain.voltage, junction=rough_junction)

    def narrow(bracket: tuple[Array, ...], node: tuple[Array, Array]) -> tuple[tuple, None]:
        (low, at_low, high, at_high), (current, at) = bracket, node
        under, over = (at >= voltage) & (current > low), (at < voltage) & (current < high)
        low, at_low = jnp.where(under, current, low), jnp.where(under, at, at_low)
        return (low, at_low, jnp.where(over, current, high), jnp.where(over, at, at_high)), None

    far = jnp.full_like(voltage + chain.unit, jnp.inf)
    table = currents, function(currents)
    (low, at_low, high, at_high), _ = lax.scan(narrow, (-far, far, far, -far), table)
    inside, end = (low > -far) & (high < far), jnp.where(low > -far, low, high)
    start = low + (high - low) * (at_low - voltage) / (at_low - at_high)
    start, low, high = (jnp.where(inside, each, end) for each in (start, low, high))
    steps, roundings = _EXACT_STEPS if exact else _FIT_STEPS, _ROUNDINGS[start.dtype.itemsize]
    root = falling_root(lambda i: function(i) - voltage, start, low, high, steps, roundings)
    return root, low, high


@implicit(lambda current, voltage, chain: chain.voltage(current) - voltage)
def _exact_current(voltage: Array, chain: SubstringChain) -> Array:
    current, low, high = _invert(voltage, chain, exact=True)
    return jnp.where(low == high, jnp.nan, current)


def _fit_current(voltage: Array, chain: SubstringChain) -> Array:
    """The root is found in single precision. One step in the circuit's own precision refines it."""
    single = jax.tree.map(jnp.float32, lax.stop_gradient((voltage, chain)))
    rough = _invert(single[0], single[1], exact=False)
    rough += (single[1].junctions(rough[0], rough_junction),)  # type: ignore[assignment]
    current, low, high, junctions = jax.tree.map(lambda a: a.astype(voltage.dtype), rough)  # type: ignore[misc]

    def solved(current: Array, chain: SubstringChain) -> Array:
        pairs = zip(junctions, chain.groups, strict=True)
        better = [refined(u, light - current, chain.forward, chain.reverse) for u, light in pairs]
        return sum(chain.voltages(current, better))  # type: ignore[return-value]

    slope = with_slope(partial(solved, chain=lax.stop_gradient(chain)), current)[1]
    current += (voltage - solved(current, chain)) * lax.stop_gradient(1 / slope)
    margin = 1e-6 * single[1].unit  # for the rounding of the table
    return current + lax.stop_gradient(jnp.clip(current, low - margin, high + margin) - current)


def _power_gain(current: Array, _: Any, chain: SubstringChain) -> Array:
    return with_slope(lambda current: current * chain.voltage(current), current)[1]


@implicit(_power_gain)
def _currents_at_maxima(v_oc: Array, chain: SubstringChain) -> Array:
    """The highest maxima of power on a grid of voltages, refined by bisection."""
    count = len(chain.groups)
    voltage = v_oc * _along_first_axis(np.linspace(0, 1, count * _GRID_OF_A_GROUP), v_oc)
    current = _invert(voltage, chain, exact=False)[0]
    power = current * chain.voltage(current, rough_junction)
    peaks = (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    highest = jnp.argsort(-jnp.where(peaks, power[1:-1], -jnp.inf), axis=0)[:count]
    take = partial(jnp.take_along_axis, indices=highest, axis=0)

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        rising = _power_gain(middle, None, chain) > 0
        return jnp.where(rising, middle, bracket[0]), jnp.where(rising, bracket[1], middle)

    low, _ = lax.fori_loop(0, _BISECTIONS, halve, (take(current[2:]), take(current[:-2])))
    return jnp.where(take(peaks), low, 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SubstringCircuit(NamedValues):
    """A `CircuitSolver` for the `Substrings` model."""

    def current(self, voltage: Array) -> Array:
        return _exact_current(voltage + self.zeros(voltage), self.chain())

    def fit_current(self, voltage: Array) -> Array:
        return _fit_current(voltage + self.zeros(voltage), self.chain())

    def voltage(self, current: Array) -> Array:
        return self.chain().voltage(current + self.zeros(current))

    def residual(self, voltage: Array, current: Array) -> Array:
        """The equation gives a voltage, so what it leaves over as a current is the error itself."""
        return self.fit_current(voltage) - current

    def distance(self, voltage: Array, current: Array) -> Array:
        """To the tangent at that voltage."""
        solved = self.fit_current(voltage)
        slope = with_slope(self.voltage, solved)[1]
        return (current - solved) * slope * lax.rsqrt(1 + slope**2)

    def maxima(self) -> tuple[Array, Array]:
        """The currents and the voltages of the maxima of power, along a new first axis.

        The highest comes first. There is room for one more than there are substrings, and the
        spare ones have no current.
        """
        current = _currents_at_maxima(self.voltage(self.zeros()), self.chain())
        voltage = self.voltage(current)
        order = jnp.argsort(-current * voltage, axis=0)
        return jnp.take_along_axis(current, order, 0), jnp.take_along_axis(voltage, order, 0)

    def key_points(self) -> KeyPoints:
        zero, lit = self.zeros(), self.values["photocurrent"] > 0
        i_mp, v_mp = (each[0] for each in self.maxima())
        return KeyPoints.where_lit(lit, self.current(zero), self.voltage(zero), i_mp, v_mp)

    def chain(self) -> SubstringChain:
        model: Any = self.model
        p = {name: value + self.zeros() for name, value in self.values.items()}
        light, b, sharpness = p["photocurrent"], 1 / p["nNsVth"], p["breakdown_sharpness"]
        saturation = p["saturation_current"] + jnp.finfo(light.dtype).tiny ** 0.5
        g_shunt, unit = 1 / p["resistance_shunt"], light + saturation
        g_shunt += lax.stop_gradient(jnp.maximum(_LEAST_SHUNT * b * unit - g_shunt, 0))
        log_leak = jnp.log(unit) - sharpness - jnp.log1p(-jnp.exp(-sharpness))
        weak = (p[f"photocurrent{k}"] for k in model.places)
        return SubstringChain(
            light,
            p["resistance_series"],
            Branch(saturation, jnp.log(saturation), b, g_shunt),
            Branch(jnp.exp(log_leak), log_leak, sharpness / -p["breakdown_voltage"], g_shunt),
            p["bypass_voltage"],
            [jnp.where(each <= light, each, light) for each in weak],
            [p[f"weak_share{k}"] for k in model.places],
            [length + self.zeros() for length in model.lengths(p)],
        )
