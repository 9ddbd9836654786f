"""Methods whose fifth condition is a given ideality, or a given shunt or none.

In the closed forms, v and i are the scaled Vmp and Imp.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.datasheet.solve import conditions
from pvjax.datasheet.solve.conditions import SHARPEST, MethodResult, ScaledDatasheet
from pvjax.numerics.roots import find_root

# Empirical. More passes would let more slowly converging rows count as solved, and cost every row.
_CARRERO_PASSES, _CARRERO_SETTLED = 60, 1e-9
_ISHAQUE_IDEALITIES = (1.0, 1.2)  # their p = 2.2, the least that they allow
_SHUNT_MET = 1e-10  # empirical: the miss that is left by rounding, with a margin


def from_resistances(r_series: Array, g_shunt: Array, inv_nNsVth: Array) -> ParallelDiodes:
    """The circuit that passes both ends, if its diode is off at short circuit."""
    photocurrent = 1 + r_series * g_shunt
    diode = Diode((photocurrent - g_shunt) / jnp.expm1(inv_nNsVth), inv_nNsVth)
    return ParallelDiodes(photocurrent, r_series, g_shunt, (diode,))


def without_shunt(sheet: ScaledDatasheet, inv_nNsVth: Array) -> MethodResult:
    """No shunt, and the series resistance that puts the curve through the maximum."""
    r_series = (jnp.log1p(-sheet.i_mp) / inv_nNsVth + 1 - sheet.v_mp) / sheet.i_mp
    return MethodResult(from_resistances(r_series, jnp.zeros(()), inv_nNsVth))


def three_parameter(sheet: ScaledDatasheet) -> MethodResult:
    """No resistances: the diode through the three points, with its maximum somewhere else."""
    zero = jnp.zeros(())
    return MethodResult(from_resistances(zero, zero, jnp.log1p(-sheet.i_mp) / (sheet.v_mp - 1)))


def four_parameter(sheet: ScaledDatasheet) -> MethodResult:
    """No shunt, and nNsVth from the maximum."""
    v, i = sheet.v_mp, sheet.i_mp
    return without_shunt(sheet, (i / (1 - i) + jnp.log1p(-i)) / (2 * v - 1))


def chaibi(sheet: ScaledDatasheet) -> MethodResult:
    """The shunt is given (Chaibi et al. 2018)."""

    def miss(circuit: ParallelDiodes) -> Array:
        return circuit.g_shunt - sheet.g_shunt

    circuit, solved, *_ = conditions.solve_fifth_condition(sheet, miss)
    met = jnp.abs(miss(circuit)) < _SHUNT_MET
    return MethodResult(circuit._replace(g_shunt=sheet.g_shunt), solved & met)


def _cubas_circuit(sheet: ScaledDatasheet, r_series: Array, inv_nNsVth: Array) -> ParallelDiodes:
    """The circuit whose shunt follows from conditions 3 and 4, with a for nNsVth."""
    v, i, a = sheet.v_mp, sheet.i_mp, 1 / inv_nNsVth
    net = v - i * r_series
    g_shunt = (net * (1 - i) - a * i) / (net * (v - r_series * (1 - i) - a))
    return from_resistances(r_series, g_shunt, inv_nNsVth)


def cubas(sheet: ScaledDatasheet) -> MethodResult:
    """The ideality is given (Cubas, Pindado and de Manuel 2014, Energies 7:4098)."""
    v, i, inv_nNsVth = sheet.v_mp, sheet.i_mp, sheet.inv_nNsVth(sheet.ideality)
    k = v + i - 1
    c, d = (v - i) / k - (2 * v - 1) * inv_nNsVth, (v - 1) * inv_nNsVth
    # The lower branch of Lambert's W, in logarithms since its argument can underflow.
    target = jnp.log(v * (2 * i - 1) / k) + c
    w, solved = find_root(lambda w: w + jnp.log(-w) - target, -4 * SHARPEST, -1.0)
    return MethodResult(_cubas_circuit(sheet, (w - d - c) / (inv_nNsVth * i), inv_nNsVth), solved)


def carrero(sheet: ScaledDatasheet) -> MethodResult:
    """The ideality is given, and the two resistances are found in turn, from no series one."""
    v, i, inv_nNsVth = sheet.v_mp, sheet.i_mp, sheet.inv_nNsVth(sheet.ideality)

    def advance(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        photocurrent, r_series, g_shunt, _diodes = _cubas_circuit(sheet, carry[0], inv_nNsVth)
        share = (photocurrent - i - sheet.junction(r_series) * g_shunt) / (photocurrent - g_shunt)
        return (1 - v + jnp.log(share) / inv_nNsVth) / i, r_series

    r_series, before = lax.fori_loop(0, _CARRERO_PASSES, advance, (jnp.zeros(()), jnp.zeros(())))
    solved = jnp.abs(r_series - before) < _CARRERO_SETTLED
    return MethodResult(_cubas_circuit(sheet, r_series, inv_nNsVth), solved)


def _shunt_current(sheet: ScaledDatasheet, diodes: tuple[Diode, ...], r_series: Array) -> Array:
    """The current that is left for the shunt at maximum power, if the photocurrent is Isc."""
    unshunted = ParallelDiodes(jnp.ones(()), r_series, jnp.zeros(()), diodes)
    return unshunted.output(sheet.junction(r_series)) - sheet.i_mp


def _sweep(sheet: ScaledDatasheet, circuit: Callable[[Array], ParallelDiodes]) -> MethodResult:
    """Meet condition 4, given for each series resistance a circuit that meets condition 3.

    The papers raise the resistance in steps until the error is small. This finds the root.
    """

    def miss(r_series: Array) -> Array:
        return circuit(r_series).tangent(sheet.junction(r_series))[1] - sheet.g_junction(r_series)

    r_series, solved = find_root(miss, -sheet.max_r_series, sheet.max_r_series)
    return MethodResult(circuit(r_series), solved)


def villalva(sheet: ScaledDatasheet) -> MethodResult:
    """Villalva, Gazoli and Ruppert 2009. The saturation current ignores the shunt."""
    inv_nNsVth = sheet.inv_nNsVth(sheet.ideality)
    diodes = (Diode(1 / jnp.expm1(inv_nNsVth), inv_nNsVth),)

    def circuit(r_series: Array) -> ParallelDiodes:
        g_shunt = _shunt_current(sheet, diodes, r_series) / (sheet.junction(r_series) - r_series)
        return ParallelDiodes(1 + r_series * g_shunt, r_series, g_shunt, diodes)

    return _sweep(sheet, circuit)


def ishaque(sheet: ScaledDatasheet) -> MethodResult:
    """Ishaque, Salam and Taheri 2011: Villalva's sweep with two diodes of one saturation."""
    saturation = 1 / jnp.expm1(sheet.inv_nNsVth(1))
    diodes = tuple(Diode(saturation, sheet.inv_nNsVth(n)) for n in _ISHAQUE_IDEALITIES)

    def circuit(r_series: Array) -> ParallelDiodes:
        g_shunt = _shunt_current(sheet, diodes, r_series) / sheet.junction(r_series)
        return ParallelDiodes(jnp.ones(()), r_series, g_shunt, diodes)

    return _sweep(sheet, circuit)


def vika(sheet: ScaledDatasheet) -> MethodResult:
    """Villalva's sweep with both currents updated, which meets conditions 1 to 4."""
    return conditions.solve_at_ideality(sheet, sheet.inv_nNsVth(sheet.ideality))
