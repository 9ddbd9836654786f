"""Methods that read the slopes at the ends of a curve."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.datasheet.solve.conditions import MethodResult, ScaledDatasheet
from pvjax.datasheet.solve.methods.given import from_resistances
from pvjax.numerics.roots import find_root


def _diode_currents(sheet: ScaledDatasheet) -> tuple[Array, Array]:
    """Phang's alpha and beta: what the diodes pass at open circuit and at maximum power."""
    return 1 - sheet.g_sc, 1 - sheet.i_mp - sheet.v_mp * sheet.g_sc


def _through_short_circuit(r_series: Array, g_shunt: Array, *diodes: Diode) -> ParallelDiodes:
    unlit = ParallelDiodes(jnp.zeros(()), r_series, g_shunt, diodes)
    return unlit._replace(photocurrent=1 - unlit.output(r_series))


def phang(sheet: ScaledDatasheet) -> MethodResult:
    """Phang, Chan and Phillips 1984. The curve passes through (Vmp, Imp), but peaks elsewhere."""
    alpha, beta = _diode_currents(sheet)
    inv_nNsVth = (jnp.log(beta / alpha) + sheet.i_mp / alpha) / (sheet.junction(sheet.r_oc) - 1)
    r_series = sheet.r_oc - 1 / (inv_nNsVth * alpha)
    diode = Diode(alpha * jnp.exp(-inv_nNsVth), inv_nNsVth)
    return MethodResult(_through_short_circuit(r_series, sheet.g_sc, diode), beta > 0)


def cubas_slope(sheet: ScaledDatasheet) -> MethodResult:
    """Cubas, Pindado and Victoria 2014, multiplied through by the conductance, which may be 0."""
    v, i, g = sheet.v_mp, sheet.i_mp, sheet.g_sc
    m, n = v * g + i - 1, v * g - i
    a = m * jnp.log(m / (g - 1))
    r_series = ((a - n) * v + n) / ((a + n) * i)
    inv_nNsVth = n / ((v - i * r_series) * m)
    return MethodResult(from_resistances(r_series, g / (1 - r_series * g), inv_nNsVth))


def duffie(sheet: ScaledDatasheet) -> MethodResult:
    """The slopes are taken for the resistances, which counts the diode's own as series."""
    return MethodResult(from_resistances(sheet.r_oc, sheet.g_sc, sheet.inv_nNsVth(sheet.ideality)))


def chan_phang(sheet: ScaledDatasheet, exp: Callable[[Array], Array] = jnp.exp) -> MethodResult:
    """Chan and Phang 1987: two diodes of idealities 1 and 2.

    With s = ns_vth / (r_oc - r_series), the current and the slope at open circuit give the diodes'
    forward currents there, 2 s - alpha and 2 (alpha - s). That they pass beta at maximum power is
    then one equation in `r_series`. A short series for its `exp` makes it a quadratic or a cubic.
    """
    alpha, beta = _diode_currents(sheet)
    b = sheet.inv_nNsVth(1)
    gamma, delta = jnp.exp((sheet.v_mp - 1) * b / 2), sheet.i_mp * b

    def miss(r_series: Array) -> Array:
        r_diodes = sheet.r_oc - r_series  # the equation is multiplied through by this
        first = (2 * sheet.ns_vth - alpha * r_diodes) * gamma**2 * exp(delta * r_series)
        second = 2 * (alpha * r_diodes - sheet.ns_vth) * gamma * exp(delta * r_series / 2)
        return first + second - beta * r_diodes

    width = sheet.ns_vth / alpha  # of the only range in which both diodes' currents are positive
    r_series, solved = find_root(miss, sheet.r_oc - 2 * width, sheet.r_oc - width)
    s = sheet.ns_vth / (sheet.r_oc - r_series)
    first = Diode((2 * s - alpha) * jnp.exp(-b), b)
    second = Diode(2 * (alpha - s) * jnp.exp(-b / 2), b / 2)
    g_diodes = sum(i0 * b_k * jnp.exp(b_k * r_series) for i0, b_k in (first, second))
    g_shunt = sheet.g_sc / (1 - r_series * sheet.g_sc) - g_diodes
    # With no measurable slope at short circuit there is no shunt, rather than a negative one.
    g_shunt = jnp.where(sheet.g_sc == 0, 0, g_shunt)
    return MethodResult(_through_short_circuit(r_series, g_shunt, first, second), solved)


def chan_phang_quadratic(sheet: ScaledDatasheet) -> MethodResult:
    return chan_phang(sheet, lambda x: 1 + x)


def chan_phang_cubic(sheet: ScaledDatasheet) -> MethodResult:
    return chan_phang(sheet, lambda x: 1 + x + x**2 / 2)
