"""De Soto, Klein and Beckman 2006 (doi:10.1016/j.solener.2005.06.010), as pvlib has it.

The paper has one diode. Here a further one's activation energy is the first's divided by the ratio
of their idealities, so that a recombination diode gets half the band gap.
"""

import jax.numpy as jnp

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.constants import VOLTS_PER_KELVIN
from pvjax.laws.law import ALPHA_SC, BAND_GAP, Coefficient, Conditions, Law, Values, photocurrent


def translate(reference: ParallelDiodes, c: Values, at: Conditions) -> ParallelDiodes:
    gap = c["EgRef"] * (1 + c["dEgdT"] * at.warmer)
    activation = (c["EgRef"] / at.kelvin_ref - gap / at.kelvin) / VOLTS_PER_KELVIN
    first = reference.diodes[0].inv_nNsVth
    diodes = tuple(
        Diode(saturation * at.heat**3 * jnp.exp(activation * slope / first), slope / at.heat)
        for saturation, slope in reference.diodes
    )
    source = photocurrent(reference, c["alpha_sc"], at)
    return ParallelDiodes(source, reference.r_series, reference.g_shunt * at.suns, diodes)


DESOTO = Law(
    "desoto",
    "De Soto et al. 2006: constant ideality, shunt conductance proportional to irradiance",
    translate,
    (ALPHA_SC, BAND_GAP, Coefficient("dEgdT", "1/K", -0.0002677)),
)
