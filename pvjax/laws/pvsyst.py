"""PVsyst version 6 (Sauer, Roessler and Hansen 2015), as pvlib has it.

pvlib's `R_sh_0` is `R_sh_ratio` times the reference shunt resistance, which may be infinite here.
With several diodes, all idealities change by the same share as the first.
"""

import jax.numpy as jnp

from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.constants import VOLTS_PER_KELVIN
from pvjax.laws.law import (
    ALPHA_SC,
    BAND_GAP,
    IRRADIANCE,
    TEMPERATURE,
    Coefficient,
    Conditions,
    Law,
    Values,
    photocurrent,
)


def translate(reference: ParallelDiodes, c: Values, at: Conditions) -> ParallelDiodes:
    growth = 1 + c["mu_gamma"] * at.warmer / at.ideality(reference.diodes[0])
    activation = c["EgRef"] * (1 / at.kelvin_ref - 1 / at.kelvin) / VOLTS_PER_KELVIN
    diodes = tuple(
        Diode(
            diode.saturation * at.heat**3 * jnp.exp(activation / (at.ideality(diode) * growth)),
            diode.inv_nNsVth / (at.heat * growth),
        )
        for diode in reference.diodes
    )
    dark, left = c["R_sh_ratio"], jnp.exp(-c["R_sh_exp"])
    bright = jnp.maximum(0, (1 - dark * left) / (1 - left))
    shunt = bright + (dark - bright) * jnp.exp(-c["R_sh_exp"] * at.suns)
    source = photocurrent(reference, c["alpha_sc"], at)
    return ParallelDiodes(source, reference.r_series, reference.g_shunt / shunt, diodes)


PVSYST = Law(
    "pvsyst",
    "PVsyst 6: ideality linear in temperature, shunt resistance exponential in irradiance",
    translate,
    (
        ALPHA_SC,
        BAND_GAP,
        Coefficient("mu_gamma", "1/K", 0.0, 2e-3, TEMPERATURE, -0.02, 0.02),
        Coefficient("R_sh_ratio", "1", 4.0, 6.0, IRRADIANCE, 0.2, 200.0),
        Coefficient("R_sh_exp", "1", 5.5, 3.0, IRRADIANCE, 0.5, 30.0),
    ),
    needs_cells=True,
)
