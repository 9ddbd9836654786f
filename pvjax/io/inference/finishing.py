"""From a draft to `Curves`: volts, amperes and pvjax's signs, with what the file states."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pvjax.curves import Curves, assemble
from pvjax.io import limits
from pvjax.io.inference.draft import Draft
from pvjax.io.inference.facts import Fact
from pvjax.io.inference.guesses import agree, outweighs
from pvjax.io.inference.labels import CONDITIONS, KEY_POINTS, direction_of, to_words
from pvjax.io.inference.scales import find_scales, key_point
from pvjax.io.inference.signs import find_signs, outline, restore_signs
from pvjax.io.options import Options
from pvjax.io.parsing.dates import to_dates
from pvjax.io.parsing.numbers import Floats
from pvjax.io.text import option
from pvjax.schema.tables import Provenance

_KINDS = {
    "temperature": {"back surface": r"back|rear|bom", "cell": r"cell|junction|^tc$"},
    "irradiance": {"effective": r"eff|^ee\b", "plane of array": r"poa|plane|gti"},
}


def kind_of(quantity: str, heading: str) -> str:
    """Which temperature or irradiance a heading names."""
    patterns, words = _KINDS.get(quantity, {}), to_words(heading)
    return next((kind for kind in patterns if re.search(patterns[kind], words)), "unknown")


def finish(draft: Draft, source: str, options: Options) -> Curves:
    if (longest := draft.counts.max(initial=0)) > limits.POINTS_A_CURVE:
        raise limits.LimitError(
            f"One curve has {longest:,} points; the limit is {limits.POINTS_A_CURVE:,}. If these "
            f"are many curves, name the column that tells them apart with {option('id_column')}."
        )
    if draft.faults:
        sound = ~np.isin(np.arange(len(draft)), list(draft.faults))
        draft.keep_points(np.repeat(sound, draft.counts))
    if re.search(r"(?i)\|[^|]+\||\babs", draft.current_label.text.replace("_", " ")):
        draft.current = restore_signs(draft.voltage, draft.current, draft.counts)
    shapes = outline(draft.voltage, draft.current, draft.counts)
    if draft.signs_known:
        signs = [
            np.full(len(draft), s or 1.0) for s in (options.voltage_sign, options.current_sign)
        ]
    else:
        signs = list(find_signs(shapes, options.voltage_sign, options.current_sign))
    directions = _directions(draft, signs[0])
    stated = [spread for fact in draft.facts if (spread := _spread(fact, draft, directions))]
    stated.sort(key=lambda fact: (fact.in_passing, fact.label.second_hand))

    table = dict(draft.columns)
    kinds = {}
    for quantity in CONDITIONS:
        facts = [fact for fact in stated if fact.quantity == quantity]
        if (given := getattr(options, quantity)) is not None:
            table[quantity] = np.full(len(draft), float(given))
        elif facts:
            table[quantity] = _first([_condition(fact, draft, options) for fact in facts])
            kinds[quantity] = kind_of(quantity, facts[0].label.text)
    area = np.asarray(table.get("area", np.full(len(draft), np.nan)))
    scales = find_scales(draft, stated, shapes, area, options)
    for quantity in KEY_POINTS:
        facts = sorted(
            (f for f in stated if f.quantity == quantity), key=lambda f: f.label.per_area
        )
        if facts:
            table[quantity] = _first([key_point(fact, scales, shapes) for fact in facts])
    for fact in stated:
        if fact.quantity in ("timestamp", "device_id"):
            table.setdefault(fact.quantity, pd.Series(fact.values))
    if "timestamp" in table:
        table |= _timestamps(table["timestamp"], draft, options)
    if outweighs("sweeps were cut", draft.was_split):
        table.setdefault("direction", pd.Series(directions, dtype="string"))

    for name, sign in zip(("voltage", "current"), signs, strict=True):
        if flipped := np.count_nonzero(sign < 0):
            some = f" in {flipped:,} of {len(draft):,} curves" * bool(flipped < len(draft))
            draft.notes[name] += f"; sign reversed{some}"
    return assemble(
        _scaled(draft.voltage, signs[0] * scales.voltage, draft),
        _scaled(draft.current, signs[1] * scales.current, draft),
        draft.counts,
        pd.DataFrame(table, pd.RangeIndex(len(draft))),
        source=source,
        remarks=_remarks(draft),
        provenance=Provenance(
            (), kinds.get("temperature", "unknown"), kinds.get("irradiance", "unknown")
        ),
    )


def _scaled(values: Floats, factors: Floats, draft: Draft) -> Floats:
    if (factors == 1).all():
        return values
    return values * (factors[0] if np.ptp(factors) == 0 else np.repeat(factors, draft.counts))


def _directions(draft: Draft, voltage_signs: Floats) -> np.ndarray:
    """Forward is from short circuit towards open circuit."""
    if not len(draft.voltage):
        return np.full(len(draft), None)
    offsets = draft.offsets
    first, last = (draft.voltage.take(k, mode="clip") for k in (offsets[:-1], offsets[1:] - 1))
    rise = np.nan_to_num((last - first) * voltage_signs * (draft.counts > 0))
    return np.array([None, "forward", "reverse"])[np.sign(rise).astype(int)]


def _spread(fact: Fact, draft: Draft, directions: np.ndarray) -> Fact | None:
    """`fact` with one value a curve; None where it cannot be told whose its values are."""
    values, count = np.asarray(fact.values), len(draft)
    if fact.names:
        ids = draft.columns.get("curve_id", draft.columns.get("device_id", ()))
        for keys, own in (
            ([to_words(name) for name in fact.names], [to_words(str(name)) for name in ids]),
            ([direction_of(name) for name in fact.names], directions),
        ):
            known = dict(zip(keys, values, strict=True))
            by_way = own is directions and len(set(own)) == count and None not in known
            named = own is not directions and len(own) and known.keys() >= set(own)
            if len(known) == len(keys) and (named or by_way):
                return replace(fact, values=np.array([known.get(key, np.nan) for key in own]))
    if len(values) == count:
        return replace(fact, values=values)
    if count == 1 and fact.names and fact.names[0].lower().startswith("meas"):  # beside a model's
        return replace(fact, values=values[:1])
    if fact.quantity not in KEY_POINTS and (values == values[0]).all():
        return replace(fact, values=np.repeat(values[:1], count))
    if fact.quantity == "area" and count % len(values) == 0:  # one a cell, swept several times
        return replace(fact, values=np.repeat(values, count // len(values)))
    return None


def _condition(fact: Fact, draft: Draft, options: Options) -> Floats:
    values, unit = fact.values.astype(np.float64), fact.unit
    if fact.quantity == "cells_in_series":
        return np.where((values >= 1) & (values % 1 == 0) & (values < 2**31), values, np.nan)
    if fact.quantity == "temperature":
        unit = options.unit_of("temperature") or unit
        values = np.where(
            (values < -274) | (values > 998), np.nan, values
        )  # a logger's mark for no reading
        kelvin = values > 200
        if not unit and outweighs(f"{fact.label.text} in K", kelvin.sum(), (values <= 200).sum()):
            remedy = "if it is in degrees C, give --temperature-unit"
            draft.flag("units_assumed", f"temperature taken to be in kelvin ({remedy})", kelvin)
            return np.round(values - 273.15, 10)
    if unit:
        factor = unit.factor * (1e4 if fact.quantity == "irradiance" else 1)
        if not np.isclose(factor, 1) or unit.offset:
            values = np.round(values * factor + unit.offset, 10)
    elif fact.quantity == "irradiance" and "suns" in fact.label.text.lower():
        values = values * 1000
    return np.where(values > 0, values, np.nan) if fact.quantity == "area" else values


def _first(candidates: list[Floats]) -> Floats:
    """For each curve, the first of the candidates that has a value."""
    values = candidates[0]
    for other in candidates[1:]:
        values = np.where(np.isnan(values), other, values)
    return values


def _timestamps(written: pd.Series, draft: Draft, options: Options) -> dict[str, pd.Series]:
    times, ambiguous = to_dates(written, options.date_order)
    if (zone := options.timezone or draft.zone) and times.dt.tz is None:
        times = times.dt.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if times.notna().any():
        agree("whether times have a zone", times.dt.tz is not None)
    lost = np.array(times.isna() & written.notna())
    lost[list(draft.faults)] = False
    if not lost.any():
        return {"timestamp": times}
    if ambiguous:
        draft.flag(
            "date_ambiguous",
            "the dates in timestamp_text could have the day or the month first, so the timestamp "
            "is empty (give --date-order dmy or mdy)",
            lost,
        )
    else:
        draft.flag("date_unreadable", "timestamp_text is not one date and time", lost)
    return {"timestamp": times, "timestamp_text": written.astype("string").where(lost)}


def _remarks(draft: Draft) -> pd.DataFrame:
    fault, flags, message = np.full((3, len(draft)), "", object)
    fault[list(draft.faults)] = list(draft.faults.values())
    for remark in draft.remarks:
        for column, text, joint in ((flags, remark.flag, ";"), (message, remark.message, "; ")):
            codes, before = pd.factorize(column[remark.curves])
            after = [old if text in old else f"{old}{joint * bool(old)}{text}" for old in before]
            column[remark.curves] = np.array(after, object)[codes]
    return pd.DataFrame({"fault": fault, "flags": flags, "message": message}, dtype=object)
