"""Date a device's sudden and lasting changes, and say what each looks like."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.constants import MAD_TO_SIGMA
from pvjax.trends.correction import correct, weather_terms
from pvjax.trends.readings import SIGNALS
from pvjax.trends.steps import LASTING_DAYS, Step, best_split, find_steps, fit_step, lasting_count

# All of these are empirical, and most are changes of a logarithm.
_LEAST = {"power": 0.01, "current": 0.01, "voltage": 0.006, "fill": 0.006}
_SUBSTRING = 0.06  # of Voc; one of twelve substrings is 0.087, and a sensor that is 15 K off 0.05
_NEW_STEPS = 0.4  # a change in the share of curves that are misshapen
_ALONE = 0.35  # the most that the others may change, over the change of the one
_RECENT, _RECENT_DAYS = 0.02, 2
_DRY_DAYS, _ORDINARY_FALL = 180, 0.004
_LONG_GAP = pd.Timedelta(days=3)

CLEANING = "cleaning"
LOOKS_LIKE = {
    "lost_substring": "a lost substring, as when a bypass diode shorts",
    "new_steps": "mismatch, as from a cracked cell or new shade",
    "series_resistance": "a jump in series resistance, as from a failed joint or connector",
    "shunt": "a new shunt, or mismatch that is too slight to show as a step",
    "current": "a change in current alone, from dirt, cleaning or the irradiance sensor",
    CLEANING: "a cleaning, since the current is back at the level that it had fallen from",
    "voltage": "a change in voltage alone, as when the temperature sensor comes loose",
    "recovery": "a repair, or the end of a fault or of shade",
    "other": "no single fault that pvjax knows; the module or the tracer may have been replaced",
}


class Event(NamedTuple):
    """`changes` are those of the logarithms in `SIGNALS`, in the site's weather."""

    time: pd.Timestamp  # of the first curve after it
    earliest: pd.Timestamp  # that of the last curve before it
    kind: str
    changes: dict[str, float]
    examples: tuple[int, int]  # the places in the table of a curve before, and of its like after

    @property
    def changes_length(self) -> bool:
        """Whether a substring was lost or came back."""
        return _is_substring(self.changes)

    def message(self, p_mp_percent: float) -> str:
        when = f"on {self.time:%Y-%m-%d}"
        if self.time - self.earliest > _LONG_GAP:
            when = f"between {self.earliest:%Y-%m-%d} and {self.time:%Y-%m-%d}"
        verb = "rose" if p_mp_percent > 0 else "fell"
        return (
            f"Pmp {verb} by {abs(p_mp_percent):.1f}% {when}. It looks like {LOOKS_LIKE[self.kind]}."
        )


class History(NamedTuple):
    """A device's events, and a change at its end that is too recent to be one."""

    events: list[Event]
    recent: tuple[pd.Timestamp, float] | None  # its time, and its size in power [%]

    @property
    def breaks(self) -> list[pd.Timestamp]:
        """Where lines have a step. A cleaning only undoes the dirt before it, so it gets none."""
        times = [event.time for event in self.events if event.kind != CLEANING]
        return times + ([self.recent[0]] if self.recent else [])


def corrected_signals(readings: pd.DataFrame, day: NDArray) -> pd.DataFrame:
    """`SIGNALS` with the weather taken out by the changes within weeks, which no step misleads."""
    terms = weather_terms(readings["irradiance"], readings["temperature"])
    week = pd.factorize(day // 7)[0]
    signals = readings[SIGNALS].replace([np.inf, -np.inf], np.nan).ffill().bfill().fillna(0)
    return signals.apply(lambda signal: correct(signal.to_numpy(), terms, week).values)


def history_of(readings: pd.DataFrame, signals: pd.DataFrame, day: NDArray) -> History:
    """`signals` are corrected, and `day` counts the local days of the readings."""
    daily = signals.groupby(day).median()
    daily["misshapen"] = readings["misshapen"].groupby(day).mean()
    days, least = daily.index.to_numpy(float), np.array(list(_LEAST.values()))
    steps, events = find_steps(days, daily[list(_LEAST)].to_numpy(), least), []
    edges = [0, *(step.place for step in steps), len(days)]
    for step, first, last in zip(steps, edges, edges[2:], strict=False):
        window = slice(max(step.window.start, first), min(step.window.stop, last))
        changes = {
            name: fit_step(days[window], values.to_numpy(), step.place - window.start, 1e-5)[0]
            for name, values in daily.iloc[window].items()
        }
        # The Voc of a circuit that fits badly may jump by itself, so only power is believed there.
        if daily["misshapen"].iloc[window].mean() > _NEW_STEPS and abs(changes["power"]) < least[0]:
            continue
        kind = _kind(changes)
        own = daily["current"].iloc[first:last]
        if kind == "current" and _is_cleaning(own, days[step.place], changes["current"]):
            kind = CLEANING
        row = _first_row_after(signals, day, daily, step)
        rows = np.flatnonzero((day >= days[window][0]) & (day <= days[window][-1]))
        examples = _examples(readings, signals, rows[rows < row], rows[rows >= row])
        times = readings["timestamp"].iloc
        events.append(Event(times[row], times[row - 1], kind, changes, examples))
    recent = _recent(daily["power"].iloc[edges[-2] :], lasting_count(days))
    if recent is None:
        return History(events, None)
    return History(events, (readings["timestamp"][day >= recent[0]].iloc[0], recent[1]))


def _is_substring(changes: dict[str, float]) -> bool:
    return abs(changes["voltage"]) > max(_SUBSTRING, abs(changes["current"]) / _ALONE)


def _kind(changes: dict[str, float]) -> str:
    current, voltage, fill = (changes[name] for name in ("current", "voltage", "fill"))
    if _is_substring(changes):
        return "lost_substring" if voltage < 0 else "recovery"
    if abs(changes["misshapen"]) > _NEW_STEPS:
        return "new_steps" if changes["misshapen"] > 0 else "recovery"
    if max(abs(voltage), abs(fill)) < _ALONE * abs(current):
        return "current"
    if abs(current) < abs(voltage) and abs(fill) < 0.6 * abs(voltage):  # heat moves both
        return "voltage"
    if max(abs(voltage), abs(current)) > 0.6 * abs(fill):
        return "other"
    if fill > 0:
        return "recovery"
    if changes["voltage_share"] < changes["current_share"]:
        return "series_resistance"
    return "new_steps" if changes["voltage_share"] > -0.1 * fill else "shunt"


def _is_cleaning(current: pd.Series, day: float, rise: float) -> bool:
    """Whether the current had fallen slowly by about as much, and does not now pass that level."""
    before, after = current[current.index < day], current[current.index >= day]
    level = before.rolling(LASTING_DAYS // 2, min_periods=1, center=True).median()
    clean = level[level.index > day - _DRY_DAYS].quantile(0.9)
    fallen = clean - level.iloc[-1]
    later = after[after.index < day + _DRY_DAYS].quantile(0.75)
    return bool(rise > 0 and fallen > rise / 2 + _ORDINARY_FALL and later < clean + rise / 2)


def _first_row_after(signals: pd.DataFrame, day: NDArray, daily: pd.DataFrame, step: Step) -> int:
    """Among the curves of the two days beside the step, since it may have come within either."""
    name, (window, place) = list(_LEAST)[step.signal], (step.window, step.place)
    levels = (
        daily[name].iloc[window.start : place].median(),
        daily[name].iloc[place : window.stop].median(),
    )
    rows = np.flatnonzero(np.isin(day, daily.index[place - 1 : place + 1]))
    return int(rows[0] + best_split(signals[name].to_numpy()[rows], *levels))


def _examples(
    readings: pd.DataFrame, signals: pd.DataFrame, before: NDArray, after: NDArray
) -> tuple[int, int]:
    """Two bright curves in about the same weather, each with a power that is usual for its side."""
    sides = []
    for rows in (before, after):
        off = (signals["power"].iloc[rows] - signals["power"].iloc[rows].median()).abs()
        usual = readings.iloc[rows][off <= off.median()].nlargest(30, "irradiance")
        # About what 1% of power is worth in each.
        sides.append(usual[["irradiance", "temperature"]] / [10, 2.5])
    distance = np.linalg.norm(sides[0].to_numpy()[:, None] - sides[1].to_numpy(), axis=-1)
    first, second = np.unravel_index(distance.argmin(), distance.shape)
    return int(sides[0].index[first]), int(sides[1].index[second])


def _recent(power: pd.Series, count: int) -> tuple[float, float] | None:
    """The first of the last days, if all since then are far from those before; and how far [%]."""
    before, last = power.iloc[-3 * count : -count].to_numpy(), power.iloc[-count:]
    if len(before) < count:
        return None
    off = last.to_numpy() - np.median(before)
    noise = MAD_TO_SIGMA * np.median(np.abs(before - np.median(before)))
    far = off * np.sign(off[-1]) > max(_RECENT, 4 * noise)
    if (run := int(far[::-1].cumprod().sum())) < _RECENT_DAYS:
        return None
    return last.index[-run], 100 * np.expm1(np.median(off[-run:]))
