"""The factors that bring a file's points, and the key points that it states, to V, A and W."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pvjax.errors import InputError
from pvjax.io.inference.draft import Draft
from pvjax.io.inference.facts import Fact
from pvjax.io.inference.guesses import decide, outweighs
from pvjax.io.inference.labels import Label
from pvjax.io.inference.signs import Outline
from pvjax.io.inference.units import Unit
from pvjax.io.options import Options
from pvjax.io.parsing.numbers import Floats, Mask
from pvjax.io.text import option, quoted

_ROUGHLY = 0.2  # decades; the outline of a curve gives its Isc and Voc no better
_PREFIX_NAMES = {0: "", -3: "m", -6: "u", -9: "n"}


class Scales(NamedTuple):
    voltage: Floats
    current: Floats
    area: Floats  # cm2
    per_cm2: Mask  # the curves that stay densities, for want of an area


def find_scales(
    draft: Draft, stated: list[Fact], shapes: Outline, area: Floats, options: Options
) -> Scales:
    """Each curve's factors. What had to be assumed is flagged."""
    voltage = _unit("voltage", draft, stated, shapes, area, options)
    current = _unit("current", draft, stated, shapes, area, options)
    per_cm2 = np.isnan(area) & current.per_area
    if per_cm2.any():
        draft.flag(
            "per_cm2",
            "the current is a density, so all is per cm2 (for the whole device, give --area)",
            per_cm2,
        )
    sizes = np.where(per_cm2 | (not current.per_area), 1, area)
    if current.per_area and not per_cm2.all():
        draft.notes["current"] += ", times the area"
        areas = [fact for fact in stated if fact.quantity == "area"]
        if options.area is None and not areas[0].unit and areas[0].label.text != "area":
            draft.flag("units_assumed", "area taken to be in cm2 (if it is in m2, give --area)")
    return Scales(np.full(len(draft), voltage.factor), current.factor * sizes, area, per_cm2)


def key_point(fact: Fact, scales: Scales, shapes: Outline) -> Floats:
    """A stated key point as a positive number, in the basis of the curve's points."""
    values = np.abs(fact.values.astype(np.float64))
    values[values == 0] = np.nan  # what instruments state for a dark curve
    if fact.quantity == "fill_factor":
        topic = f"{fact.label.text} in percent"
        in_percent = fact.unit or outweighs(topic, (values > 1.5).sum(), (values <= 1.5).sum())
        return values / 100 if in_percent else values
    if fact.label.per_area:
        values = np.where(scales.per_cm2, values, values * scales.area)
    elif fact.unit and fact.unit.kind != "voltage":
        values = np.where(scales.per_cm2, np.nan, values)
    if fact.unit:
        return values * fact.unit.factor
    voltage, current = (
        shapes.open_circuit() * scales.voltage,
        shapes.short_circuit() * scales.current,
    )
    own = {"v": voltage, "i": current, "p": voltage * current}[fact.quantity[0]]
    ratios = _usable(own / values)
    tally = {str(3 * round(_decades(ratios) / 3)): len(ratios)} if len(ratios) else {}
    return values * 10.0 ** int(decide("median", f"prefix of {fact.label.text}", tally) or 0)


def _unit(
    axis: str, draft: Draft, stated: list[Fact], shapes: Outline, area: Floats, options: Options
) -> Unit:
    label: Label = getattr(draft, f"{axis}_label")
    declared = [f.unit for f in stated if f.quantity == "unit" and f.unit and axis in f.unit.kind]
    labelled = label.unit if label.unit and axis in label.unit.kind else None
    how = ""
    if not (unit := options.unit_of(axis) or labelled or next(iter(declared), None)):
        if label.odd_unit:
            raise InputError(
                f"The unit {quoted(label.odd_unit)} of {quoted(label.text)} is unknown. Give it "
                f"with {option(f'{axis}_unit')}, or the right {option('encoding')}."
            )
        point = "v_oc" if axis == "voltage" else "i_sc"
        facts = [fact for fact in stated if fact.quantity == point and fact.unit]
        own = shapes.open_circuit() if axis == "voltage" else shapes.short_circuit()
        if name := decide("majority", f"{axis} unit", _confirmed(axis, label, facts, own, area)):
            per_area, power = map(int, name.split())
            unit = _electric(axis, bool(per_area), power)
            how = f", which agrees with the stated {point}"
        else:
            unit, how = _assumed(axis, label, facts), ", assumed"
            other = "m" + unit.name if unit.factor == 1 else unit.name[1:]
            remedy = f"if it is in {other}, give --{axis}-unit"
            draft.flag("units_assumed", f"{axis} taken to be in {unit.name} ({remedy})")
    draft.notes[axis] = f"{draft.notes.get(axis, quoted(label.text))} in {unit.name}{how}"
    return unit


def _confirmed(
    axis: str, label: Label, facts: list[Fact], own: Floats, area: Floats
) -> dict[str, int]:
    """Votes for the unit, as `per_area power`, in which curves have their stated Isc or Voc."""
    for fact in sorted(facts, key=lambda fact: fact.label.per_area != label.per_area):
        assert fact.unit
        wanted = np.abs(fact.values) * fact.unit.factor
        readings = [(fact.label.per_area, wanted)]
        if axis == "current":
            readings.append(
                (False, wanted * area) if fact.label.per_area else (True, wanted / area)
            )
        misfits = []
        for per_area, values in readings:
            if len(ratios := _usable(values / own)) and per_area >= label.per_area:
                decades = _decades(ratios)
                power = 3 * round(decades / 3)
                if power in _PREFIX_NAMES and abs(decades - power) < _ROUGHLY:
                    misfits.append((round(abs(decades - power), 2), per_area, power, len(ratios)))
        if misfits:
            _, per_area, power, votes = min(misfits)
            return {f"{per_area:d} {power}": votes}
    return {}


def _assumed(axis: str, label: Label, facts: list[Fact]) -> Unit:
    for fact in facts:  # a dark curve's Jsc is nil, but its unit still says something
        alike = fact.unit and fact.label.per_area == label.per_area
        if alike and not outweighs(f"{fact.label.text} is given", fact.values.any()):
            assert fact.unit
            return fact.unit
    return _electric(axis, label.per_area and axis == "current", 0)


def _electric(axis: str, per_area: bool, power: int) -> Unit:
    name = _PREFIX_NAMES[power] + ("V" if axis == "voltage" else "A") + "/cm2" * per_area
    return Unit(axis + " density" * per_area, 10.0**power, name=name)


def _usable(ratios: Floats) -> Floats:
    return ratios[np.isfinite(ratios) & (ratios > 0)]


def _decades(ratios: Floats) -> float:
    return float(np.median(np.log10(ratios)))
