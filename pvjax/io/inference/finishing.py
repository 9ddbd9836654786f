"""From `RawCurves` to `Curves`: volts, amperes and pvjax's signs, with what the file states."""

import math
import re
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pvjax.constants import ZERO_CELSIUS
from pvjax.curves import Curves, is_cell_count
from pvjax.io import limits
from pvjax.io.guesses import agree, outweighs
from pvjax.io.inference.drafts import Draft, to_curves
from pvjax.io.inference.header_values import HeaderValue, direction_of
from pvjax.io.inference.labels import STATED_CONDITIONS, to_words
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.inference.scales import find_scales, key_point
from pvjax.io.inference.signs import find_signs, outline, restore_signs
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import Floats
from pvjax.io.parsing.dates import to_dates
from pvjax.io.text import option
from pvjax.schema.columns import KEY_POINTS
from pvjax.schema.flags import Flag
from pvjax.schema.tables import Provenance

_KINDS = {
    "temperature": {"back surface": r"back|rear|bom", "cell": r"cell|junction|^tc$"},
    "irradiance": {"effective": r"eff|^ee\b", "plane of array": r"poa|plane|gti"},
}
_DIRECTIONS = np.array([None, "forward", "reverse"])
_TEMPERATURES = (-274, 998)  # in degrees C or in kelvin; beyond are loggers' marks for no reading
_KELVIN_FROM = 200  # no cell is this hot in degrees C, and few are colder in kelvin


@lru_cache(maxsize=4096)
def kind_of(quantity: str, heading: str) -> str:
    """Which temperature or irradiance a heading names."""
    patterns, words = _KINDS.get(quantity, {}), to_words(heading)
    return next((kind for kind in patterns if re.search(patterns[kind], words)), "unknown")


def finish(raw: RawCurves, source: str, options: Options) -> Curves:
    return to_curves([draft_of(raw, source, options)])


def draft_of(raw: RawCurves, source: str, options: Options) -> Draft:
    """Make every guess that is left. This runs once a file, so it makes no DataFrame."""
    if (longest := raw.counts.max(initial=0)) > limits.POINTS_A_CURVE:
        raise limits.LimitError(
            f"One curve has {longest:,} points; the limit is {limits.POINTS_A_CURVE:,}. If these "
            f"are many curves, name the column that tells them apart with {option('id_column')}."
        )
    if raw.faults:
        sound = ~np.isin(np.arange(len(raw)), list(raw.faults))
        raw.keep_points(np.repeat(sound, raw.counts))
    if re.search(r"(?i)\|[^|]+\||\babs", raw.current_label.text.replace("_", " ")):
        raw.current = restore_signs(raw.voltage, raw.current, raw.counts)
    shapes = outline(raw.voltage, raw.current, raw.counts)
    given_signs = (options.voltage_sign, options.current_sign)
    if raw.signs_known:
        signs = [np.full(len(raw), sign or 1.0) for sign in given_signs]
    else:
        signs = list(find_signs(shapes, *given_signs))
    directions = _directions(raw, signs[0])
    stated = [spread for entry in raw.header_values if (spread := _spread(entry, raw, directions))]
    stated.sort(key=lambda entry: (entry.in_passing, entry.label.second_hand))

    table, kinds = dict(raw.columns), {"temperature": "unknown", "irradiance": "unknown"}
    for quantity in STATED_CONDITIONS:
        entries = [entry for entry in stated if entry.quantity == quantity]
        if (given := getattr(options, quantity)) is not None:
            table[quantity] = np.full(len(raw), float(given))
        elif entries:
            table[quantity] = _first([_condition(entry, raw, options) for entry in entries])
            kinds[quantity] = kind_of(quantity, entries[0].label.text)
    area = np.asarray(table.get("area", np.full(len(raw), np.nan)))
    scales = find_scales(raw, stated, shapes, area, options)
    for quantity in KEY_POINTS:
        if entries := [entry for entry in stated if entry.quantity == quantity]:
            entries.sort(key=lambda entry: entry.label.per_area)
            table[quantity] = _first([key_point(entry, scales, shapes) for entry in entries])
    for entry in stated:
        if entry.quantity in ("timestamp", "device_id"):
            table.setdefault(entry.quantity, entry.values)
    if "timestamp" in table:
        table |= _timestamps(table["timestamp"], raw, options)
    if outweighs("sweeps were cut", raw.was_split):
        table.setdefault("direction", pd.Series(directions, dtype="string"))

    for name, sign in zip(("voltage", "current"), signs, strict=True):
        if flipped := np.count_nonzero(sign < 0):
            some = f" in {flipped:,} of {len(raw):,} curves" if flipped < len(raw) else ""
            raw.notes[name] += f"; sign reversed{some}"
    return Draft(
        source,
        _scaled(raw.voltage, signs[0] * scales.voltage, raw),
        _scaled(raw.current, signs[1] * scales.current, raw),
        raw.counts,
        table,
        raw.faults,
        raw.remarks,
        Provenance((), kinds["temperature"], kinds["irradiance"]),
    )


def _scaled(values: Floats, factors: Floats, raw: RawCurves) -> Floats:
    if (factors == 1).all():
        return values
    return values * (factors[0] if np.ptp(factors) == 0 else np.repeat(factors, raw.counts))


def _directions(raw: RawCurves, voltage_signs: Floats) -> np.ndarray:
    """Forward is from short circuit towards open circuit."""
    if not len(raw.voltage):
        return np.full(len(raw), None)
    offsets = raw.offsets
    first, last = (raw.voltage.take(k, mode="clip") for k in (offsets[:-1], offsets[1:] - 1))
    rise = (last - first) * voltage_signs * (raw.counts > 0)
    return _DIRECTIONS[(rise > 0) + 2 * (rise < 0)]


def _spread(entry: HeaderValue, raw: RawCurves, directions: np.ndarray) -> HeaderValue | None:
    """`entry` with one value a curve; None where it cannot be told whose its values are."""
    values, count = np.asarray(entry.values), len(raw)
    if entry.names:
        ids = raw.columns.get("curve_id", raw.columns.get("device_id", ()))
        for keys, own in (
            ([to_words(name) for name in entry.names], [to_words(str(name)) for name in ids]),
            ([direction_of(name) for name in entry.names], directions),
        ):
            known = dict(zip(keys, values, strict=True))
            by_way = own is directions and len(set(own)) == count and None not in known
            named = own is not directions and len(own) and known.keys() >= set(own)
            if len(known) == len(keys) and (named or by_way):
                return replace(entry, values=np.array([known.get(key, np.nan) for key in own]))
    if len(values) == count:
        return replace(entry, values=values)
    if count == 1 and entry.names and entry.names[0].lower().startswith("meas"):  # beside a model's
        return replace(entry, values=values[:1])
    if entry.quantity not in KEY_POINTS and (values == values[0]).all():
        return replace(entry, values=np.repeat(values[:1], count))
    if entry.quantity == "area" and count % len(values) == 0:  # one a cell, swept several times
        return replace(entry, values=np.repeat(values, count // len(values)))
    return None


def _condition(entry: HeaderValue, raw: RawCurves, options: Options) -> Floats:
    values, unit = entry.values.astype(np.float64), entry.unit
    if entry.quantity == "cells_in_series":
        return np.where(is_cell_count(values), values, np.nan)
    if entry.quantity == "temperature":
        unit = options.unit_of("temperature") or unit
        values = np.where((values < _TEMPERATURES[0]) | (values > _TEMPERATURES[1]), np.nan, values)
        kelvin, celsius = values > _KELVIN_FROM, values <= _KELVIN_FROM
        if not unit and outweighs(f"{entry.label.text} in K", kelvin.sum(), celsius.sum()):
            remedy = "if it is in degrees C, give --temperature-unit"
            raw.flag(Flag.units_assumed, f"temperature taken to be in kelvin ({remedy})", kelvin)
            return np.round(values - ZERO_CELSIUS, 10)
    if unit:
        factor = unit.factor * (1e4 if entry.quantity == "irradiance" else 1)  # from W/cm2
        if not math.isclose(factor, 1, rel_tol=1e-5) or unit.offset:
            values = np.round(values * factor + unit.offset, 10)
    elif entry.quantity == "irradiance" and "suns" in entry.label.text.lower():
        values = values * 1000
    return np.where(values > 0, values, np.nan) if entry.quantity == "area" else values


def _first(candidates: list[Floats]) -> Floats:
    """For each curve, the first of the candidates that has a value."""
    values = candidates[0]
    for other in candidates[1:]:
        values = np.where(np.isnan(values), other, values)
    return values


def _timestamps(written: Any, raw: RawCurves, options: Options) -> dict[str, Any]:
    times, ambiguous = to_dates(written, options.date_order)
    if (zone := options.timezone or raw.zone) and times.tz is None:
        times = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if not (missing := times.isna()).all():
        agree("whether times have a zone", times.tz is not None)
    if not missing.any():
        return {"timestamp": times}
    lost = missing & np.asarray(pd.notna(written))
    lost[list(raw.faults)] = False
    if not lost.any():
        return {"timestamp": times}
    if ambiguous:
        message = (
            "the dates in timestamp_text could have the day or the month first, so the timestamp "
            "is empty (give --date-order dmy or mdy)"
        )
        raw.flag(Flag.date_ambiguous, message, lost)
    else:
        raw.flag(Flag.date_unreadable, "timestamp_text is not one date and time", lost)
    return {"timestamp": times, "timestamp_text": pd.Series(written, dtype="string").where(lost)}
