"""Give each curve the nearest reading of a weather log.

A large job joins its curves a part at a time. Each part gives a `Tally`, and only all of those
together tell whether to warn or to refuse.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves import Curves
from pvjax.errors import InputError
from pvjax.io.inference.conditions import kind_of
from pvjax.io.options import Options
from pvjax.io.text import option, quoted
from pvjax.io.weather.headings import WANTED
from pvjax.io.weather.log import WeatherLog, read_log
from pvjax.schema.flags import Flag

# It reaches every curve of a log that is kept each ten minutes.
DEFAULT_TOLERANCE = "5min"

# Counts of curves, and the `first` and `last` of their times in microseconds. A resumable job
# stores these, so the keys must not change.
Tally = dict[str, int]


@dataclass(frozen=True, eq=False)
class Weather:
    """A log, and the options for joining it."""

    log: WeatherLog
    tolerance: pd.Timedelta
    asked_for: dict[str, Any]  # by quantity, the column that an option names

    @staticmethod
    def of(options: Options) -> "Weather | None":
        if options.weather is None:
            return None
        given = options.weather_tolerance
        tolerance = pd.Timedelta(DEFAULT_TOLERANCE if given is None else given).as_unit("us")
        columns = {name: own[0] for name in WANTED if (own := getattr(options, f"{name}_column"))}
        return Weather(read_log(options), tolerance, columns)

    @property
    def content(self) -> tuple[Any, ...]:
        """What tells this weather from another, whatever its file is called."""
        hashes = [file["sha256"] for file in self.log.inputs]
        return self.log.table, str(self._zone), self.log.headings, hashes

    def join_all(self, curves: Curves, noun: str = "curves") -> Curves:
        """All the curves of a job with their conditions, and the log among their inputs."""
        curves, tally = self._join(curves, noun)
        self.conclude([tally], noun)
        inputs = (*curves._provenance.inputs, *self.log.inputs)
        return replace(curves, _provenance=replace(curves._provenance, inputs=inputs))

    def join_each(self, parts: list[Curves]) -> tuple[list[Curves], list[Tally]]:
        """Some of a job's curves with their conditions, and the tallies for `conclude`."""
        joined = [self._join(part, "curves") for part in parts]
        return [curves for curves, _ in joined], [tally for _, tally in joined]

    def conclude(self, tallies: Iterable[Tally], noun: str = "curves") -> None:
        """Refuse a job in which nothing matched, and warn of what the curves lack or have lost."""
        parts = pd.DataFrame(list(tallies), dtype="Int64")
        if parts.empty or not (total := parts.sum())["sound"]:
            return
        name, within = self.log.name, f"within {_in_words(self.tolerance)}"
        if total["untimed"] == total["sound"]:
            raise InputError(
                f"None of the {noun} has a time stamp, by which to join {name}. Add a column "
                f"`timestamp`; for dates such as 01/02/24 give {option('date_order')}."
            )
        if not total["matched"]:
            raise InputError(
                f"None of the {noun} has a reading of {name} {within}. {self._spans(parts, noun)}"
            )
        notes = []
        if total["lacking"]:
            untimed = f" ({total['untimed']:,} without a time stamp)" * bool(total["untimed"])
            notes.append(
                f"{total['lacking']:,} of {total['sound']:,} {noun}{untimed} have no reading of "
                f"{name} {within}, so their {' or '.join(self.log.headings)} is empty. "
                f"{option('weather_tolerance')} sets that limit."
            )
        if replaced := [each for each in self.log.headings if total[each]]:
            notes.append(f"The {noun}' own {' and '.join(replaced)} gave way to that of {name}.")
        for each in (each for each in WANTED if each not in self.log.headings and not total[each]):
            if each in self.asked_for:
                raise InputError(
                    f"Neither the {noun} nor {name} has a column of numbers "
                    f"{quoted(self.asked_for[each])} for {option(f'{each}_column')}."
                )
            if other := self.log.passed_over.get(each):
                notes.append(
                    f"The {noun} have no {each}, since {quoted(other)} in {name} is not "
                    f"{WANTED[each]}. To take it all the same, give {option(f'{each}_column')}."
                )
        for note in notes:
            warnings.warn(note, stacklevel=4)

    @property
    def _zone(self) -> Any:
        return self.log.table["timestamp"].dt.tz

    def _join(self, curves: Curves, noun: str) -> tuple[Curves, Tally]:
        table, times = curves.table, curves.table["timestamp"]
        self._check_zones(curves, noun)
        found = {name: self._nearest(table, name) for name in self.log.headings}
        known = ~np.isnan(list(found.values()))
        sound, timed = (curves._remarks["fault"] == "").to_numpy(), times.notna().to_numpy()
        counted = {
            "sound": sound,
            "untimed": ~timed,
            "matched": known.any(axis=0),
            "lacking": ~known.all(axis=0),
            **{name: table[name].notna().to_numpy() for name in WANTED},
        }
        tally = {key: int((sound & rows).sum()) for key, rows in counted.items()}
        if timed.any():
            instants = _microseconds(times[timed])
            tally |= {"first": int(instants.min()), "last": int(instants.max())}
        kinds = {name: kind_of(name, heading) for name, heading in self.log.headings.items()}
        provenance = replace(curves._provenance, **kinds)  # type: ignore[arg-type]
        return replace(curves, table=table.assign(**found), _provenance=provenance), tally

    def _check_zones(self, curves: Curves, noun: str) -> None:
        times, name = curves.table["timestamp"], self.log.name
        if curves._remarks["flags"].str.contains(Flag.timezone_unknown.name).any():
            fault = f"Some of the {noun}' time stamps have a time zone and others have none"
        elif times.isna().all() or (times.dt.tz is None) == (self._zone is None):
            return
        elif self._zone is None:
            fault = f"The {noun}' time stamps have a time zone and those of {name} have none"
        else:
            fault = f"The time stamps of {name} have a time zone and the {noun}' have none"
        raise InputError(
            f"{fault}, so they cannot be matched. State the missing zone with {option('timezone')}."
        )

    def _nearest(self, table: pd.DataFrame, name: str) -> np.ndarray:
        """Each curve's value, from its device's own readings or else from those for all devices."""
        log = self.log.table[self.log.table[name].notna()]
        values, timed = np.full(len(table), np.nan), np.flatnonzero(table["timestamp"].notna())
        if not len(timed) or log.empty:
            return values
        owners = log["device_id"].cat.remove_unused_categories().cat
        devices = table["device_id"].iloc[timed]
        if len(owners.categories) == 1:  # curves that name no device can only mean that one
            devices = devices.fillna(owners.categories[0])
        codes = owners.categories.get_indexer(devices.where(devices.isin(owners.categories), ""))
        wanted = {"at": _microseconds(table["timestamp"].iloc[timed]), "of": codes, "row": timed}
        logged = {"at": _microseconds(log["timestamp"]), "of": owners.codes.to_numpy(codes.dtype)}
        pairs = pd.merge_asof(
            pd.DataFrame(wanted).sort_values("at"),
            pd.DataFrame(logged | {"value": log[name].to_numpy()}),
            on="at",
            by="of",
            tolerance=self.tolerance // pd.Timedelta(microseconds=1),
            direction="nearest",
        )
        values[pairs["row"]] = pairs["value"]
        return values

    def _spans(self, tallies: pd.DataFrame, noun: str) -> str:
        """Why nothing matched. Both spans are shown in the weather's zone."""
        log = self.log.table.dropna(how="all", subset=list(self.log.headings))
        ends = (tallies["first"].min(), tallies["last"].max())
        first, last = (pd.Timestamp(int(end), unit="us", tz=self._zone) for end in ends)
        devices = [device for device in log["device_id"].unique() if device]
        named = ", ".join(map(quoted, devices[:5])) + ", ..." * (len(devices) > 5)
        return (
            f"The {noun} run from {first} to {last}, and the weather from "
            f"{log['timestamp'].iloc[0]} to {log['timestamp'].iloc[-1]}"
            + (f", for the devices {named}. Check those names," if devices else ". Check")
            + f" the dates and the zones, or widen {option('weather_tolerance')}."
        )


def _microseconds(times: pd.Series) -> np.ndarray:
    return times.to_numpy("datetime64[us]").astype(np.int64)


def _in_words(length: pd.Timedelta) -> str:
    seconds = length.total_seconds()
    return f"{seconds / 60:g} min" if seconds >= 60 else f"{seconds:g} s"
