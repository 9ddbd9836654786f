"""Which of the rows above a table are its header, and which cell heads which column."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pvjax.io.parsing.arrays import Mask
from pvjax.io.parsing.numbers import blurred, parse_number
from pvjax.io.parsing.rows import SPACES, TextRow

COMMENT_MARK = re.compile(r"^(?:[#!*;]+(?=.)|%(?=\s*\w)|//)\s*")
_ROWS_SEARCHED = 8
_LISTED = re.compile(r"\W*(?P<word>[^\W\d]*)[\s.#\[(]*(?P<number>\d{1,3})\W+(?P<name>[^\W\d].*)")


@dataclass(frozen=True)
class Vocabulary:
    """What the caller knows of the words in its files."""

    is_sought: Callable[[str], bool]  # the cell names a column that the caller is looking for
    is_known: Callable[[str], bool]  # it names anything that the caller knows of
    is_unit: Callable[[str], bool]


@dataclass(frozen=True)
class Header:
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)
    lines: frozenset[int] = frozenset()


class _Columns(NamedTuple):
    """What a row is judged against, in a form that can be hashed."""

    filled: bytes
    numeric: bytes
    separator: str
    words: Vocabulary


class _Traits(NamedTuple):
    could_head: bool = False
    sought: int = 0  # how many of its cells are
    units_alone: bool = False
    units_under_names: bool = False


def find_header(
    above: list[TextRow], filled: Mask, numeric: Mask, separator: str, words: Vocabulary
) -> Header:
    """The header among `above`, for columns of which some are `filled` and some `numeric`."""
    rows = [row for row in above[-_ROWS_SEARCHED:] if re.search(r"[^\W_]|%", row.text)]
    columns = _Columns(filled.tobytes(), numeric.tobytes(), separator, words)
    traits = [_traits(blurred("\n".join([row.text, *row.cells])), columns) for row in rows]
    fitting = [k for k, own in enumerate(traits) if own.could_head]
    unit_rows = []
    for k in fitting:
        under_names = k - 1 in fitting and traits[k - 1].sought
        if traits[k].units_under_names if under_names else traits[k].units_alone:
            unit_rows.append(k)
    scores = {k: traits[k].sought for k in fitting if k not in unit_rows}
    strongest = max(scores, key=lambda k: (scores[k], k), default=0)
    if scores.get(strongest, 0) > 1:  # units stand under names, never above
        unit_rows = [k for k in unit_rows if k > strongest]
    # Words that mean nothing to the caller are a header only right above the numbers.
    end = unit_rows[-1] if unit_rows else len(rows)
    named = [k for k in scores if (scores[k] and k <= end) or k == end - 1]
    if unit_rows:  # names that lie apart from their units must be as many
        near, count = rows[end].line - 1, sum(map(bool, rows[end].cells))
        named = [k for k in named if rows[k].line == near or sum(map(bool, rows[k].cells)) >= count]
    best = max(named, key=lambda k: (scores[k], k), default=None)
    last = max([*unit_rows, *(k for k in scores if scores[k])], default=None)
    if last is None or _LISTED.fullmatch(_joined(rows[last])):
        listed = _listed(above, len(filled), words)
        if listed and (last is None or rows[last].line in listed.lines):
            return listed
    if best is None and not unit_rows:
        return Header()

    first = end if best is None else best
    aligned = {k: _align(rows[k], filled, separator) for k in fitting if k >= first}
    names = [] if best is None else aligned[best]
    units = [cell if cell.strip("-[]() ") else "" for cell in aligned[end]] if unit_rows else []
    others = [k for k in scores if k > first and not words.is_known(aligned[k][0] or "?")]
    heads = [name for name in names or units if name]
    if first > 0 and len(set(heads)) < len(heads) and _spans(rows[first - 1], len(filled)):
        others = [first - 1]
        aligned[first - 1] = rows[first - 1].cells
    groups = _fill_right(aligned[others[0]], len(filled)) if others else []
    used = {first, *unit_rows[-1:], *others[:1]}
    return Header(names, units, groups, frozenset(rows[k].line for k in used))


@lru_cache(maxsize=4096)
def _traits(spelling: str, columns: _Columns) -> _Traits:
    """Of a row given as its text and its cells, one a line. Other files are likely to repeat it."""
    filled, numeric = (np.frombuffer(mask, bool) for mask in (columns.filled, columns.numeric))
    (text, *own), words = spelling.split("\n"), columns.words
    cells = _align(TextRow(0, own, text), filled, columns.separator)
    # With words left over, no word is known to be over its own column.
    if columns.separator == SPACES and any(map(words.is_sought, cells[len(filled) :])):
        cells = []
    if not _could_head(cells, numeric, words):
        return _Traits()
    units = (_are_units(cells, numeric, words, under_names) for under_names in (False, True))
    return _Traits(True, sum(map(words.is_sought, cells)), *units)


def _listed(above: list[TextRow], width: int, words: Vocabulary) -> Header | None:
    """A header of one numbered line a column, as in `Column 2: Current (mA)`.

    Under a word other than "column", the lines must name what is sought, and count the columns.
    """
    lists: dict[str, dict[int, re.Match[str]]] = defaultdict(dict)
    for row in above:
        if match := _LISTED.fullmatch(_joined(row)):
            lists[match["word"].lower()][row.line] = match
    for word, listed in reversed(lists.items()):
        names = {int(match["number"]): match["name"] for match in listed.values()}
        first = min(*names, 1)
        complete = sorted(names) == list(range(first, first + width))
        sought = complete and sum(map(words.is_sought, names.values())) > 1
        if 2 <= len(listed) <= width and (word in ("col", "column") or sought):
            return Header([names.get(first + k, "") for k in range(width)], lines=frozenset(listed))
    return None


def _joined(row: TextRow) -> str:
    return " ".join(filter(None, row.cells))[:200]


def _align(row: TextRow, filled: Mask, separator: str) -> list[str]:
    """A row's cells, one a column. A header is often cut differently from its numbers."""
    own = [COMMENT_MARK.sub("", row.cells[0]), *row.cells[1:]]
    while own and not own[-1]:
        own.pop()
    count = int(filled.sum())
    in_place = all(k < len(filled) and filled[k] for k, cell in enumerate(own) if cell)
    if separator != SPACES and in_place and sum(map(bool, own)) > 1:
        return own
    for cells in _cuts(COMMENT_MARK.sub("", row.text.strip()), own, separator):
        if len(cells) == count:
            remaining = iter(cells)
            return [next(remaining) if used else "" for used in filled]
    if separator != SPACES:
        return own
    return glue_units(own[1:] if own and own[0] in ("", "#", "%") else own)


def _cuts(text: str, own: list[str], separator: str) -> Iterator[list[str]]:
    cells = [cell for cell in own if cell and cell not in "#%"]
    if separator != SPACES:
        yield cells
        if len(cells) > 1:
            return
    for pattern in (r"\s*\t\s*|\s{2,}", r"\s*;\s*", r"\s*,\s*", r"\s*\|\s*"):
        yield [cell.strip('"') for cell in re.split(pattern, text) if cell]
    words = cells if separator == SPACES else text.split()
    yield glue_units(words)
    yield words
    yield glue_units(words, r"|(?i:id|no\.?|number|name|stamp)$")
    yield [name.strip() for name in re.findall(r".*?[)\]]|.+", text)]
    if separator == SPACES:  # a time stamp with a space in it is two cells under one name
        glued = glue_units(words)
        for k, word in enumerate(glued):
            if re.search("time|date", word, re.IGNORECASE):
                yield [*glued[:k], "date", "time", *glued[k + 1 :]]


def glue_units(words: list[str], also: str = "") -> list[str]:
    """Words to names, as in `Current density (mA/cm2)`."""
    names: list[str] = []
    sequel = rf"[(\[/]|(?i:density|in$){also}"
    for word in words:
        last = names[-1] if names else ""
        unclosed = last.count("(") + last.count("[") > last.count(")") + last.count("]")
        continues = not last.startswith(("(", "[")) and re.match(sequel, word)
        if last and (unclosed or continues or last.endswith(("/", " in"))):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _could_head(cells: list[str], numeric: Mask, words: Vocabulary) -> bool:
    over_numbers = [cell for cell, yes in zip(cells, numeric, strict=False) if yes and cell]
    if any(cell.endswith("=") for cell in cells) or not any(cells):
        return False
    if len(cells) > len(numeric) and not any(map(words.is_sought, cells[: len(numeric)])):
        return False
    figures = [cell for cell in over_numbers if (parse_number(cell) or (0, "?"))[1] == ""]
    if figures:  # columns named by a number, such as an irradiance or a voltage
        complete = len(over_numbers) == numeric.sum() > 2 and not parse_number(cells[0] or "?")
        return bool(complete and (words.is_sought(cells[0]) or len(figures) > 4))
    if len(cells) == 2 and not any(map(words.is_sought, cells)):  # perhaps a key and its value
        is_key = words.is_known(cells[0]) and not words.is_known(cells[1])
        return not (is_key or cells[0].endswith(":"))
    return sum(map(bool, cells)) >= min(2, len(numeric))


def _are_units(cells: list[str], numeric: Mask, words: Vocabulary, under_names: bool) -> bool:
    heads = [cell for cell, yes in zip(cells, numeric, strict=False) if yes and cell] or cells
    if {"a", "b"} <= {cell.lower() for cell in heads}:  # letters that name columns
        return False
    others = [cell for cell in heads if not words.is_unit(cell)]
    needed = 1 if under_names else max(2, len(heads) / 3)
    return len(heads) - len(others) >= needed and not any(map(words.is_sought, others))


def _spans(row: TextRow, width: int) -> bool:
    """Whether a row could name groups of columns, as merged cells do."""
    named = [k for k, cell in enumerate(row.cells) if cell]
    return len(named) > 1 and 1 < named[-1] < width and not row.cells[named[0]].endswith(":")


def _fill_right(cells: list[str], width: int) -> list[str]:
    filled = [""]
    for k in range(width):
        filled.append(cells[k] if k < len(cells) and cells[k] else filled[-1])
    return filled[1:]
