"""One diode from the three points, in closed form or nearly."""

import jax.numpy as jnp
from jax import Array, lax

from pvjax.datasheet.solve.conditions import SHARPEST, Sheet, Solution, one_diode
from pvjax.numerics.roots import find_root

_PASSES = 60


def from_resistances(series: Array, shunt: Array, slope: Array) -> Solution:
    """The circuit that passes both ends, if the diode is off at short circuit."""
    source = 1 + series * shunt
    return Solution(one_diode(source, (source - shunt) / jnp.expm1(slope), series, shunt, slope))


def without_shunt(sheet: Sheet, slope: Array) -> Solution:
    series = (jnp.log1p(-sheet.i_mp) / slope + 1 - sheet.v_mp) / sheet.i_mp
    return from_resistances(series, jnp.zeros(()), slope)


def three_parameter(sheet: Sheet) -> Solution:
    """No resistances: the diode through the three points, with its maximum somewhere else."""
    zero = jnp.zeros(())
    return from_resistances(zero, zero, jnp.log1p(-sheet.i_mp) / (sheet.v_mp - 1))


def four_parameter(sheet: Sheet) -> Solution:
    """No shunt, and nNsVth from the maximum."""
    v, i = sheet.v_mp, sheet.i_mp
    return without_shunt(sheet, (i / (1 - i) + jnp.log1p(-i)) / (2 * v - 1))


def _cubas_shunt(sheet: Sheet, series: Array, slope: Array) -> Array:
    v, i, a = sheet.v_mp, sheet.i_mp, 1 / slope
    return ((v - i * series) * (1 - i) - a * i) / ((v - i * series) * (v - series * (1 - i) - a))


def cubas(sheet: Sheet) -> Solution:
    """The ideality is given (Cubas, Pindado and de Manuel 2014, Energies 7:4098)."""
    v, i, slope = sheet.v_mp, sheet.i_mp, sheet.slope(sheet.ideality)
    k = v + i - 1
    c, d = (v - i) / k - (2 * v - 1) * slope, (v - 1) * slope
    # The lower branch of Lambert's W, in logarithms since its argument can underflow.
    target = jnp.log(v * (2 * i - 1) / k) + c
    w, found = find_root(lambda w: w + jnp.log(-w) - target, -4 * SHARPEST, -1.0)
    series = (w - d - c) / (slope * i)
    solution = from_resistances(series, _cubas_shunt(sheet, series, slope), slope)
    return solution._replace(solved=found)


def carrero(sheet: Sheet) -> Solution:
    """The ideality is given, and the two resistances are found in turn, from no series one."""
    v, i, slope = sheet.v_mp, sheet.i_mp, sheet.slope(sheet.ideality)

    def advance(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        series = carry[0]
        shunt = _cubas_shunt(sheet, series, slope)
        source = 1 + series * shunt
        share = (source - i - sheet.junction(series) * shunt) / (source - shunt)
        return (1 - v + jnp.log(share) / slope) / i, series

    series, before = lax.fori_loop(0, _PASSES, advance, (jnp.zeros(()), jnp.zeros(())))
    solution = from_resistances(series, _cubas_shunt(sheet, series, slope), slope)
    return solution._replace(solved=jnp.abs(series - before) < 1e-9)
