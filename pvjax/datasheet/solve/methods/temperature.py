"""Methods whose fifth condition is a temperature coefficient."""

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.constants import VOLTS_PER_KELVIN
from pvjax.datasheet.solve.conditions import Sheet, Solution, one_diode, pick
from pvjax.datasheet.solve.methods.explicit import without_shunt
from pvjax.numerics.roots import find_root

# Other programs want finite, positive resistances, so the nearest circuit stops this short of
# none. It is a share of Voc / Isc for the series resistance, and of Isc / Voc for the shunt.
LEAST = 1e-6
# The steps [K] over which pvlib's `fit_desoto` and SAM take the coefficients.
_DESOTO_STEP, _CEC_STEP, _CEC_POWER_STEPS = 2.0, 5.0, (-35.0, 25.0)


def _warmed(
    sheet: Sheet, network: ParallelDiodes, alpha: Array, step: Array | float
) -> ParallelDiodes:
    """De Soto, Klein and Beckman 2006, Eqs. 8 to 11."""
    ((saturation, slope),) = network.diodes
    ratio = 1 + step / sheet.kelvin
    gap = sheet.band_gap / (VOLTS_PER_KELVIN * sheet.kelvin)
    growth = ratio**3 * jnp.exp(gap * (1 - (1 + sheet.band_gap_drift * step) / ratio))
    diodes = (Diode(saturation * growth, slope / ratio),)
    return network._replace(photocurrent=network.photocurrent + alpha * step, diodes=diodes)


def _beta(sheet: Sheet, network: ParallelDiodes, alpha: Array, step: float) -> Array:
    """The coefficient of Voc. It stays smooth as the shunt turns negative, which a root needs."""
    source, _, shunt, ((saturation, slope),) = _warmed(sheet, network, alpha, step)[:4]
    v_oc = jnp.ones(())
    for _ in range(2):  # Newton's method, on a form that is all but linear
        forward = source + saturation - shunt * v_oc
        v_oc += (jnp.log(forward / saturation) - slope * v_oc) / (slope + shunt / forward)
    return (v_oc - 1) / step


def desoto(sheet: Sheet) -> Solution:
    """Voc follows its coefficient (De Soto, Klein and Beckman 2006)."""

    def miss(network: ParallelDiodes) -> Array:
        return _beta(sheet, network, sheet.alpha, _DESOTO_STEP) - sheet.beta

    solution = pick(sheet, miss, LEAST)
    return solution._replace(extras={"beta_voc_error": miss(solution.network) / sheet.beta})


def cec(sheet: Sheet) -> Solution:
    """Pmp follows its coefficient too, at the cost of adjusting the other two (Dobos 2012).

    The adjustment stays within 100%, as in SAM.
    """

    def beta_miss(network: ParallelDiodes, adjust: Array) -> Array:
        found = _beta(sheet, network, sheet.alpha * (1 - adjust), _CEC_STEP)
        return found - sheet.beta * (1 + adjust)

    def adjustment(network: ParallelDiodes) -> Array:
        return find_root(lambda adjust: beta_miss(network, adjust), -1.0, 1.0).x

    def gamma_miss(network: ParallelDiodes, adjust: Array) -> Array:
        def power(step: Array) -> Array:
            return _warmed(sheet, network, sheet.alpha * (1 - adjust), step).key_points().p_mp

        steps = jnp.array(_CEC_POWER_STEPS)
        cold, hot = jax.vmap(power)(steps)
        return (hot - cold) / ((steps[1] - steps[0]) * sheet.v_mp * sheet.i_mp) - sheet.gamma

    solution = pick(sheet, lambda network: gamma_miss(network, adjustment(network)), LEAST)
    adjust = adjustment(solution.network)
    extras = {
        "Adjust": 100 * adjust,
        "beta_voc_error": beta_miss(solution.network, adjust) / sheet.beta,
        "gamma_pmp_error": gamma_miss(solution.network, adjust) / sheet.gamma,
    }
    return solution._replace(extras=extras)


def batzelis(sheet: Sheet) -> Solution:
    """De Soto's conditions in closed form, for silicon (Batzelis 2017, Eqs. 9 and 11 to 15)."""
    growth = 3 + 47.1 * 298.15 / sheet.kelvin  # dln(I0) / dln(T); the paper's 50.1 at 25 degrees C
    slope = (growth - sheet.alpha * sheet.kelvin) / (1 - sheet.beta * sheet.kelvin)
    w, found = find_root(lambda w: w + jnp.log(w) - slope - 1, 1.0, slope + 1)
    junction = (w - 1) / slope
    series = (junction - sheet.v_mp) / sheet.i_mp
    shunt = (1 - 1 / w - sheet.i_mp) / junction
    source = 1 + series * shunt
    return Solution(one_diode(source, source * jnp.exp(-slope), series, shunt, slope), found)


def four_parameter_beta(sheet: Sheet) -> Solution:
    """No shunt, and nNsVth from the coefficients (Duffie and Beckman)."""
    gap = sheet.band_gap * sheet.thermal / (VOLTS_PER_KELVIN * sheet.kelvin)
    slope = (sheet.alpha * sheet.kelvin - 3) / (sheet.beta * sheet.kelvin - 1 + gap)
    return without_shunt(sheet, slope)
