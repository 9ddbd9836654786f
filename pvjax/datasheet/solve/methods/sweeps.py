"""Methods whose authors step one parameter until an error is small. Here it goes to its least."""

import math

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.datasheet.solve.conditions import SHARPEST, Sheet, Solution, level, member, pick
from pvjax.numerics.roots import find_minimum

_ISHAQUE_IDEALITIES = (1.0, 1.2)  # p = 2.2, the least that they allow
_SHARPENING = 20.0  # how far below the largest physical ideality the best is sought


def _knee_shortfall(sheet: Sheet, diodes: tuple[Diode, ...], series: Array) -> Array:
    """The current that is left for the shunt at the knee, if the source gives Isc."""
    zero = jnp.zeros(())
    return (
        ParallelDiodes(zero + 1, series, zero, diodes).output(sheet.junction(series)) - sheet.i_mp
    )


def villalva(sheet: Sheet) -> Solution:
    """Villalva, Gazoli and Ruppert 2009. The saturation current ignores the shunt."""
    slope = sheet.slope(sheet.ideality)
    diodes = (Diode(1 / jnp.expm1(slope), slope),)

    def circuit(series: Array) -> ParallelDiodes:
        shunt = _knee_shortfall(sheet, diodes, series) / (sheet.junction(series) - series)
        return ParallelDiodes(1 + series * shunt, series, shunt, diodes)

    return level(sheet, circuit)


def ishaque(sheet: Sheet) -> Solution:
    """Ishaque, Salam and Taheri 2011: Villalva's sweep with two diodes of one saturation."""
    diodes = tuple(
        Diode(1 / jnp.expm1(sheet.slope(1)), sheet.slope(n)) for n in _ISHAQUE_IDEALITIES
    )

    def circuit(series: Array) -> ParallelDiodes:
        shunt = _knee_shortfall(sheet, diodes, series) / sheet.junction(series)
        return ParallelDiodes(jnp.ones(()), series, shunt, diodes)

    return level(sheet, circuit)


def vika(sheet: Sheet) -> Solution:
    """Villalva's sweep with both currents updated, which meets all four conditions."""
    return member(sheet, sheet.slope(sheet.ideality))


def chaibi(sheet: Sheet) -> Solution:
    """The shunt is given (Chaibi et al. 2018)."""
    network, found, _ = pick(sheet, lambda network: network.g_shunt - sheet.shunt)
    met = jnp.abs(network.g_shunt - sheet.shunt) < 1e-10
    return Solution(network._replace(g_shunt=sheet.shunt), found & met)


def hussein(sheet: Sheet) -> Solution:
    """The member of least RMSE against the measured curve (Hussein 2017)."""
    trace = sheet.trace
    assert trace is not None

    def error(log_slope: Array) -> Array:
        network = member(sheet, jnp.exp(log_slope)).network
        return trace.weight @ (network.current(trace.voltage) - trace.current) ** 2

    softest = pick(sheet, lambda _: jnp.ones(())).network.diodes[0].inv_nNsVth
    low = jnp.log(softest)
    high = jnp.minimum(low + math.log(_SHARPENING), math.log(SHARPEST))
    return member(sheet, jnp.exp(find_minimum(error, low, high)))
