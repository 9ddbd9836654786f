"""One diode, with a capacitance across the junction."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.circuits.model import Model, Values, side_by_side
from pvjax.circuits.netlist import number
from pvjax.circuits.parameters import Parameter

# Radau IIA of order 5 (Hairer and Wanner, Solving Ordinary Differential Equations II). It damps
# what is too fast to follow, so it also holds with no resistance or no capacitance.
_NODES = ((4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0)
_POWERS = np.arange(1, 4)
# The derivatives at the nodes, from the values there, of the cubic that is 0 at the start.
_DERIVATIVES = (
    (_POWERS * np.c_[list(_NODES)] ** (_POWERS - 1)) @ np.linalg.inv(np.c_[list(_NODES)] ** _POWERS)
).tolist()
_PARTS = 6  # of each interval between two points; the tests hold the result against SciPy
_STEPS = 3  # of Newton's method, before the one that carries the derivatives

Three = Sequence[Array]


@dataclass(frozen=True)
class Capacitive(Model):
    """capacitance * dVd/dt is taken from the current. The voltage is linear between the points.

    After Suskis and Galkin 2013 (IEEE IECON, 1613). Reconstructed.
    """

    name = "capacitive"
    description = "One diode and a junction capacitance; needs times or a sweep rate"
    extras = (Parameter("capacitance", "F", (0, 10), typical=(0, 0.3)),)
    steps, timed = 3, True

    def transient(self, voltage: Array, interval: Array, p: Values) -> Array:
        steady = side_by_side(p, [""]).current(voltage)
        moving = (interval > 0) & (interval < jnp.inf)
        rate = jnp.where(moving, _PARTS / jnp.where(moving, interval, 1), 0)
        rise = jnp.where(moving, jnp.diff(voltage, prepend=voltage[:1]) / _PARTS, 0)
        settled = lax.stop_gradient(voltage + steady * p["resistance_series"])

        def to_next_point(before: Array, point: tuple[Array, ...]) -> tuple[Array, Array]:
            end, rise, rate, interval, steady, settled = point

            def part(k: Array, current: Array) -> Array:
                return _advance(current, end - (_PARTS - k) * rise, rise, rate, settled, p)

            after = lax.fori_loop(0, _PARTS, part, jnp.where(rate > 0, before, steady))
            after = jnp.where(rate > 0, after, jnp.where(interval == 0, before, steady))
            return after, after

        points = (voltage, rise, rate, interval, steady, settled)
        return lax.scan(to_next_point, steady[0], points)[1]

    def starts(self, p: Values) -> Sequence[Values]:
        return [{**p, "capacitance": 0.0}]

    def spice(self, p: Values) -> Sequence[str]:
        return [*super().spice(p), f"Cjunction j n {number(p['capacitance'])}"]


def _advance(
    before: Array, start: Array, rise: Array, rate: Array, settled: Array, p: Values
) -> Array:
    """The current after one step, in which the voltage goes from `start` up by `rise`.

    The unknowns are the currents at the nodes, which stay determined with no series resistance.
    """

    def newton(currents: Three, before: Array, start: Array, rise: Array, p: Values) -> Three:
        diode, admittance = side_by_side(p, [""]), p["capacitance"] * rate
        lag = admittance * diode.r_series
        matrix, left = [], []
        for k, (node, weights) in enumerate(zip(_NODES, _DERIVATIVES, strict=True)):
            output, g_junction = diode.tangent(start + node * rise + currents[k] * diode.r_series)
            change = sum(
                w * (current - before) for w, current in zip(weights, currents, strict=True)
            )
            left.append(output - currents[k] - admittance * rise - lag * change)
            own = 1 + diode.r_series * g_junction
            matrix.append([lag * w + own * (j == k) for j, w in enumerate(weights)])
        return [
            c + d for c, d in zip(currents, _solve(lax.stop_gradient(matrix), left), strict=True)
        ]

    frozen = lax.stop_gradient((before, start, rise, p))
    # The junction never passes both where it is and where it is heading.
    r_series = frozen[3]["resistance_series"]
    ceiling = jnp.maximum(start + before * r_series, settled)
    room = [(ceiling - start - node * rise) / r_series for node in _NODES]
    first = lax.stop_gradient(
        [jnp.where(r_series > 0, jnp.minimum(before, r), before) for r in room]
    )
    currents = lax.fori_loop(0, _STEPS, lambda _, c: newton(c, *frozen), first)
    # At the root, a Newton step's derivative is the root's own.
    return newton(lax.stop_gradient(currents), before, start, rise, p)[-1]


def _solve(matrix: Sequence[Three], right: Three) -> Three:
    """Elimination without pivoting, in plain arithmetic that vectorises across curves."""
    (a, b, c), (d, e, f), (g, h, i) = matrix
    over_a = 1 / a
    d, g = d * over_a, g * over_a
    e, f, h, i = e - d * b, f - d * c, h - g * b, i - g * c
    over_e = 1 / e
    second = right[1] - d * right[0]
    z = (right[2] - g * right[0] - h * over_e * second) * (1 / (i - h * over_e * f))
    y = (second - f * z) * over_e
    return (right[0] - b * y - c * z) * over_a, y, z
