"""Which numbers of a table of fits its curves determine."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.errors import InputError
from pvjax.schema.columns import KEY_POINTS, circuit_columns, quantity_of
from pvjax.schema.flags import Flag, name_in_flags

# In dim light one diode makes the series resistance too low, by several of its standard errors.
# That bias is small where the error is under this share of the value, which is empirical.
_MOST_SERIES_ERROR = 0.1
_OF_CELLS = {*circuit_columns([""]), "ideality"} - {"photocurrent"}
# A column that each circuit has whose curve need not be concave.
_FOLLOWING_STEPS = ("mismatch_loss", "nNsVth_extraction", "capacitance")
# What a fit of substrings adds, by how the names begin.
_OF_SHADE = (
    "substrings_affected",
    "depth_",
    "p_mp_unshaded",
    "mismatch_loss",
    "p_peak_",
    "v_peak_",
)
_OF_SUBSTRINGS = ("photocurrent", "weak_share_", "length_", "bypass_voltage", "breakdown_")
# Empirical: the largest standard error of a loss or a depth that says anything; the depth that
# must show as a step; and how near the points must confirm the power of a sweep that starts late.
_MOST_SHARE_ERROR, _DEEP, _CONFIRMED = 0.1, 0.2, 0.02
# The columns that each flag leaves open, by how their names begin.
_LEFT_OPEN = {
    Flag.extrapolated: ("v_oc", "i_mp", "v_mp", "p_mp", "fill_factor", "mismatch_loss"),
    Flag.full_light_unseen: ("depth_", "p_mp_unshaded", "mismatch_loss"),
    Flag.count_uncertain: ("substrings_affected",),
}


def usable(fits: pd.DataFrame) -> pd.DataFrame:
    """Put null in place of each parameter that its curve does not determine.

    What is left of a column can be averaged or plotted as it is. A parameter goes if it is
    unresolved or lies on a bound, and a series resistance also if its standard error is over a
    tenth of it. All parameters and key points go if the status is not `ok`, if the light changed,
    or if the curve has a step that its circuit cannot follow.

    Args:
        fits: The table from `pvjax.fit` or `pvjax.read_fits`. It is not changed.

    Returns:
        A table with the same rows, columns, units and metadata. The errors, the standard errors,
        `p_mp_points` and the input's own columns are all kept.

    Raises:
        InputError: The table is not one of fits, or lacks their standard errors.

    Examples:
        >>> fits = pvjax.usable(pvjax.fit(pvjax.datasets.classic()))
        >>> fits["resistance_series"].notna().tolist()
        [True, True, False, True]
    """
    if not (isinstance(fits, pd.DataFrame) and {"status", "flags", "rmse"} <= set(fits)):
        raise InputError("Give the table from pvjax.fit, with its status, flags and rmse.")
    if not fits.columns.is_unique:
        twice = fits.columns[fits.columns.duplicated()][0]
        raise InputError(f"The table has two columns called {twice}. Rename one.")
    for name in ("photocurrent", *sorted({"resistance_series", "mismatch_loss"} & set(fits))):
        if f"{name}_stderr" not in fits:
            raise InputError(f"The table lacks {name}_stderr. Choose columns after pvjax.usable.")
    table = fits.copy()
    for name, rows in undetermined(fits).items():
        table[name] = fits[name].mask(rows)
    return table


def undetermined(fits: pd.DataFrame) -> dict[str, NDArray]:
    """For each of the circuit's columns, the rows in which `usable` has null."""
    codes, texts = pd.factorize(fits["flags"].astype("string").fillna(""))
    raised = [set(text.split(";")) for text in texts]

    def has(*flags: str) -> NDArray:
        return np.array([not own.isdisjoint(flags) for own in raised], bool)[codes]

    def numbers(name: str) -> NDArray:
        column = pd.to_numeric(fits[name], errors="coerce") if name in fits else None
        return (
            np.full(len(fits), np.nan)
            if column is None
            else column.to_numpy(float, na_value=np.nan)
        )

    def is_fitted(name: str) -> NDArray:
        """An error outlasts a value that was made null, and an input's own column has none."""
        return ~np.isnan(np.fmin(numbers(name), numbers(f"{name}_stderr"))) & (
            f"{name}_stderr" in fits
        )

    follows = np.any(list(map(is_fitted, _FOLLOWING_STEPS)), axis=0)
    # Any step and any peak may lie in what a sweep left out.
    late = has(Flag.starts_late.name) & is_fitted("mismatch_loss")
    unconfirmed = late & ~(np.abs(numbers("p_mp") / numbers("p_mp_points") - 1) < _CONFIRMED)
    unshown = (numbers("depth_1") > _DEEP) & ~has(Flag.stepped.name)
    wrong = (fits["status"] != "ok").to_numpy(bool, na_value=True)
    wrong = wrong | has(Flag.light_changed.name) | (has(Flag.stepped.name) & ~follows)
    found = {}
    for name in _of_the_circuit(fits):
        error, short = numbers(f"{name}_stderr"), name_in_flags(name)
        rows = wrong | has(*(f"{short}_{flag.name}" for flag in (Flag.unresolved, Flag.on_bound)))
        rows |= has(*(flag.name for flag, starts in _LEFT_OPEN.items() if name.startswith(starts)))
        if name == "resistance_series":
            rows |= error > _MOST_SERIES_ERROR * numbers(name)
        if name == "photocurrent":
            rows |= has(Flag.full_light_unseen.name)
        if quantity_of(name) in _OF_CELLS:  # unless it was fixed
            rows |= has(Flag.cells_uncertain.name) & ~np.isnan(error)
        if name.startswith((*_OF_SHADE, *_OF_SUBSTRINGS, "i_sc", "fill_factor")):
            rows |= late
        if name in ("i_mp", "v_mp", "p_mp"):
            rows |= unconfirmed
        if name.startswith(("substrings_affected", "depth_")):
            rows |= unshown | (error > _MOST_SHARE_ERROR)
        if name in ("mismatch_loss", "p_mp_unshaded"):
            rows |= numbers("mismatch_loss_stderr") > _MOST_SHARE_ERROR
        found[name] = rows
    return found


def _of_the_circuit(fits: pd.DataFrame) -> list[str]:
    """The parameters, which have standard errors, and the results that follow from them."""
    results = ("substrings_affected", "p_peak_", "v_peak_")
    return [
        name
        for name in fits
        if isinstance(name, str)
        and (name in KEY_POINTS or name.startswith(results) or _is_parameter(name, fits))
    ]


def _is_parameter(name: str, fits: pd.DataFrame) -> bool:
    """The input's own columns may have standard errors too, but stand after the status."""
    if f"{name}_stderr" not in fits:
        return False
    known = quantity_of(name) in _OF_CELLS or name.startswith((*_OF_SHADE, *_OF_SUBSTRINGS))
    return known or name in fits.loc[:, :"status"]
