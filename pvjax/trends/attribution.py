"""Name the cause of a device's rate of power, or say that the curves do not tell it.

One diode cannot follow mismatch, and spreads it over its resistances and its ideality. So mismatch
is looked for in the curves themselves, and is then given the whole change of the fill factor.
"""

import numpy as np
import pandas as pd

from pvjax.schema.columns import quantity_of
from pvjax.trends.regression import step_columns

MISMATCH, NO_CHANGE, UNCLEAR = "mismatch", "no clear change", "unclear"
_RATE, _PART = ["percent_per_year", "low", "high"], "p_mp_percent_per_year"
_OF_THE_FIT = ["current_share", "voltage_share", "misfit"]  # meaningless on a stepped curve
# Noise moves the saturation current and the ideality together, so only their sum means anything.
_CAUSES = {
    "photocurrent": "current",
    "resistance_series": "series resistance",
    "resistance_shunt": "shunt",
    "saturation_current": "recombination",
    "nNsVth": "recombination",
}
# These are empirical, and `tests/trends/test_fleet.py` holds them. The first three are changes over
# the whole record: of the share of misshapen curves, of the fill factor, and of the RMSE over Isc.
_MORE_STEPS, _LESS_FILL, _MORE_MISFIT = 0.25, 0.002, 1e-3
_NAMED, _CONTRARY = 0.25, 0.5  # parts, as shares of the rate


def drifts(readings: pd.DataFrame, corrected: pd.DataFrame) -> pd.Series:
    """By how much each signal, `misshapen` and `misfit` change in a year, apart from steps."""
    signals = corrected.join(readings[["misshapen", "misfit", "years", "segment"]].astype(float))
    signals.loc[readings["misshapen"], _OF_THE_FIT] = np.nan
    daily = signals.groupby(readings["day"]).median()
    steps = step_columns(daily["segment"].to_numpy())
    line = np.column_stack([daily["years"], np.ones(len(daily)), steps])
    return daily.apply(lambda x: np.linalg.lstsq(line[x.notna()], x.dropna())[0][0])


def shows_mismatch(change: pd.Series) -> bool:
    """Whether the fill factor falls as steps grow, or while Vmp / Voc rises.

    A weak substring takes current at the maximum and leaves the others more voltage. Resistances
    and recombination all lower Vmp / Voc. `change` is `drifts` over the whole record.
    """
    signs = (
        change["misshapen"] > _MORE_STEPS,
        change["misfit"] > _MORE_MISFIT and change["current_share"] < change["voltage_share"],
        change["voltage_share"] > -0.1 * change["fill"],
    )
    return bool(change["fill"] < -_LESS_FILL and any(signs))


def with_power_of_points(rates: pd.DataFrame) -> pd.DataFrame:
    """`rates`, by quantity, with that of `p_mp` from the points, and so with no parts."""
    rates, line = rates.assign(**{_PART: np.nan}), [*_RATE, "start", "end"]
    rates.loc["p_mp", line] = rates.loc["p_mp_points", line]
    return rates


def with_mismatch(rates: pd.DataFrame, drift: pd.Series) -> pd.DataFrame:
    """The points give Isc and Voc whatever the shape, so they have parts. Mismatch is the rest."""
    rates = with_power_of_points(rates)
    known = {"photocurrent": 100 * drift["current"], "saturation_current": 100 * drift["voltage"]}
    for name, part in known.items():
        rates.loc[rates.index[rates.index.map(quantity_of) == name][:1], _PART] = part
    rest = rates.loc["p_mp", _RATE] - sum(known.values())
    rates.loc[MISMATCH, [*_RATE, _PART]] = [*rest, rest.iloc[0]]
    return rates


def cause_of(rates: pd.DataFrame) -> str:
    """From a device's rates, by quantity. Several causes are joined by `and`, the largest first."""
    rate, low, high = rates.loc["p_mp", _RATE]
    if not np.isfinite(low):
        return UNCLEAR
    if not (low > 0 or high < 0):
        return NO_CHANGE
    parts = rates[_PART].dropna()
    shares = parts.groupby(lambda name: _CAUSES.get(quantity_of(name), name)).sum() / rate
    if shares.empty or shares.min() < -_CONTRARY:
        return UNCLEAR
    return " and ".join(shares[shares >= _NAMED].sort_values(ascending=False).index) or UNCLEAR
