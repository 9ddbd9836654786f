"""Other people's text, made safe to show and fit to name a column."""

import math
import re
import unicodedata
from typing import Any

# Controls, line and paragraph separators, overrides of the writing direction, and the lone
# surrogates that stand for undecodable bytes in a file's name.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# A spreadsheet runs such text. Apostrophes count too, so that adding one can be undone.
FORMULA = "'*\\s*[-+=@\uff0b\uff0d\uff1d\uff20]"


def printable(text: str) -> str:
    r"""`text` with each control character spelled out, as `\x1b` or `\n`, for a terminal."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def quoted(text: object, longest: int = 40) -> str:
    """A piece of a file, short and safe enough for a message."""
    text = str(text)
    return f"'{printable(text[:longest])}{'...' if len(text) > longest else ''}'"


def snake_case(label: str) -> str:
    """`Relative humidity (%RH)` as `relative_humidity_rh`."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", label).lower()))


def distinct(names: list[str]) -> list[str]:
    """`names`, with `_2`, `_3` and so on added to those that repeat."""
    taken: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in taken:
            repeats[name] = repeats.get(name, 1) + 1
            candidate = f"{name}_{repeats[name]}"
        taken[candidate] = None
    return list(taken)


def option(name: str) -> str:
    """An option as both kinds of user spell it."""
    return f"--{name.replace('_', '-')} ({name}= in Python)"


NAME_THEM = f"Name the columns with {option('voltage_column')} and --current-column."


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no infinity."""
    if type(value).__module__.startswith("numpy") and hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and math.isfinite(value):
        return value
    return value if value is None or isinstance(value, int | str) else str(value)
