"""Translation by the temperature coefficients of Isc and Voc, as G2V Optics' chapter 8 describes.

Reconstructed: the chapter's equations were not at hand. The saturation current follows the usual
(Isc + alpha dT) / (exp((Voc + beta dT) / nNsVth) - 1), as a ratio to its value at the reference,
so that the reference circuit is kept whatever its shunt and however many diodes it has.
"""

import jax.numpy as jnp

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.laws.law import ALPHA_SC, BETA_VOC, Conditions, Law, Values


def translate(reference: ParallelDiodes, c: Values, at: Conditions) -> ParallelDiodes:
    zero = jnp.zeros_like(reference.photocurrent)
    i_sc, v_oc = reference.current(zero), reference.junction_at(zero)
    gain = 1 + c["alpha_sc"] * at.delta_t / i_sc
    shifted = v_oc + c["beta_voc"] * at.delta_t

    def moved(diode: Diode) -> Diode:
        before = jnp.expm1(v_oc * diode.inv_nNsVth)
        after = jnp.expm1(shifted * diode.inv_nNsVth / at.t_ratio)
        return Diode(diode.saturation * gain * before / after, diode.inv_nNsVth / at.t_ratio)

    diodes = tuple(map(moved, reference.diodes))
    return reference._replace(photocurrent=at.photocurrent(reference, c["alpha_sc"]), diodes=diodes)


G2V = Law(
    "g2v",
    "G2V Optics (reconstructed): coefficients of Isc and Voc, constant resistances",
    translate,
    (ALPHA_SC, BETA_VOC),
)
