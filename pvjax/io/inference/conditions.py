"""The temperature, irradiance, area and cell count of each curve, from all that a file states."""

import math
import re
from functools import lru_cache

import numpy as np
import pandas as pd

from pvjax.constants import ZERO_CELSIUS
from pvjax.curves import is_cell_count
from pvjax.errors import InputError
from pvjax.io.guesses import outweighs
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import as_chosen, is_seen_by_cells, parse_label, to_words
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.inference.scales import Scales
from pvjax.io.inference.signs import Outline
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import Floats, Mask
from pvjax.io.text import option, quoted, snake_case
from pvjax.schema.flags import Flag

_KINDS = {
    "temperature": {"back surface": r"back|rear|bom", "cell": r"cell|junction|^tc$"},
    "irradiance": {"effective": r"eff|^ee\b", "plane of array": r"poa|plane|gti"},
}
_TEMPERATURES = (-274, 998)  # in degrees C or in kelvin; beyond are loggers' marks for no reading
_KELVIN_FROM = 200  # no cell is this hot in degrees C, and few are colder in kelvin
_SAME = {"temperature": (0.0, 1.0), "irradiance": (0.02, 0.0)}  # relative, and absolute
_INCIDENT = 1.5  # of Isc times Voc; a power over this cannot be the device's own


@lru_cache(maxsize=4096)
def kind_of(quantity: str, heading: str) -> str:
    """Which temperature or irradiance a heading names."""
    patterns, words = _KINDS.get(quantity, {}), to_words(heading)
    return next((kind for kind in patterns if re.search(patterns[kind], words)), "unknown")


def stated_condition(
    quantity: str, stated: list[HeaderValue], raw: RawCurves, lit: Mask, options: Options
) -> tuple[Floats, str] | None:
    """Each curve's value, and the heading of the first statement that gives them."""
    entries = [entry for entry in stated if entry.quantity == quantity]
    if wanted := getattr(options, f"{quantity}_column", ()):
        try:
            entries = [_chosen(quantity, wanted[0], entries, raw)]
        except InputError:
            if options.weather is None:
                raise
            return None  # the column may be the weather's, and the join complains if it is not
    if not entries:
        return None
    candidates = [_condition(entry, raw, options) for entry in entries]
    if quantity == "irradiance":
        candidates = [_unless_unused(e, x, lit) for e, x in zip(entries, candidates, strict=True)]
        if (lost := np.isnan(first_known(candidates)) & (entries[0].values == 0)).any():
            message = "a stated irradiance of 0 for a lit curve was left out (give --irradiance)"
            raw.flag(Flag.sensor_assumed, message, lost)
    if quantity in _SAME and not wanted:
        _flag_rivals(entries, candidates, raw)
    giving = [e for e, x in zip(entries, candidates, strict=True) if not np.isnan(x).all()]
    return first_known(candidates), (giving or entries)[0].label.text


def incident_power(stated: list[HeaderValue], scales: Scales, shapes: Outline) -> list[HeaderValue]:
    """A bare "power density" is the irradiance if it is more than the curve can deliver."""
    found = []
    for entry in stated:
        if entry.quantity == "power" and entry.unit and entry.label.rest in ("", "density"):
            own = shapes.short_circuit() * scales.current * shapes.open_circuit() * scales.voltage
            own = np.where(scales.per_cm2, own, own / scales.area)
            incident = entry.values * entry.unit.factor > _INCIDENT * own
            values = np.where(incident, entry.values, np.nan)
            found.append(HeaderValue("irradiance", values, entry.label, in_passing=True))
    return found


def _chosen(
    quantity: str, wanted: str | int, entries: list[HeaderValue], raw: RawCurves
) -> HeaderValue:
    """What an option names: a column, a line of the header, or a column of a fixed layout."""
    words = f"{to_words(str(wanted))} "
    named = [entry for entry in entries if f"{to_words(entry.label.text)} ".startswith(words)]
    if found := [entry for entry in entries if entry.label.chosen] or named:
        return found[0]
    column = raw.columns.get(snake_case(str(wanted)))
    if column is not None and pd.api.types.is_numeric_dtype(column):
        label = as_chosen(parse_label(str(wanted)), quantity)
        return HeaderValue(quantity, column.to_numpy(np.float64, na_value=np.nan), label)
    known = ", ".join(
        quoted(text) for entry in entries for text in (entry.label.text, *entry.rivals)
    )
    raise InputError(
        f"There is no column of numbers {quoted(wanted)} for {option(f'{quantity}_column')}. "
        f"Give a heading{f' such as {known}' if known else ''}, or a number from 1."
    )


def _unless_unused(entry: HeaderValue, values: Floats, lit: Mask) -> Floats:
    """A field that is 0 for every curve says nothing of those that are lit."""
    used = outweighs(f"{entry.label.text} is used", bool(np.nan_to_num(values).any()))
    return values if used else np.where(lit, np.nan, values)


def _flag_rivals(entries: list[HeaderValue], candidates: list[Floats], raw: RawCurves) -> None:
    """Say which of several sensors was taken, unless its heading settles that."""
    first, heading = entries[0], entries[0].label.text
    rivals = dict.fromkeys(first.rivals, np.ones(len(raw), bool))
    for entry, values in zip(entries[1:], candidates[1:], strict=True):
        if not (entry.in_passing or entry.label.second_hand or entry.label.text == heading):
            close = np.isclose(values, candidates[0], *_SAME[first.quantity])
            rivals[entry.label.text] = ~close & ~np.isnan(values + candidates[0])
    if first.rivals:
        raw.notes[f"{first.quantity} rivals"] = ", ".join(map(quoted, first.rivals))
    for rival, curves in rivals.items():
        settled = is_seen_by_cells(heading) and not is_seen_by_cells(rival)
        if curves.any() and not (settled or heading == first.quantity):
            message = (
                f"{quoted(heading)} taken as the {first.quantity}, and not {quoted(rival)} "
                f"(to choose, give --{first.quantity}-column)"
            )
            raw.flag(Flag.sensor_assumed, message, curves)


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


def first_known(candidates: list[Floats]) -> Floats:
    """For each curve, the first of the candidates that has a value."""
    values = candidates[0]
    for other in candidates[1:]:
        values = np.where(np.isnan(values), other, values)
    return values
