"""One diode, with recombination in an intrinsic layer and with reverse breakdown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from pvjax.circuits.model import Model, Values, thevenin
from pvjax.circuits.netlist import number
from pvjax.circuits.parameters import Parameter

# Each term stays level past its pole, so that it never changes sign.
_LEAST_GAP = 1e-12
# Empirical initial guesses in scaled units, which `benchmarks/circuits.py` measures.
# NsVbi, and d2mutau over the gap from Voc to it.
_LAYERS = ((1.15, 0.15), (1.6, 0.15))
# The breakdown voltage over the sweep's lowest, and the breakdown factor.
_BREAKDOWNS = ((1.1, 0.003), (1.5, 0.1))


@dataclass(frozen=True)
class ThinFilm(Model):
    """The equation of `pvlib.singlediode.bishop88`, with its names.

    Recombination is Merten et al. 1998 (doi:10.1109/16.658676), and breakdown is Bishop 1988
    (doi:10.1016/0379-6787(88)90059-2).
    """

    name = "thin_film"
    description = "One diode, recombination in the intrinsic layer, and reverse breakdown"
    steps = 10
    # The exponent 3.28 is the default of pvlib's `bishop88`.
    extras = (
        Parameter("d2mutau", "V", (0, 1), typical=(0, 0.15)),
        Parameter("NsVbi", "V", (1, 10), typical=(1.05, 3), reciprocal=True),
        Parameter("breakdown_factor", "1", (0, 1), typical=(0, 0.2), unless_reversed=0),
        Parameter(
            "breakdown_voltage",
            "V",
            (-math.inf, -0.1),
            typical=(-50, -1),
            reciprocal=True,
            unless_reversed=-math.inf,
        ),
        Parameter("breakdown_exp", "1", (1, 10), typical=(2, 6), unless_reversed=3.28),
    )

    def output(self, junction: Array, p: Values) -> Array:
        layer, avalanche = 1 / p["NsVbi"], 1 / p["breakdown_voltage"]
        strength = p["photocurrent"] * p["d2mutau"] * layer
        recombined = strength / jnp.maximum(1 - junction * layer, _LEAST_GAP)
        gap = jnp.maximum(1 - junction * avalanche, _LEAST_GAP)
        growth = jnp.exp(-p["breakdown_exp"] * jnp.log(gap))
        broken = p["breakdown_factor"] / p["resistance_shunt"] * junction * growth
        return super().output(junction, p) - recombined - broken

    def guess(self, voltage: Array, p: Values) -> Array:
        """That of the diode, unless one of the two poles alone holds the junction back more."""
        unloaded, inner = thevenin(voltage, p)
        room, pull = p["NsVbi"] - unloaded, inner * p["photocurrent"] * p["d2mutau"]
        recombining = p["NsVbi"] - (room + jnp.sqrt(room**2 + 4 * pull)) / 2
        forward = jnp.fmin(super().guess(voltage, p), jnp.where(pull > 0, recombining, jnp.inf))

        # The gap to breakdown solves gap + beyond = pull * gap**-power.
        pull, power = inner * p["breakdown_factor"] / p["resistance_shunt"], p["breakdown_exp"]
        beyond = unloaded / p["breakdown_voltage"] - 1
        gap = (pull / jnp.maximum(beyond, pull ** (1 / (power + 1)))) ** (1 / power)
        breaking = p["breakdown_voltage"] * (1 - jnp.minimum(gap, 0.5))
        return jnp.fmax(forward, jnp.where(pull > 0, breaking, -jnp.inf))

    def starts(self, p: Values) -> Sequence[Values]:
        def breakdown(beyond: float, factor: float) -> Values:
            voltage = beyond * np.minimum(p["least_voltage"], -0.1)
            return {"breakdown_factor": factor, "breakdown_voltage": voltage, "breakdown_exp": 3.28}

        starts = [{**p, "d2mutau": 0.0, "NsVbi": 1.3, **breakdown(1.3, 0.0)}]
        for (built_in, share), reverse in zip(_LAYERS, _BREAKDOWNS, strict=True):
            layer = {"d2mutau": share * (built_in - 1), "NsVbi": built_in}
            starts.append({**p, **layer, **breakdown(*reverse)})
        return starts

    def spice(self, p: Values) -> Sequence[str]:
        def gap(pole: str) -> str:
            return f"max(1-V(j,n)*({number(1 / p[pole])}),1e-6)"

        lines = list(super().spice(p))
        if strength := p["photocurrent"] * p["d2mutau"] / p["NsVbi"]:
            lines.append(f"Blayer j n I={number(strength)}/{gap('NsVbi')}")
        if ohmic := p["breakdown_factor"] / p["resistance_shunt"]:
            growth = f"exp(-{number(p['breakdown_exp'])}*ln({gap('breakdown_voltage')}))"
            lines.append(f"Bbreakdown j n I={number(ohmic)}*V(j,n)*{growth}")
        return lines
