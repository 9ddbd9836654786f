"""Text to numbers, however they are spelled."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvjax.io.parsing.arrays import (
    Floats,
    Integers,
    Mask,
    lengths,
    matches,
    matches_any_digits,
    may_hold,
    no_rows,
    only,
    small_content,
    take,
)

EITHER = ".,"  # as a decimal mark: a lone point or comma is decimal, never a thousands mark
PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# Digits that are a name, and would not survive as a float: "007", or a long serial number.
IDENTIFIER = r"^(0[0-9]+|[0-9]{16,})$"
MISSING = (
    r"(?i:[-+]?(?:nan(?:\([a-z0-9_]*\))?|inf|infinity|1\.#[a-z]+0*)|na|n/a|n\.a\.|#n/a|#nv|<na>"
    r"|nat|null|none|nil|missing|-+|—|–|\?|over|overflow|ovfl?w?|ol|#div/0!|#value!|#num!)"  # noqa: RUF001
)
# Several numbers in one cell. Unbracketed, it takes five to tell them from a time or a date.
_ITEM = rf"(?:np\.float[0-9]+\()?(?:{PLAIN}|(?i:nan|none|null|-?inf))"
LIST = (
    rf"^(?:array\()?[\[({{][\[({{\s]*(?:[\])}}]+$|{_ITEM}\)?[\s,;]+[-+.0-9nN])|^\[{_ITEM}\)?\]$"
    rf"|^(?:[A-Za-z][*,:;][A-Za-z][#;| ])?(?:{_ITEM}[\s,;|#*:]+){{4}}{_ITEM}"
)

_PLAIN = re.compile(PLAIN)
_SUFFIX = (
    r"[pnuµμmk]?(?:[VAW](?:\s?/\s?[cm]?m\^?[2²])?)|[pnuµμm]|[°º]\s?[CF]|℃|[CK%s]|[cm]?m\^?[2²]"
)
_SPELLED = re.compile(
    r"(?P<sign>[-+]?)\s?(?P<digits>[0-9.,](?:[0-9.,]|['’\s](?=[0-9]{3}))*)"  # noqa: RUF001
    rf"(?:[eEdD](?P<exponent>[-+]?[0-9]{{1,4}}))?(?P<minus>-)?\s?(?P<suffix>{_SUFFIX})?"
)
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{group}'’\s][0-9]{{3}})+(?:[{mark}][0-9]*)?")  # noqa: RUF001
    for mark, group in (".,", ",.")
}
_MAY_GROUP = re.compile(r"[.,]\d{3}(?!\d)")
_LOOK_ALIKES = str.maketrans("\u2212\u2013\u2010\u2011\uff0d\uff0e", "-----.") | {
    0xFF10 + digit: str(digit) for digit in range(10)
}
# Cheap to test on a whole array, and true of all that `parse_number` takes.
_PROMISING = "^[^0-9A-Za-z]{0,4}[0-9\uff10-\uff19][^:]{0,40}$"
_OF_PLAIN = b"0123456789+-eE"
_OF_FLOATS = _OF_PLAIN + b".()infatyINFATY"  # Arrow also casts "nan()" and "infinity"
_NOT_OF_PLAIN = ~np.isin(np.arange(256), list(_OF_PLAIN + b"."))
_CAST, _TO_FLOATS = pc.get_function("cast"), pc.CastOptions(pa.float64())
_TO_THREES = str.maketrans("1456789", "3333333")
_INNER_DIGIT = re.compile(r"[02](?:(?<=[0-9].)|(?<=[0-9]\..))")


class Numbers(NamedTuple):
    values: Floats  # NaN where there is none
    garbled: Integers  # the cells that hold something, but neither a number nor a missing value
    suffixes: dict[str, Integers]  # the cells that carry each unit, as "12 mA" does


def blurred(text: str) -> str:
    """`text` with 3 for most digits, so that texts which differ only in their figures are equal.

    It is for questions about how a text is written, whose answers can then be kept. A number stays
    one, and so does a unit: a 0 or a 2 that starts a figure is kept, as in `007` and `cm2`.
    """
    return _INNER_DIGIT.sub("3", text.translate(_TO_THREES))


def parse_number(text: str, decimal: str = EITHER) -> tuple[float, str] | None:
    """The number in one cell and the unit written after it; None if it holds anything else."""
    if decimal != "," and _PLAIN.fullmatch(text):
        return float(text), ""
    parse = _parse_spelled if len(text) < 400 else _parse_spelled.__wrapped__  # keep no long text
    return parse(text, decimal)


@lru_cache(maxsize=4096)
def _parse_spelled(text: str, decimal: str) -> tuple[float, str] | None:
    text = text.strip().lstrip("='").strip('"').translate(_LOOK_ALIKES)
    bracketed = text.startswith("(") and text.endswith(")")  # an accountant's minus
    match = _SPELLED.fullmatch(text[1:-1] if bracketed else text) if len(text) < 400 else None
    if not match:
        return None
    digits = match["digits"]
    lone_mark = re.fullmatch(r"[0-9]+[.,]?[0-9]*|[.,][0-9]+", digits)
    marks = [mark for mark in (*decimal, *EITHER) if _GROUPED[mark].fullmatch(digits)]
    if marks and not (lone_mark and (decimal == EITHER or marks[0] != decimal)):
        digits = re.sub(rf"[^0-9{marks[0]}]", "", digits)
    elif not lone_mark:
        return None
    value = float(f"{digits.replace(',', '.')}e{match['exponent'] or 0}")
    negative = match["sign"] == "-" or match["minus"] or bracketed
    return -value if negative else value, match["suffix"] or ""


def to_numbers(cells: pa.Array, decimal: str = ".") -> Numbers:
    """`parse_number` for an array of trimmed cells, in Arrow for all the usual spellings."""
    filled = lengths(cells) > 0
    plain = only(cells, filled)
    pointed = decimal == "," and may_hold(cells, b".")
    if pointed:
        plain = only(plain, ~matches(plain, r"\."))
    if decimal != "." and may_hold(cells, b","):
        plain = pc.replace_substring(plain, ",", ".")
    values, whole = _cast(plain)
    if whole and not (pointed and matches(cells, r"\.").any()):
        return Numbers(values, no_rows(), {})

    places = np.flatnonzero(np.isnan(values) & (matches(cells, r"\.") if whole else filled))
    others = cells if len(places) == len(cells) else take(cells, places)
    present = ~matches(others, f"^{MISSING}$")
    places, hopeful = places[present], places[present & matches_any_digits(others, _PROMISING)]
    if not len(hopeful):
        return Numbers(values, places, {})
    spellings = take(cells, hopeful).dictionary_encode()
    parsed = [parse_number(x, decimal) or (np.nan, "") for x in spellings.dictionary.to_pylist()]
    codes = spellings.indices.to_numpy()
    values = values.copy()
    values[hopeful] = np.array([value for value, _ in parsed])[codes]
    units = np.array([suffix for _, suffix in parsed], object)[codes]
    suffixes = {suffix: hopeful[units == suffix] for suffix in dict.fromkeys(units) if suffix}
    return Numbers(values, places[np.isnan(values[places])], suffixes)


def all_plain(cells: pa.Array, decimal: str) -> Floats | None:
    """The numbers of a few cells, if every one is a plain number with this decimal mark."""
    content = None if cells.null_count else small_content(cells)
    if not content or content.translate(None, _OF_PLAIN + decimal.encode()):
        return None
    with suppress(pa.ArrowInvalid):
        return _floats(cells if decimal == "." else pc.replace_substring(cells, ",", "."))
    return None


def _cast(cells: pa.Array) -> tuple[Floats, bool]:
    """The cells that are plain numbers, and whether Arrow could read all the others too."""
    with suppress(pa.ArrowInvalid):
        if (figures := _figures_among_words(cells)) is not None:
            values = _floats(only(cells, figures)) if figures.any() else np.full(len(cells), np.nan)
            return values, False
        if len(cells) > 32:
            _floats(cells[:32])  # a cast is slow to fail: it words every error
        return _floats(cells), True
    return _floats(only(cells, matches(cells, f"^{PLAIN}$"))), False


def _figures_among_words(cells: pa.Array) -> Mask | None:
    """Of a few cells that surely hold some words, those with only the characters of a number."""
    content = small_content(cells)
    if not content or not content.translate(None, _OF_FLOATS):
        return None
    codes, sizes = np.frombuffer(content, np.uint8), lengths(cells)
    figures, ends = sizes > 0, sizes.cumsum()
    if ends[-1] < len(content):  # the words may lie under nulls
        return None
    figures[ends.searchsorted(_NOT_OF_PLAIN.take(codes).nonzero()[0], "right")] = False
    pointed = ends.searchsorted((codes == ord(".")).nonzero()[0], "right")
    figures[pointed[1:][pointed[1:] == pointed[:-1]]] = False  # as in 21.06.2024
    return figures


def decimal_votes(cells: Iterable[str]) -> dict[str, int]:
    """How many cells can be read only with a decimal point, only with a comma, or with both."""
    votes = {".": 0, ",": 0, "1.234": 0, "1,234": 0}
    for cell in cells:
        if ("." in cell or "," in cell) and (point := parse_number(cell, ".")):
            marks = re.sub(r"[^.,]", "", cell)
            if _MAY_GROUP.search(cell) and point != parse_number(cell, ","):
                votes[f"1{marks[-1]}234"] += 1
            elif len(set(marks)) == len(marks) or len(set(marks)) == 2:
                votes[marks[-1]] += 1
    return votes


def _floats(cells: pa.Array) -> Floats:
    return _CAST.call([cells], _TO_FLOATS).to_numpy(zero_copy_only=False)
