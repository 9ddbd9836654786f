"""Substrings in SPICE. Each group of cells has a node of its own, and one source sums them up."""

import math
from collections.abc import Iterator

from pvjax.circuits.netlist import diode_current, number, resistor
from pvjax.circuits.solvers.substring_voltage import BYPASS_ONSET, BYPASS_ROUNDING
from pvjax.circuits.stepwise import Values

_NO_SHUNT = 1e12  # [ohm], since a simulator needs a path from each node


def subcircuit_lines(p: Values, places: list[str], lengths: list[float]) -> list[str]:
    groups = (line for k in ("", *places) for line in _group(p, k))
    voltages = (_substring(p, k, length) for k, length in zip(places, lengths, strict=True))
    return ["Vsense out p 0", *groups, f"Bsum out n V={'+'.join(voltages)}"]


def _group(p: Values, k: str) -> Iterator[str]:
    """The node `j`, or `j_1` and so on, has the junction voltage of these cells."""
    sharpness = p["breakdown_sharpness"]
    breakdown = {
        "saturation_current": (p["photocurrent"] + p["saturation_current"]) / math.expm1(sharpness),
        "nNsVth": -p["breakdown_voltage"] / sharpness,
    }
    light = number(min(p[f"photocurrent{k}"], p["photocurrent"]))
    forward = diode_current(p, "", f"max(V(j{k},n),0)")
    reverse = diode_current(breakdown, "", f"max(-V(j{k},n),0)")
    yield f"Bcells{k} n j{k} I={light}-I(Vsense)-({forward})+({reverse})"
    yield from resistor(f"shunt{k}", f"j{k}", "n", min(p["resistance_shunt"], _NO_SHUNT))


def _substring(p: Values, k: str, length: float) -> str:
    """An expression for its voltage."""
    bypass, unit = p["bypass_voltage"], p["photocurrent"] + p["saturation_current"]
    rise, width = number((1 - BYPASS_ONSET) * bypass / unit), number(BYPASS_ROUNDING * bypass)
    drop = f"({number(BYPASS_ONSET * bypass)}+{rise}*max(I(Vsense),0))"
    weak, series = number(p[f"weak_share{k}"]), number(p["resistance_series"])
    over = f"({number(length)}*(V(j,n)+{weak}*V(j{k},j)-{series}*I(Vsense))+{drop})"
    return f"({over}<{width}?max({over}+{width},0)^2/(4*{width}):{over})-{drop}"
