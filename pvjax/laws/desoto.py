"""De Soto, Klein and Beckman 2006 (doi:10.1016/j.solener.2005.06.010), as pvlib has it.

With T the absolute temperature and s the irradiance over the reference's:

    photocurrent        s (reference + alpha_sc (T - Tref))
    saturation current  reference (T / Tref)^3 exp((EgRef / Tref - Eg / T) q / k)
    band gap Eg         EgRef (1 + dEgdT (T - Tref))
    nNsVth              reference T / Tref
    shunt resistance    reference / s

The paper has one diode. Here a further one's activation energy is the first's divided by the ratio
of their idealities, so that a recombination diode gets half the band gap.
"""

import jax.numpy as jnp

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.constants import VOLTS_PER_KELVIN
from pvjax.laws.law import ALPHA_SC, BAND_GAP, Coefficient, Conditions, Law, Values


def translate(reference: ParallelDiodes, c: Values, at: Conditions) -> ParallelDiodes:
    gap = c["EgRef"] * (1 + c["dEgdT"] * at.delta_t)
    activation = (c["EgRef"] / at.kelvin_ref - gap / at.kelvin) / VOLTS_PER_KELVIN
    first, cube = reference.diodes[0].inv_nNsVth, at.t_ratio**3
    diodes = tuple(
        Diode(saturation * cube * jnp.exp(activation * inv_nNsVth / first), inv_nNsVth / at.t_ratio)
        for saturation, inv_nNsVth in reference.diodes
    )
    photocurrent = at.photocurrent(reference, c["alpha_sc"])
    return ParallelDiodes(photocurrent, reference.r_series, reference.g_shunt * at.suns, diodes)


DESOTO = Law(
    "desoto",
    "De Soto et al. 2006: constant ideality, shunt conductance proportional to irradiance",
    translate,
    (ALPHA_SC, BAND_GAP, Coefficient("dEgdT", "1/K", -0.0002677)),
)
