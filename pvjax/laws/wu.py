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
_LEAST_VOLTAGE = 0.05


def translate(reference: ParallelDiodes, c: Values, at: Conditions) -> ParallelDiodes:
    points = reference.key_points()
    shape = tuple(
        Diode(saturation * at.heat ** (0.4 if k else 0), slope / at.heat)
        for k, (saturation, slope) in enumerate(reference.diodes)
    )
    dimming = jnp.maximum(
        jnp.log(at.suns) / shape[0].inv_nNsVth, (_LEAST_VOLTAGE - 1) * points.v_mp
    )
    i_sc = at.suns * (points.i_sc + c["alpha_sc"] * at.warmer)
    i_mp = at.suns * (points.i_mp + c["alpha_imp"] * at.warmer)
    v_oc = points.v_oc + dimming + c["beta_voc"] * at.warmer
    v_mp = points.v_mp + dimming + c["beta_vmp"] * at.warmer

    def passed(junction: Array) -> Array:
        return jnp.sum(
            jnp.stack([d.saturation * jnp.expm1(d.inv_nNsVth * junction) for d in shape]), 0
        )

    # Less the equation at Voc, those at Isc and at the maximum are linear in two unknowns.
    short, knee = i_sc * reference.r_series, v_mp + i_mp * reference.r_series
    to_short, to_knee = passed(v_oc) - passed(short), passed(v_oc) - passed(knee)
    conductance = (i_sc * to_knee - i_mp * to_short) / (
        (v_oc - short) * to_knee - (v_oc - knee) * to_short
    )
    conductance = jnp.clip(conductance, 0, 0.99 * i_sc / v_oc)
    factor = (i_sc - conductance * (v_oc - short)) / to_short
    diodes = tuple(d._replace(saturation=factor * d.saturation) for d in shape)
    source = factor * passed(v_oc) + conductance * v_oc
    return ParallelDiodes(source, reference.r_series, conductance, diodes)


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
