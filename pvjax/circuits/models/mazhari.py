"""Mazhari's circuit for organic cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.circuits.model import Model, Values, named, side_by_side
from pvjax.circuits.netlist import diode_lines, source_and_shunt
from pvjax.numerics.exponential import exp, expm1
from pvjax.numerics.roots import implicit

_STEPS = 5  # enough for two values of nNsVth that are 500 times apart
# Initial guesses in scaled units, one a row. They are empirical, and spread over the shapes that a
# kink can take; `benchmarks/circuits.py` measures how often they reach the optimum. The columns:
# the photocurrent; the voltage at which extraction stops, and its saturation current; the nNsVth of
# recombination, extraction and the dark diode; and the dark diode's current at Voc.
_KINKS = (
    (1.0, 1.05, 0.01, 0.06, 0.08, 0.10, 0.03),
    (1.0, 1.05, 0.30, 0.08, 0.20, 0.15, 0.05),
    (1.0, 1.50, 0.001, 0.08, 0.08, 0.07, 0.3),
    (1.0, 1.20, 0.10, 0.12, 0.15, 0.06, 0.3),
    (1.0, 1.10, 0.001, 0.10, 0.12, 0.08, 0.1),
    (5.0, 1.50, 0.10, 0.05, 0.06, 0.12, 0.1),
    (5.0, 1.50, 0.01, 0.10, 0.12, 0.12, 0.1),
    (5.0, 1.30, 0.01, 0.05, 0.06, 0.05, 0.1),
)


def _excess(exponent: Array, offset: Array, shares: Any) -> Array:
    """What the two diodes pass over what they must, less 1, given the extraction's exponent."""
    extraction, ratio = shares
    return jnp.exp(extraction + exponent) + jnp.exp(offset + ratio * exponent) - 1


@implicit(_excess)
def _exponent(offset: Array, shares: Any) -> Array:
    """Halley's method, down from the exponent at which one diode alone would pass it all."""
    extraction, ratio = shares

    def halley(_: Array, exponent: Array) -> Array:
        out, lost = exp(extraction + exponent), exp(offset + ratio * exponent)
        excess, slope, bend = out + lost - 1, out + ratio * lost, out + ratio**2 * lost
        return exponent - excess * slope / (slope**2 - excess * bend / 2)

    return lax.fori_loop(0, _STEPS, halley, jnp.minimum(-extraction, -offset / ratio))


@dataclass(frozen=True)
class Mazhari(Model):
    """The photocurrent divides between a recombination diode and an extraction diode.

    Only the extracted part reaches the junction, across which the dark diode lies. After Mazhari
    2006 (Sol. Energy Mater. Sol. Cells 90, 1021), with the two resistances added. Reconstructed.
    """

    name = "mazhari"
    description = "Organic cells: dark, recombination and extraction diodes; S-shaped curves"
    diodes, logarithmic, steps = 3, (1, 2), 9
    suffixes = ("_dark", "_recombination", "_extraction")

    def output(self, junction: Array, p: Values) -> Array:
        lost, out = (p[f"saturation_current{s}"] for s in self.suffixes[1:])
        tiny = math.sqrt(jnp.finfo(junction.dtype).tiny)
        total = p["photocurrent"] + lost + out + tiny
        log_lost, log_out = (jnp.log(jnp.maximum(each, tiny) / total) for each in (lost, out))
        inv_nNsVth = 1 / p["nNsVth_recombination"]
        shares = log_out, inv_nNsVth * p["nNsVth_extraction"]
        extracted = out * expm1(_exponent(log_lost + inv_nNsVth * junction, shares))
        return side_by_side(p, ["_dark"])._replace(photocurrent=extracted).output(junction)

    def guess(self, voltage: Array, p: Values) -> Array:
        return side_by_side(p, ["_dark"]).guess_junction(voltage)

    def starts(self, p: Values) -> Sequence[Values]:
        """No recombination, which is one diode; then kinks of several shapes."""

        dark = p["saturation_current"], p["nNsVth"]
        starts = [{**p, **named(self.suffixes, [dark, (0.0, 0.1), (0.01, 0.1)])}]
        plain = {"resistance_series": 0.03, "resistance_shunt": 30.0}
        for light, stop, out, recombination, extraction, nNsVth, at_voc in _KINKS:
            lost = np.exp(-stop / recombination), recombination
            dark = at_voc * np.exp(-1 / nNsVth), nNsVth
            kink = named(self.suffixes, [dark, lost, (out, extraction)])
            starts.append({**plain, "photocurrent": light, **kink})
        return starts

    def spice(self, p: Values) -> Sequence[str]:
        return [
            *source_and_shunt(p, "inner"),
            *diode_lines(p, "_dark", "j", "n"),
            *diode_lines(p, "_recombination", "inner", "n"),
            *diode_lines(p, "_extraction", "inner", "j"),
        ]
