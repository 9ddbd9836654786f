"""Wu and Shang 2020: move the key points (Eqs. 3 to 6), then pass a circuit through them.

As in their Eqs. 14 to 17, the idealities and the series resistance stay, and the later diodes'
saturation currents grow as T^0.4 against the first's. Departures: the three points are met exactly,
where the paper takes the photocurrent for Isc; the coefficients are in A/K and V/K, as in its
Table 1; the thermal voltage of Eqs. 4 and 5 is the first diode's nNsVth; and where the maximum
power point would need a negative shunt, there is none.
"""

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.laws.law import ALPHA_SC, BETA_VOC, Conditions, Law, Values

# The logarithm of Eq. 5 would take the voltages below zero in the last of the light.
_LEAST_VOLTAGE = 0.05  # of the reference's Vmp
_MOST_SHUNTED = 0.99  # of Isc, at Voc; so the diodes keep a positive current


def translate(reference: ParallelDiodes, c: Values, at: Conditions) -> ParallelDiodes:
    points = reference.key_points()
    shape = tuple(
        Diode(saturation * at.t_ratio ** (0.4 if k else 0), inv_nNsVth / at.t_ratio)
        for k, (saturation, inv_nNsVth) in enumerate(reference.diodes)
    )
    shift = jnp.maximum(jnp.log(at.suns) / shape[0].inv_nNsVth, (_LEAST_VOLTAGE - 1) * points.v_mp)
    i_sc = at.suns * (points.i_sc + c["alpha_sc"] * at.delta_t)
    i_mp = at.suns * (points.i_mp + c["alpha_imp"] * at.delta_t)
    v_oc = points.v_oc + shift + c["beta_voc"] * at.delta_t
    v_mp = points.v_mp + shift + c["beta_vmp"] * at.delta_t

    def passed(junction: Array) -> Array:
        currents = [d.saturation * jnp.expm1(d.inv_nNsVth * junction) for d in shape]
        return jnp.sum(jnp.stack(currents), 0)

    # Less the equation at Voc, those at Isc and at the maximum are linear in two unknowns.
    short, knee = i_sc * reference.r_series, v_mp + i_mp * reference.r_series
    to_short, to_knee = passed(v_oc) - passed(short), passed(v_oc) - passed(knee)
    g_shunt = (i_sc * to_knee - i_mp * to_short) / (
        (v_oc - short) * to_knee - (v_oc - knee) * to_short
    )
    g_shunt = jnp.clip(g_shunt, 0, _MOST_SHUNTED * i_sc / v_oc)
    factor = (i_sc - g_shunt * (v_oc - short)) / to_short
    diodes = tuple(d._replace(saturation=factor * d.saturation) for d in shape)
    photocurrent = factor * passed(v_oc) + g_shunt * v_oc
    return ParallelDiodes(photocurrent, reference.r_series, g_shunt, diodes)


WU = Law(
    "wu",
    "Wu and Shang 2020: a circuit through the key points, each moved by its own coefficient",
    translate,
    (
        ALPHA_SC,
        BETA_VOC,
        ALPHA_SC._replace(name="alpha_imp", typical=0.0),
        BETA_VOC._replace(name="beta_vmp"),
    ),
)
