"""Lines of a SPICE netlist.

Diodes are behavioural sources. SPICE's own would move with the simulator's temperature, change
their law in reverse bias, and raise a saturation current under 1e-28 A to that.
"""

import math
from collections.abc import Mapping

# Past this current [A] a diode goes on as a straight line, so that a simulator cannot overflow.
_MOST_CURRENT = 1e6


def number(value: float) -> str:
    return repr(float(value))


def resistor(label: str, first: str, second: str, ohms: float) -> list[str]:
    """No resistance is a source of 0 V, since SPICE would make it a milliohm."""
    if math.isinf(ohms):
        return []
    return [f"R{label} {first} {second} {number(ohms)}" if ohms else f"V{label} {first} {second} 0"]


def diode_lines(p: Mapping[str, float], suffix: str, anode: str, cathode: str) -> list[str]:
    if not p[f"saturation_current{suffix}"]:
        return []
    return [
        f"Bdiode{suffix} {anode} {cathode} I={diode_current(p, suffix, f'V({anode},{cathode})')}"
    ]


def diode_current(p: Mapping[str, float], suffix: str, voltage: str) -> str:
    """An expression for a diode's current, given one for its voltage."""
    if not (saturation := p[f"saturation_current{suffix}"]):
        return "0"
    logarithm, most = math.log(saturation), math.log(max(_MOST_CURRENT, 1e3 * saturation))
    x = f"({voltage}/{number(p[f'nNsVth{suffix}'])}+({number(logarithm)}))"
    forward = f"exp(min({x},{most:.0f}))*(1+max({x}-{most:.0f},0))"
    return f"{forward}-exp({number(logarithm)})"


def source_and_shunt(p: Mapping[str, float], node: str = "j") -> list[str]:
    """The photocurrent, which flows into `node`, and the shunt."""
    source = f"Iphoto n {node} {number(p['photocurrent'])}"
    return [source, *resistor("shunt", "j", "n", p["resistance_shunt"])]
