"""The factors that bring a file's points, and the key points that it states, to V, A and W."""

from typing import NamedTuple

import numpy as np

from pvjax.errors import InputError
from pvjax.io.guesses import decide, outweighs
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import Heading
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.inference.signs import Outline
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import Floats, Mask, median
from pvjax.io.parsing.units import Unit
from pvjax.io.text import option, quoted
from pvjax.schema.flags import Flag

_ROUGHLY = 0.2  # decades; the outline of a curve gives its Isc and Voc no better
_PERCENT_FROM = 1.5  # a fill factor is below 1 as a fraction, and far above it in percent
_PREFIX_NAMES = {0: "", -3: "m", -6: "u", -9: "n"}


class Scales(NamedTuple):
    voltage: Floats
    current: Floats
    area: Floats  # cm2
    per_cm2: Mask  # the curves that stay densities, for want of an area


def find_scales(
    raw: RawCurves, stated: list[HeaderValue], shapes: Outline, area: Floats, options: Options
) -> Scales:
    """Each curve's factors. What had to be assumed is flagged."""
    voltage = _unit("voltage", raw, stated, shapes, area, options)
    current = _unit("current", raw, stated, shapes, area, options)
    per_cm2 = np.isnan(area) & current.per_area
    if per_cm2.any():
        message = "the current is a density, so all is per cm2 (for the whole device, give --area)"
        raw.flag(Flag.per_cm2, message, per_cm2)
    sizes = np.where(per_cm2 | (not current.per_area), 1, area)
    if current.per_area and not per_cm2.all():
        raw.notes["current"] += ", times the area"
        areas = [entry for entry in stated if entry.quantity == "area"]
        if options.area is None and not areas[0].unit and areas[0].label.text != "area":
            raw.flag(Flag.units_assumed, "area taken to be in cm2 (if it is in m2, give --area)")
    return Scales(np.full(len(raw), voltage.factor), current.factor * sizes, area, per_cm2)


def key_point(entry: HeaderValue, scales: Scales, shapes: Outline) -> Floats:
    """A stated key point as a positive number, in the basis of the curve's points."""
    values = np.abs(entry.values.astype(np.float64))
    values[values == 0] = np.nan  # what instruments state for a dark curve
    if entry.quantity == "fill_factor":
        votes = (values > _PERCENT_FROM).sum(), (values <= _PERCENT_FROM).sum()
        in_percent = entry.unit or outweighs(f"{entry.label.text} in percent", *votes)
        return values / 100 if in_percent else values
    if entry.label.per_area:
        values = np.where(scales.per_cm2, values, values * scales.area)
    elif entry.unit and entry.unit.kind != "voltage":
        values = np.where(scales.per_cm2, np.nan, values)
    if entry.unit:
        return values * entry.unit.factor
    voltage = shapes.open_circuit() * scales.voltage
    current = shapes.short_circuit() * scales.current
    own = {"v": voltage, "i": current, "p": voltage * current}[entry.quantity[0]]
    ratios = _usable(own / values)
    tally = {str(3 * round(_decades(ratios) / 3)): len(ratios)} if len(ratios) else {}
    return values * 10.0 ** int(decide("median", f"prefix of {entry.label.text}", tally) or 0)


def _unit(
    axis: str,
    raw: RawCurves,
    stated: list[HeaderValue],
    shapes: Outline,
    area: Floats,
    options: Options,
) -> Unit:
    label = raw.voltage_label if axis == "voltage" else raw.current_label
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
        entries = [entry for entry in stated if entry.quantity == point and entry.unit]
        own = shapes.open_circuit() if axis == "voltage" else shapes.short_circuit()
        if name := decide("majority", f"{axis} unit", _confirmed(axis, label, entries, own, area)):
            per_area, power = map(int, name.split())
            unit = _electric(axis, bool(per_area), power)
            how = f", which agrees with the stated {point}"
        else:
            unit, how = _assumed(axis, label, entries), ", assumed"
            other = "m" + unit.name if unit.factor == 1 else unit.name[1:]
            remedy = f"if it is in {other}, give --{axis}-unit"
            raw.flag(Flag.units_assumed, f"{axis} taken to be in {unit.name} ({remedy})")
    raw.notes[axis] = f"{raw.notes.get(axis, quoted(label.text))} in {unit.name}{how}"
    return unit


def _confirmed(
    axis: str, label: Heading, entries: list[HeaderValue], own: Floats, area: Floats
) -> dict[str, int]:
    """Votes for the unit, as `per_area power`, in which curves have their stated Isc or Voc."""
    for entry in sorted(entries, key=lambda entry: entry.label.per_area != label.per_area):
        assert entry.unit
        wanted = np.abs(entry.values) * entry.unit.factor
        readings = [(entry.label.per_area, wanted)]
        if axis == "current":
            per_area = not entry.label.per_area
            readings.append((per_area, wanted / area if per_area else wanted * area))
        misfits = []
        for per_area, values in readings:
            if len(ratios := _usable(values / own)) and (per_area or not label.per_area):
                decades = _decades(ratios)
                power = 3 * round(decades / 3)
                if power in _PREFIX_NAMES and abs(decades - power) < _ROUGHLY:
                    misfits.append((round(abs(decades - power), 2), per_area, power, len(ratios)))
        if misfits:
            _, per_area, power, votes = min(misfits)
            return {f"{per_area:d} {power}": votes}
    return {}


def _assumed(axis: str, label: Heading, entries: list[HeaderValue]) -> Unit:
    for entry in entries:  # a dark curve's Jsc is nil, but its unit still says something
        topic = f"{entry.label.text} is given"
        alike = entry.label.per_area == label.per_area
        if entry.unit and alike and not outweighs(topic, entry.values.any()):
            return entry.unit
    return _electric(axis, label.per_area and axis == "current", 0)


def _electric(axis: str, per_area: bool, power: int) -> Unit:
    kind, suffix = (f"{axis} density", "/cm2") if per_area else (axis, "")
    name = _PREFIX_NAMES[power] + ("V" if axis == "voltage" else "A") + suffix
    return Unit(kind, 10.0**power, name=name)


def _usable(ratios: Floats) -> Floats:
    return ratios[np.isfinite(ratios) & (ratios > 0)]


def _decades(ratios: Floats) -> float:
    return median(np.log10(ratios))
