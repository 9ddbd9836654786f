"""A trend's series by device, and its rates as text."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.plot.prepare.axis_range import range_of
from pvjax.plot.prepare.tables import has_values, numbers, stderr
from pvjax.schema.tables import metadata_of

OF_TREND = ("device_id", "timestamp", "n_curves", "p_mp")
_OF_RATES = ("percent_per_year", "low", "high", "p_mp_percent_per_year", "start", "end")
_MAIN = ("p_mp", "photocurrent", "v_oc", "fill_factor", "resistance_series", "resistance_shunt")
_NORMAL_95 = 1.96  # standard errors to each side of a 95% interval


class TrendLine(NamedTuple):
    """One quantity of one device. Times are days from 1970."""

    times: NDArray
    values: NDArray
    margins: NDArray  # half of the 95% interval
    ends: NDArray  # of the fitted line at the first and the last time; NaN without one
    rate: str


def rates_of(series: pd.DataFrame) -> pd.DataFrame:
    """The rates in the metadata. A series from CSV has none."""
    rates = pd.DataFrame(metadata_of(series).get("rates") or [])
    rates = rates.reindex(columns=["device_id", "quantity", *_OF_RATES])
    return rates.astype(dict.fromkeys(_OF_RATES, float)).assign(device_id=device_names(rates))


def device_names(table: pd.DataFrame) -> pd.Series:
    return table["device_id"].astype("string").fillna("")


def main_quantities(series: pd.DataFrame) -> list[str]:
    return [name for name in _MAIN if name in series and has_values(series, name)] or ["p_mp"]


def by_device(series: pd.DataFrame, quantity: str, devices: list[str]) -> dict[str, TrendLine]:
    rates = rates_of(series)
    rates = rates[rates["quantity"] == quantity].drop_duplicates("device_id")
    names, times, lines = device_names(series), numbers(series, "timestamp"), {}
    columns = np.array([numbers(series, quantity), _NORMAL_95 * stderr(series, quantity)])
    values, margins = np.where(np.isfinite(columns), columns, np.nan)
    for device, rate in rates.set_index("device_id").reindex(devices).iterrows():
        rows = np.flatnonzero(names == device)
        rows = rows[np.argsort(times[rows])]
        ends = rate[["start", "end"]].to_numpy(float)
        lines[device] = TrendLine(times[rows], values[rows], margins[rows], ends, rate_text(rate))
    return lines


def limits(lines: dict[str, TrendLine]) -> tuple[float, float] | None:
    """Room for the values and the usual interval, but not for those that are far out or vague."""
    values = np.concatenate([[], *(line.values for line in lines.values())])
    if np.isnan(values).all():
        return None
    margins = np.concatenate([line.margins for line in lines.values()])
    usual = 0 if np.isnan(margins).all() else np.nanmedian(margins)
    axis = range_of(np.append(values - usual, values + usual), cut=len(lines) == 1)
    return axis.low, axis.high


def rate_text(rate: pd.Series) -> str:
    """A rate with its interval, or nothing if there is none."""
    if not np.isfinite(rate["percent_per_year"]):
        return ""
    return f"{signed(rate['percent_per_year'])}% a year ({interval_text(rate)})"


def interval_text(rate: pd.Series) -> str:
    if not np.isfinite(rate["low"]) or not np.isfinite(rate["high"]):
        return "undetermined"
    return f"{signed(rate['low'])} to {signed(rate['high'])}"


def signed(percent: float) -> str:
    digits = 2 if abs(percent) < 10 else 0
    return f"{percent:+,.{digits}f}" if np.isfinite(percent) else ""
