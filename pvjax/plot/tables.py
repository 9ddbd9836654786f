"""What figures and pages ask of a table of fits."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.curves import parse_times
from pvjax.errors import InputError, unknown
from pvjax.plot.labels import STATUSES
from pvjax.schema.columns import KEY

CONDITIONS = ("timestamp", "irradiance", "temperature")
ERRORS = ("relative_error", "rmse", "mae", "max_error", "loss", "loss_search")
_RESULTS = ("n_points", "rmse", "max_error", "i_sc", "v_oc", "i_mp", "v_mp")
OF_FITS = (*KEY, "status", "flags", "message", *_RESULTS)
_MOST = 0.9  # of the rows
_MOST_DAYS = 1200  # columns of the calendar; a longer span takes several days a column


def require(table: Any, columns: Iterable[str], maker: str) -> pd.DataFrame:
    """`table`, typed, if it is a DataFrame with these columns, such as `maker` returns."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Give the table from {maker}, not a {type(table).__name__}.")
    if missing := [name for name in columns if name not in table]:
        raise InputError(f"This is no table from {maker}: it lacks {', '.join(missing)}.")
    return typed(table)


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with the types that it loses in `pandas.read_csv`: times, and empty text."""
    texts = table.columns.intersection(["flags", "message"])
    mended = {
        name: table[name].astype("string").fillna("") for name in texts if table[name].hasnans
    }
    if "timestamp" in table and not is_time(table, "timestamp"):
        mended["timestamp"] = parse_times(table["timestamp"])
    return table.assign(**mended) if mended else table


def as_names(names: str | Iterable[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def numbers(table: pd.DataFrame, column: str) -> NDArray:
    """A column as floats, or `row` or `relative_error`. Times are days from 1970 on their clock."""
    if column not in table:
        if column == "row":
            return np.arange(len(table), dtype=float)
        if column == "relative_error":
            i_sc = numbers(table, "i_sc")
            return 100 * numbers(table, "rmse") / np.where(i_sc > 0, i_sc, np.nan)
        raise unknown("column", column, map(str, table.columns))
    values = table[column]
    if is_time(table, column):
        clock = values.dt.tz_localize(None).to_numpy("datetime64[us]")
        return (clock - np.datetime64(0, "us")) / np.timedelta64(1, "D")
    if not pd.api.types.is_numeric_dtype(values) and values.notna().any():
        raise InputError(f"The column {column} holds no numbers. Choose another, or convert it.")
    return values.astype("Float64").to_numpy(float, na_value=np.nan)


def is_time(table: pd.DataFrame, column: str) -> bool:
    return column in table and pd.api.types.is_datetime64_any_dtype(table[column])


def has_values(table: pd.DataFrame, column: str) -> bool:
    return bool(np.isfinite(numbers(table, column)).any())


def parameter_columns(fits: pd.DataFrame) -> list[str]:
    """The circuit's parameters, whatever the circuit: the columns that have a standard error."""
    return [name for name in fits if f"{name}_stderr" in fits and fits[name].notna().any()]


def main_columns(fits: pd.DataFrame) -> list[str]:
    """The parameters that are finite somewhere: idealities if most are known, else nNsVth."""
    names = [name for name in parameter_columns(fits) if has_values(fits, name)]
    pairs = [(name, name.replace("ideality", "nNsVth")) for name in names if "ideality" in name]
    spare = {b if fits[a].count() >= _MOST * fits[b].count() else a for a, b in pairs if b in fits}
    return [name for name in names if name not in spare]


def may_be_log(column: str) -> bool:
    """Whether the column is one that often spans decades."""
    return column in ERRORS or "saturation" in column or "shunt" in column


def varying_conditions(fits: pd.DataFrame) -> list[str]:
    return [name for name in CONDITIONS if name in fits and fits[name].nunique() > 1]


def abscissas(fits: pd.DataFrame) -> list[str]:
    """What to plot against, best first: `row` goes before a condition that many fits lack."""
    fitted = ~has_status(fits, "invalid")
    names = varying_conditions(fits)
    known = [name for name in names if fits[name][fitted].count() >= _MOST * fitted.sum()]
    return list(dict.fromkeys([*known, "row", *names]))


def has_status(fits: pd.DataFrame, status: str) -> NDArray:
    return (fits["status"] == status).to_numpy(bool, na_value=False)


def is_dark(fits: pd.DataFrame) -> NDArray:
    return fits["flags"].str.contains("(?:^|;)dark(?:;|$)").to_numpy(bool, na_value=False)


def worst_first(fits: pd.DataFrame) -> NDArray:
    """The positions of the fitted rows: by status, then by RMSE over Isc, then by RMSE."""
    ill = np.select([has_status(fits, status) for status in STATUSES], range(len(STATUSES)))
    rmse, relative = numbers(fits, "rmse"), np.nan_to_num(numbers(fits, "relative_error"))
    order = np.lexsort((-rmse, -relative, -ill))
    return order[~has_status(fits, "invalid")[order]]


def position(fits: pd.DataFrame, row: int | str) -> int:
    """The position of a row, or of the `worst` or the `typical` fit."""
    if isinstance(row, str):
        if row not in ("worst", "typical"):
            raise unknown("row", row, ("worst", "typical"))
        order = worst_first(fits)
        if len(order):
            return int(order[0 if row == "worst" else len(order) // 2])
        row = 0
    if not isinstance(row, int | np.integer) or not -len(fits) <= row < len(fits):
        raise InputError(f"The table has {len(fits):,} rows, so it has no row {row}. Count from 0.")
    return int(row) % len(fits)


def spans_days(fits: pd.DataFrame) -> bool:
    """Whether there are enough time stamps, on enough days, for a calendar to tell anything."""
    if not is_time(fits, "timestamp"):
        return False
    days = np.floor(numbers(fits, "timestamp"))
    days = days[np.isfinite(days)]
    return len(days) >= 50 and len(np.unique(days)) >= 3


class Calendar(NamedTuple):
    """One row an hour and one column a day, or several days."""

    days: NDArray  # the edges of the columns, in days from 1970
    hours: NDArray  # the edges of the rows
    error: NDArray  # the median RMSE over Isc [%]
    invalid: NDArray  # whether no curve there could be fitted


def calendar(fits: pd.DataFrame) -> Calendar | None:
    """Fit quality by day and hour on the time stamps' own clock, if there are any."""
    times = numbers(fits, "timestamp")
    dated = np.isfinite(times)
    if not dated.any():
        return None
    day, hour = np.divmod(np.round(times[dated] * 86400).astype(int) // 3600, 24)
    stride = np.ptp(day) // _MOST_DAYS + 1
    row, column = hour - hour.min(), (day - day.min()) // stride
    shape = (row.max() + 1, column.max() + 1)
    cells = pd.DataFrame(
        {"error": numbers(fits, "relative_error"), "invalid": has_status(fits, "invalid")}
    )[dated].groupby(np.ravel_multi_index((row, column), shape))
    every = range(shape[0] * shape[1])
    return Calendar(
        day.min() + stride * np.arange(shape[1] + 1),
        hour.min() + np.arange(shape[0] + 1),
        cells["error"].median().reindex(every).to_numpy().reshape(shape),
        cells["invalid"].all().reindex(every, fill_value=False).to_numpy().reshape(shape),
    )


def reach(fits: pd.DataFrame) -> NDArray:
    """How far to draw each fit when its points are unknown [V]: to Voc, or well past the knee."""
    thermal = fits[[name for name in parameter_columns(fits) if name.startswith("nNsVth")]]
    v_oc = numbers(fits, "v_oc")
    return np.where(
        is_dark(fits) | ~(v_oc > 0), 25 * thermal.astype(float).min(axis=1).to_numpy(), v_oc
    )
