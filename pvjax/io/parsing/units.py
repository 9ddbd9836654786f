"""Units, in the spellings that instruments and people use."""

import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pvjax.constants import ZERO_CELSIUS
from pvjax.io.parsing.arrays import Floats
from pvjax.io.parsing.numbers import Numbers

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
PREFIXES |= {"kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}

_LENGTHS = {"cm": 1.0, "mm": 1e-2, "m": 1e4, "um": 1e-8}  # squared, in cm2
_AREA = r"(?:sq(?:uare)?)?(?P<length>cm|mm|um|m)(?:-?[2?\ufffd]|sq)"
_ELECTRIC = re.compile(
    rf"(?P<prefix>{'|'.join(PREFIXES)})(?P<base>v(?:olts?)?|a(?:mps?|mperes?)?|w(?:atts?)?)"
    rf"(?:dc|vs.*)?(?:(?:/|per)?{_AREA}|/(?:sq)?(?P<bare>cm|m))?"
)
_OTHERS = {
    r"(?:[°o?\ufffd]|deg(?:rees?)?)?c|celsius|°": ("temperature", 1.0, 0.0),
    r"(?:°|deg)?k|kelvin": ("temperature", 1.0, -ZERO_CELSIUS),
    r"(?:°|deg(?:rees?)?)f|fahrenheit": ("temperature", 5 / 9, -160 / 9),
    r"suns?": ("power density", 0.1, 0.0),
    r"%suns?": ("power density", 1e-3, 0.0),
    r"%|%ff|pct|percent": ("ratio", 0.01, 0.0),
    r"[mu]?s|sec|seconds?|min|h": ("time", 1.0, 0.0),
    r"[km]?(?:ohms?|ω)(?:cm2)?|hz|nm|bits|#|au": ("other", 1.0, 0.0),
}
# Not microvolts but U in volts, and not picovolts but photovoltaics.
_LOOK_ALIKES = re.compile(r"(?i)[unp][\s_.]+[vw]|[np][vw]|[np][\s_.]+a")
_NO_READING = (-9999, -99999, -9999.9, -9999.99)
_SUSPECT, _OVERFLOW = -999, 1e37  # only values beyond these can be such marks
PER_KELVIN = r"(?i)\s*(?:(?:/|per)\s*(?:[°ºo˚]|deg\.?)?\s*[ck℃]|[·*\s]°?[ck]\^?-1)$"
_CYRILLIC = str.maketrans({"в": "v", "а": "a", "м": "m", "с": "c", "к": "k"})  # noqa: RUF001


class Unit(NamedTuple):
    """`factor` and `offset` lead to V, A, W, cm2, A/cm2, W/cm2, degrees C or a fraction."""

    kind: str
    factor: float
    offset: float = 0.0
    name: str = ""

    @property
    def per_area(self) -> bool:
        return self.kind.endswith("density")

    @property
    def scale(self) -> tuple[str, float]:
        """What two spellings of one electrical unit have in common."""
        return self.kind, self.factor


def normalize(text: str) -> str:
    """`text` with one spelling of micro, degree, minus and superscripts."""
    if not text.isascii():
        with suppress(UnicodeError):  # UTF-8 that was once opened as Windows-1252
            text = text.encode("cp1252").decode()
        text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°"))
        text = re.sub("[\u2212\u2010-\u2014]", "-", text.replace("\u03bc", "u"))
        text = re.sub("[\u200b\ufeff]", "", text.replace("\u039c", "u"))
    return text


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """The unit that `text` is, in any letter case; there are no megavolts here."""
    name = normalize(text).strip(" _()[]{}<>")
    compact = re.sub(r"[\s^*·⋅._{}$()]|\\[+-](?=\()", "", name.lower().replace("\\mu", "u"))
    compact = compact.replace("мк", "u").translate(_CYRILLIC)
    if _LOOK_ALIKES.match(name):
        return None
    if match := _ELECTRIC.fullmatch(compact):
        kind = {"v": "voltage", "a": "current", "w": "power"}[match["base"][0]]
        factor = PREFIXES[match["prefix"]]
        if not (length := match["length"] or match["bare"]):
            return Unit(kind, factor, name=name)
        if kind != "voltage":
            return Unit(f"{kind} density", factor / _LENGTHS[length], name=name)
    if match := re.fullmatch(_AREA, compact) or re.fullmatch(r"sq(?P<length>cm|mm|m)", compact):
        return Unit("area", _LENGTHS[match["length"]], name=name)
    return next((Unit(*u, name) for key, u in _OTHERS.items() if re.fullmatch(key, compact)), None)


@lru_cache(maxsize=4096)
def parse_field_unit(text: str) -> Unit | None:
    """`parse_unit` for tables of records, which also have resistances and coefficients."""
    text = normalize(text).strip(" _()[]{}")
    if ohms := re.fullmatch(r"([mkM]?) ?(?i:ohms?|Ω)", text):
        return Unit("resistance", {"M": 1e6, **PREFIXES}[ohms[1]], name=text)
    if not (per_kelvin := re.search(PER_KELVIN, text)):
        return parse_unit(text)
    top = text[: per_kelvin.start()].strip().lower()
    shares = {"1": 1.0, "": 1.0, "ppm": 1e-6}
    unit = Unit("ratio", shares[top]) if top in shares else parse_unit(top)
    return unit and Unit(f"{unit.kind}/K", unit.factor, name=text)


def in_one_unit(numbers: Numbers, unit: Unit | None) -> tuple[Floats, Unit | None]:
    """A column's values and their unit, where cells such as `12 mA` or `3.3k` carry their own."""
    values = numbers.values.copy() if numbers.suffixes else numbers.values
    for suffix, rows in numbers.suffixes.items():
        if (prefix := normalize(suffix)) in PREFIXES:
            values[rows] *= PREFIXES[prefix]
        elif own := parse_unit(suffix):
            unit = unit if unit and unit.kind == own.kind else own
            if (own.factor, own.offset) != (unit.factor, unit.offset):
                values[rows] = (values[rows] * own.factor + own.offset - unit.offset) / unit.factor
    return without_sentinels(values), unit


def without_sentinels(values: Floats) -> Floats:
    """NaN for what loggers write for no reading (-9999) and source meters for overflow (9.9e37)."""
    if len(values) and _SUSPECT < np.fmin.reduce(values) <= np.fmax.reduce(values) < _OVERFLOW:
        return values
    far = np.flatnonzero((values <= _SUSPECT) | (values >= _OVERFLOW))
    values = values.copy()
    values[far[np.isin(values[far], _NO_READING) | (np.abs(values[far]) >= _OVERFLOW)]] = np.nan
    return values
    return values
