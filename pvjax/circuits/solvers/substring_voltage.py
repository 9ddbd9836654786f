"""The voltage of substrings in series, each behind a bypass diode and with some weak cells.

All cells carry one current, so the voltage is explicit. With `U(x)` for the junction voltage at
which the whole device's diodes and shunt pass the current `x`,

    V(I) = sum over k of max(length_k * cells_k(I), -bypass(I))
    cells_k(I) = (1 - weak_share_k) * U(photocurrent - I) + weak_share_k * U(photocurrent_k - I)
                 - I * resistance_series

Where `x` is negative the cells are in reverse, and a second diode, for breakdown, takes the place
of the first. So one solver of a diode beside a shunt serves on both sides.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.numerics.roots import exponential_root

# A bypass diode's drop at no current, as a share of its drop at the photocurrent. A Schottky
# diode's rises about so much over the last decade of current.
BYPASS_ONSET = 0.85
# The corner at which a bypass diode takes over is rounded over this share of its drop, either way.
BYPASS_ROUNDING = 0.25


class Branch(NamedTuple):
    """A diode beside the shunt, which together pass `saturation * expm1(b * u) + g_shunt * u`."""

    saturation: Array
    log_saturation: Array  # for single precision, in which the other may be 0
    b: Array
    g_shunt: Array

    def diode(self, junction: Array) -> Array:
        return jnp.exp(self.log_saturation + self.b * junction)

    def passed(self, junction: Array) -> Array:
        return self.diode(junction) - self.saturation + self.g_shunt * junction


Junction = Callable[[Array, Branch, Branch], Array]  # a form of `U`


@jax.custom_jvp
def exact_junction(surplus: Array, forward: Branch, reverse: Branch) -> Array:
    return _solve(surplus, forward, reverse, steps=2)[0]


@exact_junction.defjvp
def _(inputs: tuple, changes: tuple) -> tuple[Array, Array]:
    junction = exact_junction(*inputs)
    (_, slope), (change, _) = jax.jvp(partial(_excess, junction), inputs, changes)
    return junction, -change / slope


@jax.custom_jvp
def rough_junction(surplus: Array, forward: Branch, reverse: Branch) -> Array:
    """To about six digits, and with a derivative by `surplus` alone."""
    return _solve(surplus, forward, reverse, steps=1)[0]


@rough_junction.defjvp
def _(inputs: tuple[Array, Branch, Branch], changes: tuple) -> tuple[Array, Array]:
    junction, resistance = _solve(*inputs, steps=1)
    return junction, changes[0] * resistance


def refined(junction: Array, surplus: Array, forward: Branch, reverse: Branch) -> Array:
    """One step of Newton's method from a rough junction, which also gives the first derivatives."""
    excess, slope = _excess(junction, surplus, forward, reverse)
    return junction - excess * lax.stop_gradient(1 / slope)


def _in_use(positive: Array, forward: Branch, reverse: Branch) -> Branch:
    own = (jnp.where(positive, a, b) for a, b in zip(forward[:-1], reverse[:-1], strict=True))
    return Branch._make([*own, forward.g_shunt])


def _excess(
    junction: Array, surplus: Array, forward: Branch, reverse: Branch
) -> tuple[Array, Array]:
    """What the cells pass at `junction` over `surplus`, and its derivative by `junction`."""
    branch, side = _in_use(surplus >= 0, forward, reverse), jnp.where(surplus >= 0, 1, -1)
    slope = branch.b * branch.diode(side * junction) + branch.g_shunt
    return side * branch.passed(side * junction) - surplus, slope


def _solve(surplus: Array, forward: Branch, reverse: Branch, steps: int) -> tuple[Array, Array]:
    """`U` and roughly its derivative. Each of Halley's steps triples the start's two digits."""
    branch = saturation, _, b, g_shunt = _in_use(surplus >= 0, forward, reverse)
    ahead, back = (x.log_saturation + jnp.log(x.b / g_shunt) for x in (forward, reverse))
    drive = jnp.abs(surplus) + saturation
    size = exponential_root(drive * (1 / g_shunt), jnp.where(surplus >= 0, ahead, back), b)
    for _ in range(steps):
        diode = branch.diode(size)
        excess, slope = diode + g_shunt * size - drive, b * diode + g_shunt
        resistance = slope / (slope**2 - excess * b**2 * diode / 2)
        size -= excess * resistance
    return jnp.where(surplus >= 0, size, -size), resistance


class SubstringChain(NamedTuple):
    """What `V(I)` is made of. Each list has an entry for each substring."""

    photocurrent: Array
    r_series: Array
    forward: Branch
    reverse: Branch
    bypass: Array
    weak_currents: list[Array]
    weak_shares: list[Array]
    lengths: list[Array]

    def voltage(self, current: Array, junction: Junction = exact_junction) -> Array:
        return sum(self.voltages(current, self.junctions(current, junction)))  # type: ignore[return-value]

    def junctions(self, current: Array, junction: Junction = exact_junction) -> list[Array]:
        """`U` of each of the `groups`."""
        return [junction(light - current, self.forward, self.reverse) for light in self.groups]

    def voltages(self, current: Array, junctions: list[Array]) -> list[Array]:
        """The voltage of each substring."""
        (lit, *weak), drop = junctions, self.drop(current)
        healthy = lit - current * self.r_series
        return [
            _rounded_ramp(length * (healthy + share * (own - lit)) + drop, self.rounding) - drop
            for own, share, length in zip(weak, self.weak_shares, self.lengths, strict=True)
        ]

    def drop(self, current: Array) -> Array:
        """Over a bypass diode that conducts."""
        rise = (1 - BYPASS_ONSET) * self.bypass / self.unit
        return BYPASS_ONSET * self.bypass + rise * jnp.maximum(current, 0)

    @property
    def groups(self) -> list[Array]:
        """The photocurrent of the healthy cells, and of each substring's weak ones."""
        return [self.photocurrent, *self.weak_currents]

    @property
    def rounding(self) -> Array:
        return BYPASS_ROUNDING * self.bypass

    @property
    def unit(self) -> Array:
        """The photocurrent, but never 0."""
        return self.photocurrent + self.forward.saturation


def _rounded_ramp(x: Array, width: Array) -> Array:
    """`max(x, 0)`, with a parabola in place of its corner."""
    return jnp.where(x < width, jnp.maximum(x + width, 0) ** 2 * (0.25 / width), x)
