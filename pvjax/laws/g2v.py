"""Translation by the temperature coefficients of Isc and Voc, as G2V Optics' chapter 8 describes.

Reconstructed: the chapter's equations were not at hand. The saturation current follows the usual
(Isc + alpha dT) / (exp((Voc + beta dT) / nNsVth) - 1), as a ratio to its value at the reference,
so that the reference circuit is kept whatever its shunt and however many diodes it has.
"""

import jax.numpy as jnp

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.laws.law import ALPHA_SC, BETA_VOC, Conditions, Law, Values, photocurrent


def translate(reference: ParallelDiodes, c: Values, at: Conditions) -> ParallelDiodes:
    zero = jnp.zeros_like(reference.photocurrent)
    i_sc, v_oc = reference.current(zero), reference.junction_at(zero)
    gain = 1 + c["alpha_sc"] * at.warmer / i_sc
    shifted = v_oc + c["beta_voc"] * at.warmer
    diodes = tuple(
        Diode(
            saturation * gain * jnp.expm1(v_oc * slope) / jnp.expm1(shifted * slope / at.heat),
            slope / at.heat,
        )
        for saturation, slope in reference.diodes
    )
    return reference._replace(
        photocurrent=photocurrent(reference, c["alpha_sc"], at), diodes=diodes
    )


G2V = Law(
    "g2v",
    "G2V Optics (reconstructed): coefficients of Isc and Voc, constant resistances",
    translate,
    (ALPHA_SC, BETA_VOC),
)
