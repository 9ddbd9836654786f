"""A trend's series by device, and its rates as text."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.plot.prepare.axis_range import range_of
from pvjax.plot.prepare.labels import ColumnLabel, Labels
from pvjax.plot.prepare.tables import has_values, numbers, stderr
from pvjax.schema.tables import metadata_of

OF_TREND = ("device_id", "timestamp", "n_curves", "p_mp")
_OF_RATES = ("percent_per_year", "low", "high", "p_mp_percent_per_year", "start", "end")
_SHUNT = "resistance_shunt"
_MAIN = ["p_mp", "p_mp_points", "photocurrent", "v_oc", "fill_factor", "ideality"]
_MAIN += ["resistance_series", _SHUNT]
_NORMAL_95 = 1.96  # standard errors to each side of a 95% interval


class TrendLine(NamedTuple):
    """One quantity of one device. Times are days from 1970."""

    times: NDArray
    values: NDArray
    margins: NDArray  # half of the 95% interval
    model: NDArray  # times in one row and values in the other, with a NaN at each step
    rate: str


def shown_rates(rates: pd.DataFrame) -> pd.DataFrame:
    """A line through a few weeks may lose more than all in a year, which is no rate to show."""
    low = rates["low"].mask(np.isfinite(rates["low"]) & (rates["low"] < -100), -100)
    rates, too_fast = rates.assign(low=low), rates["percent_per_year"] < -100
    rates.loc[too_fast, ["percent_per_year", "low", "high"]] = np.nan
    if (part := "p_mp_percent_per_year") in rates:
        rates[part] = rates[part].where(rates[part] >= -100)
    return rates


def _of_its_devices(table: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame:
    """A part of a series keeps the metadata of the whole."""
    table = table.assign(device_id=device_names(table))
    return table[table["device_id"].isin(device_names(series))]


def devices_of(series: pd.DataFrame) -> pd.DataFrame:
    """The devices in the metadata, with those that have no period."""
    devices = pd.DataFrame(metadata_of(series).get("devices") or [])
    if devices.empty:
        return devices
    kept = device_names(devices).isin(device_names(series)) | devices["p_mp_last"].isna()
    return shown_rates(devices[kept].astype(dict.fromkeys(_OF_RATES[:3], float)))


def events_of(series: pd.DataFrame) -> pd.DataFrame:
    """The events in the metadata, with the largest first. Some have the `curves` beside them."""
    columns = ["device_id", "timestamp", "kind", "p_mp_percent", "message", "curves"]
    events = pd.DataFrame(metadata_of(series).get("events") or [], columns=columns)
    events = _of_its_devices(events, series).astype({"p_mp_percent": float})
    return events.sort_values("p_mp_percent", key=abs, ascending=False, kind="stable")


def label_of(series: pd.DataFrame, quantity: str) -> ColumnLabel:
    """A shunt is drawn as a conductance, in which its errors are even and no shunt is 0."""
    return (
        ColumnLabel("Shunt conductance", "mS") if quantity == _SHUNT else Labels(series)[quantity]
    )


def rates_of(series: pd.DataFrame) -> pd.DataFrame:
    """The rates in the metadata. A series from CSV has none."""
    rates = pd.DataFrame(metadata_of(series).get("rates") or [])
    rates = rates.reindex(columns=["device_id", "quantity", *_OF_RATES])
    rates = rates.astype(dict.fromkeys(_OF_RATES, float))
    return shown_rates(_of_its_devices(rates, series))


def device_names(table: pd.DataFrame) -> pd.Series:
    return table["device_id"].astype("string").fillna("")


def main_quantities(series: pd.DataFrame) -> list[str]:
    return [name for name in _MAIN if name in series and has_values(series, name)] or ["p_mp"]


def by_device(series: pd.DataFrame, quantity: str, devices: list[str]) -> dict[str, TrendLine]:
    rates = rates_of(series)
    rates = rates[rates["quantity"] == quantity].drop_duplicates("device_id")
    names, times, lines = device_names(series), numbers(series, "timestamp"), {}
    values, margins = numbers(series, quantity), _NORMAL_95 * stderr(series, quantity)
    fitted = numbers(series, name) if (name := f"{quantity}_fitted") in series else None
    events = events_of(series)
    steps = pd.to_datetime(events["timestamp"], utc=True, format="ISO8601")
    starts = pd.to_datetime(series["timestamp"], utc=True).to_numpy("datetime64[us]")

    def drawn(values: NDArray) -> NDArray:
        with np.errstate(divide="ignore"):
            return _finite(1000 / values if quantity == _SHUNT else values)

    with np.errstate(all="ignore"):
        margins = _finite(margins * 1000 / values**2 if quantity == _SHUNT else margins)
    for device, rate in rates.set_index("device_id").reindex(devices).iterrows():
        rows = np.flatnonzero(names == device)
        rows = rows[np.argsort(times[rows])]
        if fitted is None:  # a table from before the models were stored has only their lines
            model = np.array([times[rows[[0, -1]]], drawn(rate[["start", "end"]].to_numpy(float))])
        else:
            own = steps[(events["device_id"] == device) & (events["kind"] != "cleaning")]
            places = _places_of_steps(starts[rows], own.to_numpy("datetime64[us]"))
            model = np.insert([times[rows], drawn(fitted[rows])], places, np.nan, axis=1)
            model[0] = pd.Series(model[0]).ffill().bfill()
        text = f"Resistance {text}" if (text := rate_text(rate)) and quantity == _SHUNT else text
        lines[device] = TrendLine(times[rows], drawn(values[rows]), margins[rows], model, text)
    return lines


def _finite(values: NDArray) -> NDArray:
    return np.where(np.isfinite(values), values, np.nan)


def _places_of_steps(starts: NDArray, steps: NDArray) -> NDArray:
    """The period with a step in it may belong to either side, so the nearer start is taken."""
    return np.searchsorted(starts[:-1] + np.diff(starts) / 2, steps)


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
