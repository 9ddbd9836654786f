"""Strings of diodes, side by side."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.circuits.model import Model, Values, named, pairs_of, side_by_side
from pvjax.circuits.netlist import diode_lines, source_and_shunt
from pvjax.circuits.parameters import FIRST_DIODE, Parameter
from pvjax.circuits.solvers.parallel import Diode
from pvjax.errors import InputError
from pvjax.numerics.roots import implicit, with_slope

_MOST_DIODES = 9
# Empirical initial guesses, which `benchmarks/circuits.py` measures. From the first string to the
# last: its nNsVth over the curve's, and the current at which it bends.
_SHAPES = (((1.0, 1.6), (0.1, 0.1)), ((1.3, 2.0), (0.1, 0.1)), ((1.0, 1.6), (0.1, 0.003)))

# For each diode, the string's least saturation current over its own, and its nNsVth.
String = list[tuple[Array, Array]]


def _excess(exponent: Array, voltage: Array, string: Any) -> Array:
    """The string's voltage less `voltage`, given the exponent of its weakest diode. Convex."""
    growth = jnp.exp(exponent)
    return sum(nNsVth * jnp.log(1 - r + r * growth) for r, nNsVth in string) - voltage


@implicit(_excess)
def _exponent(voltage: Array, string: Any) -> Array:
    """Newton's method, down from where the tangent at 0 or the asymptote reaches `voltage`."""
    most = 0.45 * math.log(jnp.finfo(voltage.dtype).max)
    tangent = voltage / sum(r * nNsVth for r, nNsVth in string)
    offset = sum(nNsVth * jnp.log(r) for r, nNsVth in string)
    start = jnp.minimum(tangent, (voltage - offset) / sum(nNsVth for _, nNsVth in string))

    def newton(_: Array, exponent: Array) -> Array:
        excess, slope = with_slope(lambda x: _excess(x, voltage, string), exponent)
        return jnp.clip(exponent - excess / slope, -most, most)

    return lax.fori_loop(0, 4 + len(string), newton, jnp.clip(start, -most, most))


@dataclass(frozen=True)
class MultiDiode(Model):
    """`parallel` strings of `series` diodes, each with its own saturation current and nNsVth.

    After Soon, Low and Goh 2014 (IEEE ISIE, 2496). Reconstructed. Column `nNsVth_2_1` is of the
    second string's first diode.
    """

    parallel: int = 2
    series: int = 2

    name = "multi"
    description = "Strings of diodes: multi:3x2 is three strings of two, and multi is multi:2x2"
    steps = 7

    def __post_init__(self) -> None:
        diodes = range(self.parallel * self.series)
        strings = tuple(tuple(diodes[k : k + self.series]) for k in diodes[:: self.series])
        # The class is frozen, and these attributes follow from its two fields.
        object.__setattr__(self, "diodes", len(diodes))
        object.__setattr__(self, "contains", ("sdm", "ddm", "tdm")[min(self.parallel, 3) - 1])
        object.__setattr__(self, "logarithmic", tuple(diodes))
        object.__setattr__(self, "interchangeable", strings)

    def with_options(self, text: str) -> Model:
        shape = re.fullmatch("([1-9])[xX]([1-9])", text)
        if not shape or int(shape[1]) * int(shape[2]) > _MOST_DIODES:
            raise InputError(
                f"Write multi:PxS for P strings of S diodes, {_MOST_DIODES} diodes at most, such "
                f"as multi:3x2; not {'multi:' + text!r}."
            )
        return MultiDiode(int(shape[1]), int(shape[2]))

    @property
    def strings(self) -> list[list[str]]:
        places = range(1, self.series + 1)
        return [[f"_{k + 1}_{place}" for place in places] for k in range(self.parallel)]

    @property
    def suffixes(self) -> tuple[str, ...]:
        return tuple(suffix for string in self.strings for suffix in string)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The diodes of a string share the voltage, so each may be that much steeper."""
        parameters = list(super().parameters)
        for k in range(FIRST_DIODE + 1, len(parameters), 2):
            low, high = parameters[k].bounds
            parameters[k] = replace(parameters[k], bounds=(low / self.series, high))
        return tuple(parameters)

    def output(self, junction: Array, p: Values) -> Array:
        output = side_by_side(p, ()).output(junction)
        for suffixes in self.strings:
            least, string = _string(p, suffixes)
            output -= least * (jnp.exp(_exponent(junction, string)) - 1)
        return output

    def guess(self, voltage: Array, p: Values) -> Array:
        """Each string as one diode, which agrees with it at about the current that it may carry."""
        diodes = []
        # In the dark, what the series resistance lets through a little past the knee.
        level = jnp.where(
            p["photocurrent"] > 0,
            p["photocurrent"],
            0.1 * jnp.abs(voltage) / (p["resistance_series"] + 1e-30) + 1e-30,
        )
        for suffixes in self.strings:
            pairs = pairs_of(p, suffixes)
            drop = sum(nNsVth * jnp.log1p(level / saturation) for saturation, nNsVth in pairs)
            b: Any = 1 / sum(nNsVth * level / (level + saturation) for saturation, nNsVth in pairs)
            diodes.append(Diode(level * jnp.exp(-b * drop), b))
        return side_by_side(p, ())._replace(diodes=tuple(diodes)).guess_junction(voltage)

    def starts(self, p: Values) -> Sequence[Values]:
        """Each diode of `p` cut into equal parts; then bent strings that share the current."""
        wholes = pairs_of(p, [""] if self.parallel == 1 else ["_1", "_2", "_3"][: self.parallel])
        currents = [saturation * np.exp(1 / nNsVth) + 1e-9 for saturation, nNsVth in wholes]
        g_diodes = sum(c / nNsVth for c, (_, nNsVth) in zip(currents, wholes, strict=True))
        typical = np.clip(sum(currents) / g_diodes, 0.02, 0.2)

        wholes += [(0.0, 0.1 * (k + 1)) for k in range(self.parallel - len(wholes))]
        parts = [(saturation, nNsVth / self.series) for saturation, nNsVth in wholes]
        starts = [{**p, **named(self.suffixes, [x for x in parts for _ in range(self.series)])}]
        for factors, bends in _SHAPES:
            each = (np.geomspace(*ends, self.parallel) for ends in (factors, bends))
            strings = (self._bent(typical * k, bend) for k, bend in zip(*each, strict=True))
            diodes = named(self.suffixes, [pair for string in strings for pair in string])
            # The bends take over some of what looked like series resistance.
            starts.append({**p, **diodes, "resistance_series": 0.8 * p["resistance_series"]})
        return starts

    def _bent(self, nNsVth: Any, bend: float) -> list[tuple[Any, Any]]:
        """A string that passes its share of Isc at Voc, with this nNsVth in all."""
        share = 1 / self.parallel
        later = [(bend / 10**k, 0.45 * nNsVth / (self.series - 1)) for k in range(self.series - 1)]
        drop = 1 - sum(part * np.log1p(share / saturation) for saturation, part in later)
        rest = nNsVth - sum(part for _, part in later)
        return [(share * np.exp(-drop / rest), rest), *later]

    def spice(self, p: Values) -> Sequence[str]:
        lines = source_and_shunt(p)
        for suffixes in self.strings:
            if all(p[f"saturation_current{s}"] for s in suffixes):
                nodes = ["j", *(f"d{s}" for s in suffixes[1:]), "n"]
                for s, anode, cathode in zip(suffixes, nodes, nodes[1:], strict=False):
                    lines += diode_lines(p, s, anode, cathode)
        return lines


def _string(p: Values, suffixes: Sequence[str]) -> tuple[Array, String]:
    """The least saturation current, and the string relative to it."""
    saturations = [p[f"saturation_current{s}"] for s in suffixes]
    tiny = math.sqrt(jnp.finfo(jnp.result_type(*saturations)).tiny)
    logarithms = [jnp.log(jnp.maximum(saturation, tiny)) for saturation in saturations]
    least = reduce(jnp.minimum, logarithms)
    ratios = [jnp.exp(least - logarithm) for logarithm in logarithms]
    voltages = [p[f"nNsVth{s}"] for s in suffixes]
    return reduce(jnp.minimum, saturations), list(zip(ratios, voltages, strict=True))
