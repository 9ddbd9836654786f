"""Read a weather table, and keep the readings that can be believed, in order of time."""

import os
import re
import warnings
from datetime import timedelta, timezone
from typing import NamedTuple

import pandas as pd

from pvjax.constants import ZERO_CELSIUS
from pvjax.curves import parse_times
from pvjax.errors import InputError
from pvjax.io.objects import as_frame
from pvjax.io.options import Options
from pvjax.io.overwriting import pass_over
from pvjax.io.records import Records, read_records
from pvjax.io.sources import home_expanded
from pvjax.io.text import option, quoted
from pvjax.io.weather.headings import FIELDS, WANTED, ColumnChoice

# Beyond these are loggers' marks for no reading, such as -99, -999 and 6999.
_POSSIBLE = {"irradiance": (-50, 3000, "W/m2"), "temperature": (-90, 150, "degrees C")}
_KELVIN = (200, 423)
_LEAST_DAYLIGHT = 2  # [W/m2]; a log that stays below this is in kW/m2, or was made at night
_SAME = {"irradiance": 10, "temperature": 1}  # how far the readings of one time may differ
_ZONE_IN_HEADING = re.compile(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z]) ?(?:([+-])(\d\d?):?(\d\d)?)?")


class WeatherLog(NamedTuple):
    name: str
    inputs: tuple[dict[str, str], ...]
    # Sorted, with `timestamp`, `device_id` ("" for all devices) and the quantities that it gives.
    table: pd.DataFrame
    headings: dict[str, str]  # of those quantities
    passed_over: dict[str, str]  # by quantity, the heading of the air's or the ground's


def read_log(options: Options) -> WeatherLog:
    """Read `options.weather`. Whatever is doubted or left out gets a warning."""
    source, choice = as_frame(options.weather), ColumnChoice(options)
    if isinstance(source, pd.Series):
        source = source.to_frame()
    is_file = isinstance(source, str | os.PathLike)
    try:
        records = read_records(source, FIELDS, choose=choice, date_order=options.date_order)
    except InputError as error:
        raise InputError(f"Cannot use the weather: {error}") from None
    if is_file:
        pass_over(home_expanded(source))
    name = records.name if is_file else "the weather table"
    headings = {key: records.headings[key] for key in WANTED if key in records.headings}
    notes = list(choice.doubts.values())
    try:
        if not headings:
            raise InputError(_why_no_conditions(choice))
        table = _readings(records, list(headings), options, notes)
    except InputError as error:
        raise InputError(f"Cannot use the weather: {f'{name}: ' * is_file}{error}") from None
    for note in notes:
        warnings.warn(f"In {name}, {note}", stacklevel=4)
    inputs = tuple(file | {"role": "weather"} for file in records.inputs)  # it holds no curves
    return WeatherLog(name, inputs, table, headings, choice.passed_over)


def _why_no_conditions(choice: ColumnChoice) -> str:
    options = choice.options
    if all(getattr(options, name) is not None for name in WANTED):
        return "--irradiance and --temperature leave nothing for it to give."
    wanted = " or ".join(text for name, text in WANTED.items() if getattr(options, name) is None)
    return (
        f"Found no column for {wanted} among {choice.seen}. The air's temperature and the "
        "horizontal irradiance are not those. Head the columns poa_global and temp_module, or "
        f"name them with --irradiance-column and {option('temperature_column')}."
    )


def _readings(
    records: Records, names: list[str], options: Options, notes: list[str]
) -> pd.DataFrame:
    given = records.table.reset_index(drop=True)
    if given.empty:
        raise InputError("There are no rows under the headings.")
    devices = given.get("device_id", pd.Series(None, given.index, "string"))
    table = pd.DataFrame(
        {
            "timestamp": _times(given, records.headings["timestamp"], options, notes),
            "device_id": devices.astype("string").fillna("").astype("category"),
            **{name: _values(given[name], name, records, notes) for name in names},
        }
    )
    if (damaged := records.faults != "").any():
        first = records.faults[damaged][0]
        notes.append(f"{damaged.sum():,} of {len(table):,} rows are left out; {first}.")
    table = table[~damaged & table["timestamp"].notna()]
    table = _once_each(table, names, notes)
    if table[names].isna().all(axis=None):
        raise InputError(f"No reading is left, because {notes[-1]}")
    return table.sort_values("timestamp", kind="stable", ignore_index=True)


def _times(given: pd.DataFrame, heading: str, options: Options, notes: list[str]) -> pd.Series:
    times = given["timestamp"]
    if times.dtype.kind != "M":  # several tables, whose zones differ
        times = parse_times(times)
    if times.isna().all():
        written = given.get("timestamp_text", times).dropna()
        example = f", such as {quoted(written.iloc[0])}," if len(written) else ""
        raise InputError(
            f"Its times{example} cannot be read. If the day or the month could come first, give "
            f"{option('date_order')}."
        )
    zone = options.timezone
    if match := _ZONE_IN_HEADING.search(heading):
        ahead = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        zone = timezone(-ahead if match[1] == "-" else ahead)
    if zone is None or times.dt.tz is not None:
        return times
    zoned = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if (lost := zoned.isna() & times.notna()).any():
        notes.append(
            f"{lost.sum():,} times, such as {times[lost].iloc[0]}, are left out, because daylight "
            f"saving skips or repeats them in {zone}. If the logger keeps standard time all year, "
            "give its offset as the zone, such as +01:00."
        )
    return zoned


def _values(values: pd.Series, name: str, records: Records, notes: list[str]) -> pd.Series:
    """One quantity in its own unit, without what it cannot be."""
    heading, (low, high, unit) = quoted(records.headings[name]), _POSSIBLE[name]
    if values.isna().all():
        raise InputError(f"The column {heading} has no numbers.")
    unstated = name not in records.units
    if name == "temperature" and unstated and 2 * values.between(*_KELVIN).sum() > values.count():
        notes.append(f"{heading} is taken to be in kelvin.")
        values = values - ZERO_CELSIUS
    values = values.round(10)  # what a change of unit leaves in the last digits
    possible = values.where(values.between(low, high))
    if impossible := values.count() - possible.count():
        outside = f"outside {low} to {high} {unit}"
        if possible.isna().all():
            raise InputError(f"All values of {heading} are {outside}. State the right unit.")
        notes.append(f"{impossible:,} values of {heading} are left out, as they are {outside}.")
    if name == "irradiance" and unstated and 0 < possible.max() < _LEAST_DAYLIGHT:
        raise InputError(
            f"{heading} never exceeds {possible.max():g}, so it may be in kW/m2. Add its unit to "
            "the heading, as (kW/m2) or (W/m2)."
        )
    return possible


def _once_each(table: pd.DataFrame, names: list[str], notes: list[str]) -> pd.DataFrame:
    """The mean of the readings of one time and device, if they agree."""
    keys = ["timestamp", "device_id"]
    if not table.duplicated(keys).any():
        return table
    moments = table.groupby(keys, observed=True)[names]
    least, most = moments.min(), moments.max()
    differing = (most - least).gt(pd.Series(_SAME)[names])
    if (disputed := differing.any(axis=1)).any():
        notes.append(
            f"{disputed.sum():,} times, such as {disputed.idxmax()[0]}, are repeated with readings "
            "that differ, which are left out. If those are of several devices, head their names "
            "device_id."
        )
    return moments.mean().where(least != most, least).mask(differing).reset_index()
