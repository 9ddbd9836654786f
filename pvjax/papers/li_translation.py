"""Li et al. 2023, Eqs. 11 to 21, from their printed parameters, against NREL's measurements."""

import numpy as np
import pandas as pd

from pvjax.laws.reference import ns_vth
from pvjax.modules.module import Module
from pvjax.papers.li import CELLS, IRRADIANCE, TEMPERATURE, Reproduction

TITLE = "Li et al. 2023, Eqs. 11 to 21: the AHA row translated, against NREL's matrix for xSi12922"

# The mPERT module xSi12922 (NREL, Sandia and CFV Solar Test Laboratory), in part:
# irradiance [W/m2], temperature [degrees C], Isc [A], Voc [V], Pmp [W].
_MEASURED = (
    (100, 25, 0.515, 19.65, 7.59),
    (200, 25, 1.029, 20.38, 16.01),
    (400, 25, 2.054, 21.11, 33.01),
    (600, 25, 3.076, 21.52, 49.84),
    (800, 25, 4.096, 21.82, 66.18),
    (1000, 25, 5.116, 22.05, 82.14),
    (400, 50, 2.064, 19.15, 29.14),
    (1000, 50, 5.175, 20.15, 72.85),
    (1000, 65, 5.200, 19.05, 67.82),
)


def printed_module(law: str, alpha_sc: float) -> Module:
    """The AHA row of Table 3, which is for one cell, as a module of 36."""
    values = {
        "photocurrent": 4.994944,
        "saturation_current_1": 4.41e-9,
        "saturation_current_2": 3.163286e-6,
        "resistance_series": 0.007187 * CELLS,
        "resistance_shunt": 12.905787 * CELLS,
        "nNsVth_1": 1.149679 * ns_vth(CELLS, TEMPERATURE),
        "nNsVth_2": 1.831975 * ns_vth(CELLS, TEMPERATURE),
        "alpha_sc": alpha_sc,
    }
    return Module(law, values, CELLS, IRRADIANCE, TEMPERATURE)


def translation() -> Reproduction:
    """Voc and Pmp as measured, by Eqs. 11 to 18 (`_plain`), and with Eq. 21 (`_eq21`)."""
    table = pd.DataFrame(_MEASURED, columns=["irradiance", "temperature", "i_sc", "v_oc", "p_mp"])
    bright, mild = table[table["irradiance"] == 1000], table["temperature"] == 25
    alpha_sc = np.polyfit(bright["temperature"], bright["i_sc"], 1)[0]
    findings = [f"The paper states no alpha_sc; the matrix gives {1000 * alpha_sc:.2f} mA/K."]
    for law, label, words in (("li_uncorrected", "plain", "Without"), ("li", "eq21", "With")):
        moved = printed_module(law, alpha_sc).predict(table["irradiance"], table["temperature"])
        errors = 100 * (moved[["v_oc", "p_mp"]] / table[["v_oc", "p_mp"]] - 1)
        table[[f"v_oc_{label}", f"p_mp_{label}"]] = moved[["v_oc", "p_mp"]]
        cool, hot = (np.sqrt((errors[rows] ** 2).mean()) for rows in (mild, ~mild))
        findings.append(
            f"{words} Eq. 21, the RMS error of Voc is {cool['v_oc']:.1f}% at 25 degrees C and "
            f"{hot['v_oc']:.1f}% when hotter; that of Pmp, {cool['p_mp']:.1f}% and "
            f"{hot['p_mp']:.1f}%."
        )
    offset = 100 * (1 - moved["i_sc"] / table["i_sc"])[mild & (table["irradiance"] == 1000)].item()
    findings.append(
        f"At 1000 W/m2 and 25 degrees C, where there is next to nothing to translate, Li's outdoor "
        f"curve has {offset:.1f}% less Isc than the matrix. That part is not the law's error."
    )
    order = [name + end for name in ("v_oc", "p_mp") for end in ("", "_plain", "_eq21")]
    return Reproduction(table[["irradiance", "temperature", *order]], findings)
