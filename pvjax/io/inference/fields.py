"""The columns that a caller wants of a plain table: which heading is which, and its numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from pvjax.errors import InputError
from pvjax.io.inference.labels import parse_label
from pvjax.io.inference.units import PREFIXES, Unit, normalize, parse_unit, without_sentinels
from pvjax.io.parsing.numbers import Floats, Mask
from pvjax.io.parsing.table import Column, is_text
from pvjax.io.text import quoted

# Each kind's own unit, in which its values are returned.
OWN_UNITS = {
    "voltage": "V",
    "current": "A",
    "power": "W",
    "power density": "W/m2",
    "temperature": "C",
    "resistance": "ohm",
    "voltage/K": "V/K",
    "current/K": "A/K",
    "ratio/K": "%/K",
}
_PER_KELVIN = r"(?i)\s*(?:(?:/|per)\s*(?:[°ºo˚]|deg\.?)?\s*[ck℃]|[·*\s]°?[ck]\^?-1)$"
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SOME_UNIT = re.compile(r"(?i)[^/]{0,5}/.{1,6}|.*(?:10|e)\W*-?\d.*|[^a-z0-9\s]{1,2}[av]")


@dataclass(frozen=True)
class Field:
    """A wanted column.

    Attributes:
        name: Its name in the result. Names that `read` knows, such as `v_oc` or `irradiance`,
            are also found under the headings that `read` takes for them.
        kind: A key of `OWN_UNITS`, or "number", "text" or "time".
        aliases: A pattern for further headings, in lower case without units, spaces or marks.
        required: The table must have the column, and a row without a value has a fault.
        share_of: The field of which a value in %/K is a share.
    """

    name: str
    kind: str = "number"
    aliases: str = ""
    required: bool = False
    share_of: str = ""


@lru_cache(maxsize=4096)
def unit_of(text: str) -> Unit | None:
    """`parse_unit`, and the units of temperature coefficients."""
    text = normalize(text).strip(" _()[]{}")
    if found := re.fullmatch(r"([mkM]?) ?(?i:ohms?|Ω)", text):
        return Unit("resistance", {"M": 1e6, **PREFIXES}[found[1]], name=text)
    if not (found := re.search(_PER_KELVIN, text)):
        return parse_unit(text)
    top = text[: found.start()].strip().lower()
    shares = {"1": 1.0, "": 1.0, "ppm": 1e-6}
    unit = Unit("ratio", shares[top]) if top in shares else parse_unit(top)
    return unit and Unit(f"{unit.kind}/K", unit.factor, name=text)


@lru_cache(maxsize=4096)
def _readings(heading: str) -> list[tuple[str, str]]:
    """Ways to cut a heading into a bare name and a unit."""
    text = normalize(heading).strip(" :=#*\t")
    inner = _BRACKETS.findall(text)
    if units := [x for x in inner if unit_of(x.removeprefix("in ")) or _SOME_UNIT.fullmatch(x)]:
        text, unit = "".join(text.rsplit(units[-1], 1)), units[-1].removeprefix("in ")
        cuts = [(text, unit)]
    else:
        marks = re.finditer(r"\s+in\s+|[\s_,/]+|(?=%)", text)
        tails = [(text[: m.start()], text[m.end() :].replace("_", " ")) for m in marks]
        cuts = [(text, ""), *((name, unit) for name, unit in tails if unit_of(unit))]
    # `Open-circuit voltage (Voc)` names its quantity twice.
    names = [(x, unit) for name, unit in cuts for x in (name, _BRACKETS.sub("", name))]
    names += [(x, cuts[0][1]) for x in inner if x not in units and not _is_condition(cuts[0][0])]
    # A percent sign is no mere mark: a name that still has it has not been cut from its unit.
    return [(re.sub(r"[^\w%]|_", "", name.lower()), unit) for name, unit in names]


def _is_condition(text: str) -> bool:
    return bool(re.search(r"(?i)n[mo]{1,2}c?t|coef|temp|\bt[ck]\b|bifac|bnpi", text))


def match(heading: str, field: Field) -> tuple[int, str] | None:
    """How well `heading` names `field` (lower is better), and the unit in it."""
    if heading == field.name:
        return 0, ""
    if len(heading) > 120:
        return None
    readings = _readings(heading)
    for rank, pattern in enumerate((field.name.replace("_", ""), field.aliases), 1):
        for name, unit in readings:
            whole = name == readings[0][0] or not re.search(r"(?i)\(.*n[mo]{1,2}c?t", heading)
            if name and whole and re.fullmatch(pattern, name):
                return rank, unit
    label = parse_label(heading)
    if label.quantity != field.name or label.second_hand or _is_coefficient(readings):
        return None
    seen_by_cells = bool(re.search("(?i)cell|eff", heading))
    unit = label.unit.name if label.unit else label.odd_unit
    return 5 - 2 * seen_by_cells + bool(label.rest), unit


def _is_coefficient(readings: list[tuple[str, str]]) -> bool:
    return any(re.search(_PER_KELVIN, unit) for _, unit in readings)


def assign(columns: Sequence[Column], fields: Sequence[Field]) -> dict[str, tuple[Column, str]]:
    """The column of each field that has one, with the unit that its heading states."""
    offers = [
        (*found, field.name, column)
        for field in fields
        for column in columns
        if (found := match(column.name, field))
    ]
    taken: dict[str, tuple[Column, str]] = {}
    kinds = {field.name: field.kind for field in fields}
    for rank, unit, name, column in sorted(offers, key=lambda offer: offer[0]):
        if name in taken or any(column is other for other, _ in taken.values()):
            continue
        rivals = [c for r, _, n, c in offers if (r, n) == (rank, name) and c is not column]
        if rivals and kinds[name] not in ("text", "time"):
            raise InputError(
                f"Both {quoted(column.title)} (column {column.position}) and "
                f"{quoted(rivals[0].title)} (column {rivals[0].position}) could be {name}. "
                f"Head only the right one {name}."
            )
        taken[name] = column, column.unit or unit
    return taken


def checked_unit(text: str, field: Field) -> Unit:
    """The unit `text`, if `field` can be given in it."""
    own = OWN_UNITS[field.kind]
    if (
        field.kind.endswith("/K")
        and text
        and not re.search(_PER_KELVIN, normalize(text).strip("[]()"))
    ):
        text += "/K"
    unit = unit_of(text or own)
    if not unit or unit.kind not in (field.kind, *["ratio/K"] * bool(field.share_of)):
        raise InputError(
            f"{field.name} cannot be in {quoted(text)}. Give it in a unit such as "
            f"{own}{' or %/K' * bool(field.share_of)}."
        )
    return unit


def numbers_of(column: Column, field: Field, stated: str) -> tuple[Floats, Mask, Mask]:
    """A column in its field's own unit; which values are shares of another; which are garbled."""
    if field.kind.endswith("/K") and all(map(is_text, column.pieces)):
        bare = [pc.replace_substring_regex(x, _PER_KELVIN, "") for x in column.pieces]
        column = replace(column, pieces=bare)
    values, unreadable, suffixes = column.parsed
    open_circuit = (values == np.inf) & (field.kind == "resistance")
    values = np.where(open_circuit, np.inf, without_sentinels(values))
    shares, garbled = np.zeros((2, len(values)), bool)
    garbled[unreadable] = True
    plain = np.ones(len(values), bool)
    groups = [(stated, plain)]
    for suffix, rows in suffixes.items():
        if normalize(suffix) in PREFIXES:
            values[rows] *= PREFIXES[normalize(suffix)]
        else:
            plain[rows] = False
            groups.append((suffix, np.isin(np.arange(len(values)), rows)))
    if field.kind not in OWN_UNITS:
        return np.where(plain, values, np.nan), shares, garbled | ~plain
    own = checked_unit("", field)
    for text, chosen in groups:
        try:
            unit = checked_unit(text, field)
        except InputError:
            if chosen is plain:
                raise
            values[chosen], garbled[chosen] = np.nan, True
            continue
        shares[chosen] = unit.kind != own.kind
        scale = unit.factor / own.factor
        values[chosen] = values[chosen] * scale + unit.offset
    return values, shares, garbled
