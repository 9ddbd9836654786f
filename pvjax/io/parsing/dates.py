"""Dates and times, however they are spelled. An order of day and month is never guessed."""

import re
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves import parse_times, varying_offsets
from pvjax.io.guesses import decide

ORDERS = ("dmy", "mdy", "ymd")

_FEW = 50  # up to here, Python is quicker than pandas
# Numbers in these ranges are taken for dates, from the late 1980s to well past 2060.
_UNIX_SECONDS = (6e8, 4e9)
SHEET_DAYS = (32_000, 60_000)  # since 1899-12-30
_SHEET_DAY_OF_1970 = 25_569
_MONTHS = (  # English, German, French, Spanish, Italian, Dutch
    "jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "ma[yig]|mei",
    "jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "sep|set", "o[ckt]t", "nov", "d[eéi][cz]",
)  # fmt: skip
_WEEKDAY = (
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?|at|de|of|um|uhr)\b"
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "jst": 9}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d\d?)[:h](?P<m>\d\d?)(?:[:m](?P<s>\d\d?)(?:[.,:](?P<f>\d+))?s?)?"
    r"\s*(?P<half>[ap])?(?(half)\.?m\b\.?)\s*(?P<zone>(?:z|utc|gmt|[a-z]{1,3}[tz])\b)?"
    r"\s*(?P<offset>[-+]\d\d?(?::?\d\d)?(?![-./\d]))?"
)
_COMPACT = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t_ -]?(\d\d)(\d\d)(\d\d)?(z)?)?(?=$| )")
_NUMERIC = re.compile(r"[\d.e+]+")
_ISO_LENGTH = len("2024-06-21T12:00:00.000000")
_DASHED_CLOCK = re.compile(r"(?<=\d)[t_ ](\d\d)[-._](\d\d)[-._](\d\d)$")


class Dates(NamedTuple):
    times: pd.DatetimeIndex  # null where a date is missing, unreadable or ambiguous
    ambiguous: bool  # day first and month first both fit, and differ
    offsets: np.ndarray | None = None  # [h] from UTC, if they vary, so that `times` are in UTC


class _Parts(NamedTuple):
    date: tuple[str, ...]
    order: str | None  # where the spelling itself settles it
    clock: tuple[int, int, int, int]
    zone: str


def to_dates(values: pd.Series | np.ndarray, order: str | None = None) -> Dates:
    """Date-times from text, or from numbers in the range of Unix or spreadsheet dates."""
    if 0 < len(values) <= _FEW:
        written = values.tolist()
        if all(isinstance(text, str) for text in written) and not _NUMERIC.fullmatch(written[0]):
            return _from_texts(written, order)
    values = pd.Series(values)
    if values.dtype.kind == "M":
        return Dates(_parsed(values), False)
    if values.isna().all():
        return _from_iso([None] * len(values))
    numeric = _NUMERIC.fullmatch(str(values.dropna().iloc[0]))
    if numeric and (counted := _from_numbers(pd.to_numeric(values, errors="coerce"))) is not None:
        return Dates(counted, False)
    texts = values.astype("string")
    iso = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
    for pattern in (iso, iso + r"(?:Z|[-+]\d\d:\d\d)"):
        if len(texts) > _FEW and texts.str.fullmatch(pattern).all():
            try:
                return _with_offsets(_parsed(texts), texts)
            except ValueError:
                break
    return _from_texts(texts.tolist(), order)


def _from_texts(written: list[Any], order: str | None) -> Dates:
    parts = {text: _parts(text) for text in set(written) if isinstance(text, str)}
    readings = [
        {text: stamp for text, part in parts.items() if part and (stamp := _iso(part, candidate))}
        for candidate in ([order] if order else ORDERS[:2])
    ]
    if not order:
        tally = {"dmy": len(readings[0]), "mdy": len(readings[1])}
        order = decide("date order", "", tally | {"differing": readings[0] != readings[1]})
        if order == "ambiguous":
            return _from_iso([None] * len(written))._replace(ambiguous=True)
    best = readings[-1] if order == "mdy" else readings[0]
    zoned = {text: stamp for text, stamp in best.items() if stamp[-6] in "+-"}
    if zoned and len(zoned) < len(best):  # a column has a zone or has none
        best = zoned if 2 * len(zoned) > len(best) else {t: best[t] for t in best.keys() - zoned}
    return _from_iso(list(map(best.get, written)))


@lru_cache(maxsize=256)
def is_date(text: str) -> bool:
    """Whether `text` is a date, perhaps with a time, and nothing else."""
    part = _parts(text)
    return part is not None and any(_iso(part, order) for order in ORDERS)


def is_clock(text: str) -> bool:
    return _CLOCK.fullmatch(text.lower().strip()) is not None


def _from_iso(stamps: list[str | None]) -> Dates:
    """What `_iso` wrote. NumPy reads it quickest, but knows no zones."""
    zones = {stamp[_ISO_LENGTH:] for stamp in stamps if stamp}
    if len(zones) > 1:
        texts = pd.Series(stamps, dtype=object)
        return _with_offsets(_parsed(texts), texts)
    times = pd.DatetimeIndex(
        np.array([stamp and stamp[:_ISO_LENGTH] for stamp in stamps], "M8[us]")
    )
    if any(zones):
        times = times.tz_localize(datetime.strptime(zones.pop(), "%z").tzinfo)
    return Dates(times, False)


def _with_offsets(times: pd.DatetimeIndex, texts: pd.Series) -> Dates:
    offsets = None if times.tz is None else varying_offsets(texts)
    return Dates(times, False, None if offsets is None else offsets.to_numpy())


def _parsed(values: pd.Series) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(parse_times(values).array)


def _from_numbers(values: pd.Series) -> pd.DatetimeIndex | None:
    numbers = values.astype("float64")
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if (sound := numbers.between(*np.multiply(_UNIX_SECONDS, scale))).mean() > 0.5:
            return _parsed(pd.to_datetime(values.where(sound), unit=unit, utc=True))
    if (sound := numbers.between(*SHEET_DAYS)).mean() > 0.5:
        seconds = np.round((numbers.where(sound) - _SHEET_DAY_OF_1970) * 86_400)
        return _parsed(pd.to_datetime(seconds, unit="s"))
    return None


@lru_cache(maxsize=256)  # a date is tested before it is read
def _parts(text: str) -> _Parts | None:
    if len(text) > 80:
        return None
    text = _COMPACT.sub(_expand, text.lower().strip().lstrip("'"))
    text = _DASHED_CLOCK.sub(r" \1:\2:\3", text)
    clock, zone = (0, 0, 0, 0), ""
    if match := _CLOCK.search(text):
        hour = int(match["h"])
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "p")
        clock = (hour, int(match["m"]), int(match["s"] or 0), int(f"{match['f'] or 0:0<6}"[:6]))
        if match["offset"]:
            sign, digits = match["offset"][0], match["offset"][1:].replace(":", "")
            digits = digits.zfill(4) if len(digits) > 2 else digits.zfill(2) + "00"
            zone = f"{sign}{digits[:2]}:{digits[2:]}"
        elif match["zone"] in _ZONES:
            zone = f"{_ZONES[match['zone']]:+03d}:00"
        day = re.sub(r"(?<=\d)t$", "", text[: match.start()])
        text = f"{day} {text[match.end() :]}"
    text = re.sub(rf"{_WEEKDAY}|(?<=\d)(?:st|nd|rd|th)\b|[年月日]", " ", text)
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    if len(words) == 1 and len(numbers) == 2:
        month = next((k for k, name in enumerate(_MONTHS, 1) if re.match(name, words[0])), None)
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _Parts((year, str(month), day), "ymd", clock, zone) if month else None
    if words or len(numbers) != 3:
        return None
    dotted = re.search(r"\d\.\s?\d+\.\s?\d", text)
    order = "ymd" if len(numbers[0]) == 4 else "dotted" if dotted else None
    return _Parts(tuple(numbers), order, clock, zone)


def _expand(match: re.Match[str]) -> str:
    year, month, day, hour, minute, second, zone = match.groups("")
    return f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone}" if hour else "")


def _iso(parts: _Parts, order: str) -> str | None:
    if parts.order == "dotted":  # day first, by custom, wherever that is a date at all
        bare = parts._replace(order=None)
        return _iso(bare, "dmy" if order == "mdy" else order) or _iso(bare, order)
    field = dict(zip(parts.order or order, parts.date, strict=True))
    year = int(field["y"])
    if len(field["y"]) == 2:
        year += 2000 if year < 70 else 1900
    if not 1900 <= year <= 2200 or parts.zone[1:3] > "14" or parts.zone[4:] > "59":
        return None
    try:
        stamp = datetime(year, int(field["m"]), int(field["d"]), *parts.clock)
    except (ValueError, OverflowError):
        return None
    return stamp.isoformat(timespec="microseconds") + parts.zone
