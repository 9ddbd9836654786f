"""The columns that a caller wants of a plain table, and which heading stands for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

from pvjax.errors import FieldError
from pvjax.io.inference.labels import LONGEST_HEADING, is_seen_by_cells, parse_label
from pvjax.io.parsing.table import Column, titles
from pvjax.io.parsing.units import PER_KELVIN, normalize, parse_field_unit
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
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SOME_UNIT = re.compile(r"(?i)[^/]{0,5}/.{1,6}|.*(?:10|e)\W*-?\d.*|[^a-z0-9\s]{1,2}[av]")
_CORRECTED_KINDS = ("voltage", "current", "power", "power density", "temperature")
_WORD = r"(?i)(?<![^\W_])(?:{})(?![^\W_])\.?"
_CORRECTED = re.compile(_WORD.format(r"(?:corr?|corrected|translated|normali[sz]ed)(?:[ _]to)?"))
_RAW = re.compile(_WORD.format("raw|meas|measured|uncorrected"))

Taken = dict[str, tuple[Column, str]]  # by field, its column and the unit that the heading states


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
        symbol: A pattern like `aliases` for a heading that implies a unit, and that unit.
    """

    name: str
    kind: str = "number"
    aliases: str = ""
    required: bool = False
    share_of: str = ""
    symbol: tuple[str, str] = ("", "")


@lru_cache(maxsize=4096)
def _readings(heading: str) -> list[tuple[str, str]]:
    """Ways to cut a heading into a bare name and a unit."""
    text = normalize(heading).strip(" :=#*\t")
    inner = _BRACKETS.findall(text)
    if units := [
        x for x in inner if parse_field_unit(x.removeprefix("in ")) or _SOME_UNIT.fullmatch(x)
    ]:
        text, unit = "".join(text.rsplit(units[-1], 1)), units[-1].removeprefix("in ")
        cuts = [(text, unit)]
    else:
        marks = re.finditer(r"\s+in\s+|[\s_,/]+|(?=%)", text)
        tails = [(text[: m.start()], text[m.end() :].replace("_", " ")) for m in marks]
        cuts = [(text, ""), *((name, unit) for name, unit in tails if parse_field_unit(unit))]
    # `Open-circuit voltage (Voc)` names its quantity twice.
    names = [(x, unit) for name, unit in cuts for x in (name, _BRACKETS.sub("", name))]
    names += [(x, cuts[0][1]) for x in inner if x not in units and not _is_condition(cuts[0][0])]
    # A percent sign is no mere mark: a name that still has it has not been cut from its unit.
    return [(re.sub(r"[^\w%]|_", "", name.lower()), unit) for name, unit in names]


def _is_condition(text: str) -> bool:
    return bool(re.search(r"(?i)n[mo]{1,2}c?t|coef|temp|\bt[ck]\b|bifac|bnpi", text))


def match_heading(heading: str, field: Field) -> tuple[int, str] | None:
    """How well `heading` names `field`, and the unit in it.

    The best rank is 0, for the exact name. Then come the name in another spelling, an alias, and
    last whatever `parse_label` takes for it, where what the cells see comes first.
    """
    if heading == field.name:
        return 0, ""
    if len(heading) > LONGEST_HEADING:
        return None
    readings = _readings(heading)
    for rank, pattern in enumerate((field.name.replace("_", ""), field.aliases), 1):
        for name, unit in readings:
            whole = name == readings[0][0] or not re.search(r"(?i)\(.*n[mo]{1,2}c?t", heading)
            if name and whole and re.fullmatch(pattern, name):
                return rank, unit
    for name, unit in readings:
        if name and re.fullmatch(field.symbol[0], name):
            return 3, unit or field.symbol[1]
    label = parse_label(heading)
    is_coefficient = any(re.search(PER_KELVIN, unit) for _, unit in readings)
    if label.quantity != field.name or label.second_hand or is_coefficient:
        return None
    rank = 3 if is_seen_by_cells(heading) else 5
    return rank + 1 if label.rest else rank, label.unit.name if label.unit else label.odd_unit


def assign(columns: Sequence[Column], fields: Sequence[Field]) -> Taken:
    """The column of each field that has one, with the unit that its heading states.

    Values that were corrected to other conditions are never mixed with measured ones. The fuller
    set is taken, and the measured one if they are alike.
    """
    varying = [field for field in fields if field.kind in _CORRECTED_KINDS]
    if not (corrected := _marked(columns, varying, _CORRECTED)):
        return _best(columns, fields)
    raw = _marked(columns, varying, _RAW)
    unmarked = [c for c in columns if not (_CORRECTED.search(c.name) or _RAW.search(c.name))]
    plain = _best(unmarked, varying)
    # `Isc` beside `Isc raw` is corrected, and beside `Isc corrected` it is not.
    if plain.keys() & raw.keys() and not plain.keys() & corrected.keys():
        sets = raw, plain | corrected
    else:
        sets = raw | plain, corrected
    required = {field.name for field in varying if field.required}
    needed = {field.name for field in varying if field.kind != "power"}
    chosen = max(sets, key=lambda own: (len(required & own.keys()), len(needed & own.keys())))
    if (lacking := required - chosen.keys()) and required <= sets[0].keys() | sets[1].keys():
        raise FieldError(
            f"Neither the corrected nor the measured columns are complete, and they cannot be "
            f"mixed. Add {', '.join(sorted(lacking))} to go with {titles(_columns(chosen))}.",
            lacking,
        )
    others = [column for column in columns if column not in _columns(chosen)]
    return chosen | _best(others, [field for field in fields if field not in varying])


def _columns(taken: Taken) -> list[Column]:
    return [column for column, _ in taken.values()]


def _marked(columns: Sequence[Column], fields: Sequence[Field], mark: re.Pattern[str]) -> Taken:
    """`_best` among the columns whose headings have this word, as if they had not."""
    bare = {
        replace(column, name=mark.sub(" ", column.name).strip(" _,-")): column
        for column in columns
        if mark.search(column.name)
    }
    return {name: (bare[own], unit) for name, (own, unit) in _best(list(bare), fields).items()}


def _best(columns: Sequence[Column], fields: Sequence[Field]) -> Taken:
    offers = [
        (*offer, field.name, column)
        for field, column in product(fields, columns)
        if (offer := match_heading(column.name, field))
    ]
    taken: Taken = {}
    kinds = {field.name: field.kind for field in fields}
    for rank, unit, name, column in sorted(offers, key=lambda offer: offer[0]):
        if name in taken or any(column is other for other, _ in taken.values()):
            continue
        rivals = [c for r, _, n, c in offers if (r, n) == (rank, name) and c is not column]
        if rivals and kinds[name] not in ("text", "time"):
            raise FieldError(
                f"Both {quoted(column.title)} (column {column.position}) and "
                f"{quoted(rivals[0].title)} (column {rivals[0].position}) could be {name}. "
                f"Head only the right one {name}.",
                [name],
            )
        taken[name] = column, column.unit or unit
    return taken
