"""What makes a datasheet impossible, and what is likely a slip of the pen."""

import numpy as np
from numpy.typing import NDArray

from pvjax.constants import ZERO_CELSIUS
from pvjax.datasheet.prepare.inputs import Datasheets, needed
from pvjax.datasheet.solve.methods import KEY_POINTS, Method
from pvjax.schema.diagnostics import Diagnostics
from pvjax.schema.flags import Flag

# What devices have, in %/K and without the sign.
_SIZES = {"alpha_sc": (0.0, 0.3), "beta_voc": (0.05, 0.9), "gamma_pmp": (0.05, 1.0)}
_VOLTS_A_CELL = (0.42, 3.5)  # a silicon cell has 0.55 to 0.75, and three junctions under 3
_STATE_THE_UNIT = "state their unit with --unit alpha_sc=%/K (units= in Python)"


def refuse_impossible(sheets: Datasheets, method: Method, remarks: Diagnostics) -> None:
    x = sheets.values
    positive = [*KEY_POINTS, *filter(method.uses, ("ideality", "EgRef", "resistance_oc"))]
    for name in needed(method):
        remarks.refuse(np.isnan(x[name]), f"{name} is missing, and this method needs it")
    for name in positive:
        remarks.refuse(
            ~(x[name] > 0) | np.isinf(x[name]), f"{name} is {{:g}}, not positive", x[name]
        )
    for name in filter(method.uses, ("resistance_sc", "resistance_shunt")):
        remarks.refuse(x[name] <= 0, f"{name} is {{:g}}, not positive", x[name])
    for knee, end in (("i_mp", "i_sc"), ("v_mp", "v_oc")):
        remarks.refuse(x[knee] > x[end], f"{knee} exceeds {end}")
        remarks.refuse(x[knee] == x[end], f"{knee} equals {end}")
        # The tangent at the maximum meets the axes at twice Imp and twice Vmp, above the curve.
        remarks.refuse(2 * x[knee] <= x[end], f"{knee} is not over half of {end}, as a diode's is")
    cells = x["cells_in_series"]
    remarks.refuse(
        ~np.isnan(cells) & ~is_count(cells),
        "cells_in_series must be a whole number of 1 or more, not {:g}",
        cells,
    )
    remarks.refuse(x["temperature"] <= -ZERO_CELSIUS, "the temperature is below absolute zero")
    for name in filter(method.uses, ("beta_voc", "gamma_pmp")):
        remarks.refuse(x[name] > 0, f"{name} is positive, but it is negative for every solar cell")
        remarks.refuse(x[name] == 0, f"{name} is zero, but it is negative for every solar cell")


def is_count(values: NDArray) -> NDArray:
    return (values >= 1) & (values < 2**31) & (values % 1 == 0)


def flag_coefficients(sheets: Datasheets, remarks: Diagnostics) -> None:
    """The numbers are used as they stand, since only their owner knows what was meant."""
    x, records = sheets.values, sheets.records
    alpha, beta, gamma = x["alpha_sc"], x["beta_voc"], x["gamma_pmp"]
    alpha_share, beta_share = 100 * alpha / x["i_sc"], 100 * beta / x["v_oc"]

    def bare(name: str) -> NDArray:
        return np.logical_not(records.shares.get(name, False) | (name in records.units))

    # The bare number is a usual percentage, and an unusual one once divided by Isc or Voc.
    percent = bare("alpha_sc") & _within(alpha, 0.015, 0.25) & (alpha_share > 0.12)
    odd_beta = ~_within(beta_share, -0.6, -0.16) & np.isfinite(beta_share)
    percent |= bare("beta_voc") & _within(beta, -0.6, -0.15) & odd_beta
    text = f"the coefficients look like %/K, not A/K and V/K: if so, {_STATE_THE_UNIT}"
    remarks.flag(percent, Flag.percent_suspected, text)

    text = "alpha_sc is usually positive, and beta_voc and gamma_pmp negative: are signs or "
    remarks.flag(
        (alpha < 0) | (beta > 0) | (gamma > 0), Flag.sign_suspected, text + "columns swapped?"
    )

    for (name, limits), share in zip(_SIZES.items(), (alpha_share, beta_share, gamma), strict=True):
        rows = np.isfinite(share) & ~_within(np.abs(share), *limits) & ~percent
        remarks.flag(
            rows, Flag[f"{name}_implausible"], f"{name} is {{:.3g}} %/K: check its unit", share
        )


def flag_cell_count(sheets: Datasheets, remarks: Diagnostics) -> None:
    volts = sheets.values["v_oc"] / sheets.values["cells_in_series"]
    rows = (volts > 0) & np.isfinite(volts) & ~_within(volts, *_VOLTS_A_CELL)
    remarks.flag(
        rows, Flag.cells_implausible, "Voc is {:.2f} V a cell: check cells_in_series", volts
    )
    remarks.note(
        rows & _within(2 * volts, 0.5, 2 * _VOLTS_A_CELL[0]),
        "of a half-cut module's cells, only half are in series",
    )


def _within(values: NDArray, low: float, high: float) -> NDArray:
    return (values >= low) & (values <= high)
