"""Methods that read the slopes at the ends of a curve."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.datasheet.solve.conditions import Sheet, Solution
from pvjax.datasheet.solve.methods.explicit import from_resistances
from pvjax.numerics.roots import Root, find_root


def _diode_currents(sheet: Sheet) -> tuple[Array, Array]:
    """Phang's alpha and beta: what the diodes pass at open circuit and at maximum power."""
    return 1 - sheet.conductance_sc, 1 - sheet.i_mp - sheet.v_mp * sheet.conductance_sc


def _shorted_at_one(series: Array, shunt: Array, diodes: tuple[Diode, ...]) -> ParallelDiodes:
    """The circuit with Isc = 1."""
    unlit = ParallelDiodes(jnp.zeros(()), series, shunt, diodes)
    return unlit._replace(photocurrent=1 - unlit.output(series))


def phang(sheet: Sheet) -> Solution:
    """Phang, Chan and Phillips 1984. The maximum is passed through, but is not made level."""
    alpha, beta = _diode_currents(sheet)
    slope = (jnp.log(beta / alpha) + sheet.i_mp / alpha) / (sheet.junction(sheet.resistance_oc) - 1)
    series = sheet.resistance_oc - 1 / (slope * alpha)
    diode = Diode(alpha * jnp.exp(-slope), slope)
    return Solution(_shorted_at_one(series, sheet.conductance_sc, (diode,)), beta > 0)


def cubas_slope(sheet: Sheet) -> Solution:
    """Cubas, Pindado and Victoria 2014, multiplied through by the conductance, which may be 0."""
    v, i, g = sheet.v_mp, sheet.i_mp, sheet.conductance_sc
    m, b = v * g + i - 1, v * g - i
    a = m * jnp.log(m / (g - 1))
    series = ((a - b) * v + b) / ((a + b) * i)
    return from_resistances(series, g / (1 - series * g), b / ((v - i * series) * m))


def duffie(sheet: Sheet) -> Solution:
    """The slopes are taken for the resistances, which counts the diode's own as series."""
    return from_resistances(sheet.resistance_oc, sheet.conductance_sc, sheet.slope(sheet.ideality))


def _two_diodes(sheet: Sheet, root: Root) -> Solution:
    """Chan and Phang 1987: idealities 1 and 2, given the series resistance."""
    alpha, _ = _diode_currents(sheet)
    series, slope = root.x, sheet.slope(1)
    share = sheet.thermal / (sheet.resistance_oc - series)
    diodes = (
        Diode((2 * share - alpha) * jnp.exp(-slope), slope),
        Diode(2 * (alpha - share) * jnp.exp(-slope / 2), slope / 2),
    )
    leak = sum(d.saturation * d.inv_nNsVth * jnp.exp(d.inv_nNsVth * series) for d in diodes)
    shunt = sheet.conductance_sc / (1 - series * sheet.conductance_sc) - leak
    # With no measurable slope at short circuit there is no shunt, rather than a negative one.
    shunt = jnp.where(sheet.conductance_sc == 0, 0, shunt)
    return Solution(_shorted_at_one(series, shunt, diodes), root.found)


def _knee_miss(sheet: Sheet, exp: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The diodes' excess current at the knee, times Rso - Rs, with `exp` for the exponential."""
    alpha, beta = _diode_currents(sheet)
    gamma, delta = jnp.exp((sheet.v_mp - 1) * sheet.slope(2)), sheet.i_mp * sheet.slope(1)

    def miss(series: Array) -> Array:
        rest = sheet.resistance_oc - series
        first = (2 * sheet.thermal - alpha * rest) * gamma**2 * exp(delta * series)
        second = 2 * (alpha * rest - sheet.thermal) * gamma * exp(delta * series / 2)
        return first + second - beta * rest

    return miss


def _chan_phang(sheet: Sheet, exp: Callable[[Array], Array]) -> Solution:
    # Both saturation currents are positive only between these two.
    room = sheet.thermal / _diode_currents(sheet)[0]
    window = sheet.resistance_oc - 2 * room, sheet.resistance_oc - room
    return _two_diodes(sheet, find_root(_knee_miss(sheet, exp), *window))


def chan_phang(sheet: Sheet) -> Solution:
    return _chan_phang(sheet, jnp.exp)


def chan_phang_quadratic(sheet: Sheet) -> Solution:
    return _chan_phang(sheet, lambda x: 1 + x)


def chan_phang_cubic(sheet: Sheet) -> Solution:
    return _chan_phang(sheet, lambda x: 1 + x + x**2 / 2)
