"""What makes a datasheet impossible, and what is likely a slip of the pen."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.constants import ZERO_CELSIUS
from pvjax.curves import is_cell_count
from pvjax.datasheet.prepare.inputs import Datasheets
from pvjax.datasheet.solve.methods import METHODS, RATED_POINTS, Method
from pvjax.errors import InputError
from pvjax.schema.diagnostics import Diagnostics
from pvjax.schema.flags import Flag

# These ranges are empirical: narrower ones would catch more slips, and flag more sound devices.
# The sizes that devices have [%/K], and the flag for any other.
_SIZES = {
    "alpha_sc": (0.0, 0.3, Flag.alpha_sc_implausible),
    "beta_voc": (0.05, 0.9, Flag.beta_voc_implausible),
    "gamma_pmp": (0.05, 1.0, Flag.gamma_pmp_implausible),
}
_VOLTS_A_CELL = (0.42, 3.5)  # a silicon cell has 0.55 to 0.75, and three junctions under 3
_STATE_THE_UNIT = "state their unit with --unit alpha_sc=%/K (units= in Python)"


class MissingInput(InputError):
    """No row has what a method needs, although another method may do without."""


def check_needs(sheets: Datasheets, method: str, has_curves: bool) -> None:
    if "curve" in METHODS[method].needs and not has_curves:
        raise MissingInput(
            f"The method {method} follows a measured curve. Give it curves: --curves, or what "
            "pvjax.read returns."
        )
    missing = [name for name in _needed(METHODS[method]) if np.isnan(sheets.values[name]).all()]
    if missing and len(sheets.records.table):
        name = "cells" if missing[0] == "cells_in_series" else missing[0].replace("_", "-")
        source = sheets.records.name if sheets.records.inputs else "the input"
        raise MissingInput(
            f"The method {method} needs {' and '.join(missing)}, and {source} has none. Add the "
            f"column, give one value with --{name} ({missing[0]}= in Python), or choose a method "
            "such as atay that needs only the key points."
        )


def _needed(method: Method) -> list[str]:
    """The method's needs among the columns. A cell count or a coefficient needs a temperature."""
    names = [name for name in method.needs if name != "curve"]
    return [*names, "temperature"] if names else []


def refuse_impossible(sheets: Datasheets, method: Method, diagnostics: Diagnostics) -> None:
    x, refuse = sheets.values, diagnostics.refuse
    refuse(sheets.records.faults != "", "{}", sheets.records.faults)
    for name in _needed(method):
        refuse(np.isnan(x[name]), f"{name} is missing, and this method needs it")
    for name in (*RATED_POINTS, *filter(method.uses, ("ideality", "EgRef", "resistance_oc"))):
        refuse(~(x[name] > 0) | np.isinf(x[name]), f"{name} is {{:g}}, not positive", x[name])
    for name in filter(method.uses, ("resistance_sc", "resistance_shunt")):  # which may be inf
        refuse(x[name] <= 0, f"{name} is {{:g}}, not positive", x[name])
    for knee, end in (("i_mp", "i_sc"), ("v_mp", "v_oc")):
        refuse(x[knee] > x[end], f"{knee} exceeds {end}")
        refuse(x[knee] == x[end], f"{knee} equals {end}")
        # The tangent at the maximum meets the axes at twice Imp and twice Vmp, above the curve.
        refuse(2 * x[knee] <= x[end], f"{knee} is not over half of {end}, as a diode's is")
    cells = x["cells_in_series"]
    text = "cells_in_series must be a whole number of 1 or more, not {:g}"
    refuse(~np.isnan(cells) & ~is_cell_count(cells), text, cells)
    refuse(x["temperature"] <= -ZERO_CELSIUS, "the temperature is below absolute zero")
    for name in filter(method.uses, ("beta_voc", "gamma_pmp")):
        refuse(x[name] > 0, f"{name} is positive, but it is negative for every solar cell")
        refuse(x[name] == 0, f"{name} is zero, but it is negative for every solar cell")


def flag_coefficients(sheets: Datasheets, diagnostics: Diagnostics) -> None:
    """The numbers are used as they stand, since only their owner knows what was meant."""
    x, records = sheets.values, sheets.records
    alpha, beta, gamma = x["alpha_sc"], x["beta_voc"], x["gamma_pmp"]
    alpha_share, beta_share = 100 * alpha / x["i_sc"], 100 * beta / x["v_oc"]

    def lacks_unit(name: str) -> NDArray:
        return np.logical_not(records.shares.get(name, False) | (name in records.units))

    # The bare number is a usual percentage, and an unusual one once divided by Isc or Voc.
    # What is usual is empirical too.
    percent = lacks_unit("alpha_sc") & _within(alpha, 0.015, 0.25) & (alpha_share > 0.12)
    odd_beta = ~_within(beta_share, -0.6, -0.16) & np.isfinite(beta_share)
    percent |= lacks_unit("beta_voc") & _within(beta, -0.6, -0.15) & odd_beta
    text = f"the coefficients look like %/K, not A/K and V/K: if so, {_STATE_THE_UNIT}"
    diagnostics.flag(percent, Flag.percent_suspected, text)

    # Likewise for Sandia's Aisc, which is a share of Isc. Near 1 A the two units cannot be told.
    fraction = _within(alpha, 0.00015, 0.0025) & (alpha_share < 0.015)
    for _, column in records.table.filter(regex="(?i)^aisc$").items():
        copied = alpha == pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        fraction |= copied & (alpha != 0) & (x["i_sc"] != 1)
    text = "alpha_sc looks like 1/K, as Sandia's Aisc is, not A/K: if so, state its unit with "
    text += "--unit alpha_sc=1/K (units= in Python)"
    diagnostics.flag(fraction & lacks_unit("alpha_sc"), Flag.alpha_sc_implausible, text)

    text = "alpha_sc is usually positive, and beta_voc and gamma_pmp negative: "
    text += "are signs or columns swapped?"
    diagnostics.flag((alpha < 0) | (beta > 0) | (gamma > 0), Flag.sign_suspected, text)

    for name, share in (("alpha_sc", alpha_share), ("beta_voc", beta_share), ("gamma_pmp", gamma)):
        low, high, flag = _SIZES[name]
        rows = np.isfinite(share) & ~_within(np.abs(share), low, high) & ~percent
        diagnostics.flag(rows, flag, f"{name} is {{:.3g}} %/K: check its unit", share)


def flag_cell_count(sheets: Datasheets, diagnostics: Diagnostics) -> None:
    volts = sheets.values["v_oc"] / sheets.values["cells_in_series"]
    rows = (volts > 0) & np.isfinite(volts) & ~_within(volts, *_VOLTS_A_CELL)
    text = "Voc is {:.2f} V a cell: check cells_in_series"
    diagnostics.flag(rows, Flag.cells_implausible, text, volts)
    half_cut = rows & _within(2 * volts, 0.5, 2 * _VOLTS_A_CELL[0])  # half as many would be silicon
    diagnostics.note(half_cut, "of a half-cut module's cells, only half are in series")


def _within(values: NDArray, low: float, high: float) -> NDArray:
    return (values >= low) & (values <= high)
