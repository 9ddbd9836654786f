"""One curve as the compiled code sees it, and the coordinates in which it is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.models import SATURATIONS, SERIES, SLOPES
from pvjax.circuits.network import Diode, Network

_LEAST_LOG_SATURATION = -300.0
_MOST_DIODE_CURRENT = 1e12
_FAINT_DIODE = 1e-4


class Sample(NamedTuple):
    """A padded curve, scaled so that Voc and Isc are near 1. A slab has one of these a row."""

    voltage: Array
    current: Array
    weight: Array  # multiplies residuals; the squares sum to 1, and are 0 on the padding
    length: Array  # without the padding
    volts: Array  # the scales
    amperes: Array
    final: Array  # the current where the voltage is 1: none, if the sweep reaches Voc
    floor: Array  # the least current that relative and logarithmic errors resolve
    low: Array  # bounds of the held parameters
    high: Array

    def top(self, series: Array) -> Array:
        """The junction voltage where the terminal voltage is 1."""
        return 1 + self.final * series


@dataclass(frozen=True)
class Chart:
    """The coordinates that polishes move in: the held parameters, but for saturation currents.

    A diode is written `C * (exp(b * (vd - top)) - exp(-b * top))`, where `top` is the junction
    voltage at Voc, or at the end of a shorter sweep, and `C` the diode's current there. That
    removes the long valley between saturation current and slope. A bound on a saturation current
    is no box in `C` and `b`, so such a diode has the logarithm of that current in place of `C`,
    as do the diodes of a dark curve.
    """

    logarithmic: tuple[bool, ...]  # one for each diode

    @property
    def diodes(self) -> int:
        return len(self.logarithmic)

    def network(self, x: Sequence[Array] | Array, sample: Sample) -> Network:
        top = sample.top(x[SERIES])
        diodes = tuple(
            Diode(jnp.exp(size) if logarithmic else size * jnp.exp(-slope * top), slope)
            for logarithmic, size, slope in zip(
                self.logarithmic, x[SATURATIONS], x[SLOPES], strict=True
            )
        )
        return Network(x[0], x[1], x[2], diodes)

    def held(self, x: Array, sample: Sample) -> Array:
        """The held parameters at the point `x`."""
        source, series, conductance, diodes = self.network(x, sample)
        return jnp.stack([source, series, conductance, *(part for d in diodes for part in d)])

    def point(self, held: Array, sample: Sample) -> Array:
        """The inverse of `held`."""
        growth = jnp.exp(held[SLOPES] * sample.top(held[SERIES]))
        return self._with_sizes(held, held[SATURATIONS] * growth)

    def awake(self, held: Array, sample: Sample) -> Array:
        """`held` with no logarithmic diode off. There it has no slope, and could never come on."""
        faint = _FAINT_DIODE * jnp.exp(-held[SLOPES] * sample.top(held[SERIES]))
        return held.at[SATURATIONS].max(jnp.where(jnp.array(self.logarithmic), faint, 0))

    def box(self, sample: Sample) -> tuple[Array, Array]:
        low = self._with_sizes(sample.low, jnp.zeros(self.diodes))
        return low, self._with_sizes(sample.high, jnp.full(self.diodes, _MOST_DIODE_CURRENT))

    def _with_sizes(self, held: Array, currents: Array) -> Array:
        logarithms = jnp.clip(
            jnp.log(held[SATURATIONS]), _LEAST_LOG_SATURATION, -_LEAST_LOG_SATURATION / 10
        )
        sizes = jnp.where(jnp.array(self.logarithmic), logarithms, currents)
        diodes = jnp.stack([sizes, held[SLOPES]], axis=1).ravel()
        return jnp.concatenate([held[: SATURATIONS.start], diodes])


def network_of(held: Array) -> Network:
    """The network with these held parameters."""
    diodes = tuple(map(Diode, held[SATURATIONS], held[SLOPES]))
    return Network(held[0], held[1], held[2], diodes)
