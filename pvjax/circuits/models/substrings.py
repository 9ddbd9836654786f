"""A module or a short string whose cells do not all get the same light."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.model import Model, Values
from pvjax.circuits.models.substring_trials import MOST_UNEQUAL, SubstringTrials, lengths, places
from pvjax.circuits.netlist import diode_current, number, resistor
from pvjax.circuits.parameters import Derived, Parameter
from pvjax.circuits.solvers.substring_voltage import BYPASS_ONSET, BYPASS_ROUNDING
from pvjax.circuits.solvers.substrings import SubstringCircuit
from pvjax.errors import InputError
from pvjax.schema.flags import Flag

_USUAL_COUNT, _MOST_SUBSTRINGS = 3, 12
# Conventions: the depth from which a substring counts as affected, and the share of the
# photocurrent that Isc must reach for the curve to show it.
_LEAST_DEPTH, _FULL_LIGHT = 0.03, 0.95
_NO_SHUNT = 1e12  # [ohm], since a simulator needs a path from each node
_MOST_LIGHT = 3  # in units of Isc
_UNSEEN = "every substring is affected, so the loss is a lower limit: module= can tell the rest"


@dataclass(frozen=True)
class Substrings(Model):
    """`count` substrings behind bypass diodes. `solvers/substrings.py` has the equations.

    The usual five parameters are those that the device would have if none of its cells were weak.
    """

    count: int = _USUAL_COUNT

    description = "Shade and mismatch: substrings:N is N behind bypass diodes, and 3 by default"
    for_shade = True

    def __post_init__(self) -> None:
        name = "substrings" if self.count == _USUAL_COUNT else f"substrings:{self.count}"
        # The class is frozen, and these attributes follow from its field.
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "extras", _extras(self.count))
        object.__setattr__(self, "derived", _derived(self.count))
        object.__setattr__(self, "stepwise", SubstringTrials(self.count))

    def with_options(self, text: str) -> Model:
        if not re.fullmatch("[1-9][0-9]?", text) or not 2 <= int(text) <= _MOST_SUBSTRINGS:
            raise InputError(
                f"Write substrings:N for N bypass diodes, from 2 to {_MOST_SUBSTRINGS}, such as "
                f"substrings:6; not {'substrings:' + text!r}."
            )
        return Substrings(int(text))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Where every substring is affected, nothing else would hold the photocurrent."""
        light, *others = super().parameters
        return replace(light, bounds=(0, _MOST_LIGHT)), *others

    @property
    def places(self) -> list[str]:
        return places(self.count)

    def lengths(self, p: Values) -> list[Any]:
        return lengths(p, self.count, jnp)

    def make_solver(self, p: Values, interval: Array | None) -> SubstringCircuit:
        return SubstringCircuit(self, dict(p))

    def derive(self, p: Values, fixed: Mapping[str, Array]) -> Values:
        """The loss is to the same circuit with its weak cells raised to the full light.

        Where no substring shows that light, Isc stands for it.
        """
        solver, light = self.make_solver(p, None), p["photocurrent"]
        i_sc = solver.fit_current(0 * light)
        unseen = (i_sc < _FULL_LIGHT * light) & ~fixed["photocurrent"]
        full = jnp.where(unseen, i_sc, light)
        weak = {
            k: jnp.where(p[f"weak_share{k}"] > 0, p[f"photocurrent{k}"], light) for k in self.places
        }
        pairs = {f"photocurrent{k}": jnp.stack([x, jnp.maximum(x, full)]) for k, x in weak.items()}
        both = self.make_solver({**p, **pairs}, None)
        # The power is level at a maximum, so its derivatives need none of the current's.
        current = lax.stop_gradient(both).maxima()[0]
        voltage = both.voltage(current)
        power = jnp.where(current > 0, current * voltage, jnp.nan)

        depths = {k: jnp.maximum(1 - x / full, 0) for k, x in weak.items()}
        affected = jnp.stack(list(depths.values())) > _LEAST_DEPTH
        chain = solver.chain()
        # A substring that still adds voltage near Isc has let the current pass without its diode.
        near_top = jnp.stack([(x + 4 * i_sc) / 5 for x in weak.values()])
        own = jnp.diagonal(jnp.stack(chain.voltages(near_top, chain.junctions(near_top))))
        narrow = affected & (own > 0) & (near_top < i_sc * (1 - _LEAST_DEPTH / 5))
        results = {
            "substrings_affected": 1.0 * jnp.sum(affected),
            **{f"depth{k}": depth for k, depth in depths.items()},
            "p_mp_unshaded": power[0, 1],
            "mismatch_loss": jnp.maximum(1 - power[0, 0] / power[0, 1], 0),
            "unseen": 1.0 * (unseen & jnp.any(affected)),
            "narrow": 1.0 * (jnp.any(narrow) & ~jnp.all(affected)),
            "hidden": 1.0 * (jnp.any(affected) & ~fixed["resistance_series"]),
        }
        for k in range(1, self.count + 1):
            results[f"p_peak_{k + 1}"] = power[k, 0]
            results[f"v_peak_{k + 1}"] = jnp.where(current[k, 0] > 0, voltage[k, 0], jnp.nan)
        return results

    def subcircuit(self, p: Values) -> Sequence[str]:
        """Each group of cells has a node of its own, and one source sums their voltages."""
        light, bypass, sharpness = (
            p[n] for n in ("photocurrent", "bypass_voltage", "breakdown_sharpness")
        )
        unit = light + p["saturation_current"]
        reverse = {"saturation_current": unit / math.expm1(sharpness)}
        reverse["nNsVth"] = -p["breakdown_voltage"] / sharpness
        groups = {"": light} | {k: min(p[f"photocurrent{k}"], light) for k in self.places}
        lines = ["Vsense out p 0"]
        for k, photocurrent in groups.items():
            junction = f"V(j{k},n)"
            diodes = (
                diode_current(p, "", f"max({junction},0)"),
                diode_current(reverse, "", f"max(-{junction},0)"),
            )
            lines.append(
                f"Bcells{k} n j{k} I={number(photocurrent)}-I(Vsense)-({diodes[0]})+({diodes[1]})"
            )
            lines += resistor(f"shunt{k}", f"j{k}", "n", min(p["resistance_shunt"], _NO_SHUNT))
        rise, width = (1 - BYPASS_ONSET) * bypass / unit, BYPASS_ROUNDING * bypass
        drop, voltages = f"({number(BYPASS_ONSET * bypass)}+{number(rise)}*max(I(Vsense),0))", []
        for k, length in zip(self.places, lengths(p, self.count), strict=True):
            weak, series = number(p[f"weak_share{k}"]), number(p["resistance_series"])
            cells = f"V(j,n)+{weak}*V(j{k},j)-{series}*I(Vsense)"
            x, w = f"({number(length)}*({cells})+{drop})", number(width)
            voltages.append(f"({x}<{w}?max({x}+{w},0)^2/(4*{w}):{x})-{drop}")
        return [*lines, f"Bsum out n V={'+'.join(voltages)}"]


def _extras(count: int) -> tuple[Parameter, ...]:
    each = (
        Parameter("photocurrent", "A", (0, _MOST_LIGHT), typical=(0, 1.05)),
        Parameter("weak_share", "1", (0, 1), typical=(0.02, 1)),
    )
    length = Parameter("length", "1", (0, 1), typical=(0.7 / count, 1.5 / count))
    unequal = places(count)[:-1] if count <= MOST_UNEQUAL else []
    return (
        *(replace(p, name=p.name + k) for p in each for k in places(count)),
        *(replace(length, name=length.name + k) for k in unequal),
        Parameter("bypass_voltage", "V", (0.01 / count, 0.08 / count)),
        Parameter("breakdown_voltage", "V", (-500, -4), typical=(-60, -6), reciprocal=True),
        Parameter("breakdown_sharpness", "1", (1, 100), typical=(3, 60), reciprocal=True),
    )


def _derived(count: int) -> tuple[Derived, ...]:
    peaks = range(2, count + 2)
    return (
        Derived("substrings_affected"),
        *(Derived(f"depth{k}", has_stderr=True) for k in places(count)),
        Derived("p_mp_unshaded", "W", has_stderr=True),
        Derived("mismatch_loss", has_stderr=True),
        *(Derived(f"{x}_peak_{k}", unit) for k in peaks for x, unit in (("p", "W"), ("v", "V"))),
        Derived("unseen", flag=Flag.full_light_unseen, message=_UNSEEN),
        Derived("narrow", flag=Flag.count_uncertain),
        Derived("hidden", flag=Flag.cells_uncertain),
    )
