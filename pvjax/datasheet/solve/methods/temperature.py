"""Methods whose fifth condition is a temperature coefficient.

The circuit is moved to another temperature by De Soto's law, and the condition is

    (Voc(T + step) - Voc(T)) / step = beta_voc
"""

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.constants import VOLTS_PER_KELVIN
from pvjax.datasheet.solve.conditions import MethodResult, ScaledDatasheet, solve_fifth_condition
from pvjax.datasheet.solve.methods.given import without_shunt
from pvjax.laws.desoto import DESOTO
from pvjax.laws.law import Conditions
from pvjax.numerics.roots import find_root

# Other programs want finite, positive resistances, so the nearest circuit stops this short of
# none. It is a share of Voc / Isc for the series resistance, and of Isc / Voc for the shunt.
LEAST = 1e-6
# The steps [K] over which pvlib's `fit_desoto` and SAM take the coefficients.
_DESOTO_STEP, _CEC_STEP, _CEC_POWER_STEPS = 2.0, 5.0, (-35.0, 25.0)


def _warmed(
    sheet: ScaledDatasheet, circuit: ParallelDiodes, alpha: Array, step: Array | float
) -> ParallelDiodes:
    """The circuit `step` kelvins warmer, in the same light. The law needs no cell count."""
    one = jnp.ones(())
    coefficients = {"alpha_sc": alpha, "EgRef": sheet.EgRef, "dEgdT": sheet.dEgdT}
    at = Conditions(one, sheet.kelvin + step, one, sheet.kelvin, one)
    return DESOTO.translate(circuit, coefficients, at)


def _beta(sheet: ScaledDatasheet, circuit: ParallelDiodes, alpha: Array, step: float) -> Array:
    """The coefficient of Voc. It stays smooth as the shunt turns negative, which a root needs."""
    photocurrent, _, g_shunt, ((saturation, b),) = _warmed(sheet, circuit, alpha, step)
    v_oc = jnp.ones(())
    for _ in range(2):  # Newton's method, on a form that is all but linear
        forward = photocurrent + saturation - g_shunt * v_oc
        v_oc += (jnp.log(forward / saturation) - b * v_oc) / (b + g_shunt / forward)
    return (v_oc - 1) / step


def desoto(sheet: ScaledDatasheet) -> MethodResult:
    """Voc follows its coefficient (De Soto, Klein and Beckman 2006)."""

    def miss(circuit: ParallelDiodes) -> Array:
        return _beta(sheet, circuit, sheet.alpha, _DESOTO_STEP) - sheet.beta

    result = solve_fifth_condition(sheet, miss, LEAST)
    return result._replace(extras={"beta_voc_error": miss(result.circuit) / sheet.beta})


def cec(sheet: ScaledDatasheet) -> MethodResult:
    """Pmp follows its coefficient too, at the cost of adjusting the other two (Dobos 2012).

    A sixth unknown makes them alpha * (1 - adjust) and beta * (1 + adjust). For each circuit it is
    found from the coefficient of Voc, and it stays within 100%, as in SAM.
    """

    def beta_miss(circuit: ParallelDiodes, adjust: Array) -> Array:
        beta = _beta(sheet, circuit, sheet.alpha * (1 - adjust), _CEC_STEP)
        return beta - sheet.beta * (1 + adjust)

    def adjustment(circuit: ParallelDiodes) -> Array:
        return find_root(lambda adjust: beta_miss(circuit, adjust), -1.0, 1.0).x

    def gamma_miss(circuit: ParallelDiodes, adjust: Array) -> Array:
        def power(step: Array) -> Array:
            return _warmed(sheet, circuit, sheet.alpha * (1 - adjust), step).key_points().p_mp

        steps = jnp.array(_CEC_POWER_STEPS)
        cold, hot = jax.vmap(power)(steps)
        return (hot - cold) / ((steps[1] - steps[0]) * sheet.v_mp * sheet.i_mp) - sheet.gamma

    result = solve_fifth_condition(sheet, lambda each: gamma_miss(each, adjustment(each)), LEAST)
    adjust = adjustment(result.circuit)
    extras = {
        "Adjust": 100 * adjust,
        "beta_voc_error": beta_miss(result.circuit, adjust) / sheet.beta,
        "gamma_pmp_error": gamma_miss(result.circuit, adjust) / sheet.gamma,
    }
    return result._replace(extras=extras)


def batzelis(sheet: ScaledDatasheet) -> MethodResult:
    """De Soto's conditions in closed form, for silicon (Batzelis 2017, Eqs. 9 and 11 to 15)."""
    growth = 3 + 47.1 * 298.15 / sheet.kelvin  # dln(I0) / dln(T); the paper's 50.1 at 25 degrees C
    inv_nNsVth = (growth - sheet.alpha * sheet.kelvin) / (1 - sheet.beta * sheet.kelvin)
    w, solved = find_root(lambda w: w + jnp.log(w) - inv_nNsVth - 1, 1.0, inv_nNsVth + 1)
    junction = (w - 1) / inv_nNsVth
    r_series = (junction - sheet.v_mp) / sheet.i_mp
    g_shunt = (1 - 1 / w - sheet.i_mp) / junction
    photocurrent = 1 + r_series * g_shunt
    diode = Diode(photocurrent * jnp.exp(-inv_nNsVth), inv_nNsVth)
    return MethodResult(ParallelDiodes(photocurrent, r_series, g_shunt, (diode,)), solved)


def four_parameter_beta(sheet: ScaledDatasheet) -> MethodResult:
    """No shunt, and nNsVth from the coefficients (Duffie and Beckman)."""
    gap = sheet.EgRef * sheet.ns_vth / (VOLTS_PER_KELVIN * sheet.kelvin)
    inv_nNsVth = (sheet.alpha * sheet.kelvin - 3) / (sheet.beta * sheet.kelvin - 1 + gap)
    return without_shunt(sheet, inv_nNsVth)
