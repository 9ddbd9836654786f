"""Which separator and decimal mark a text uses, from its content."""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import suppress

import numpy as np
import pyarrow.compute as pc

from pvjax.errors import InputError
from pvjax.io.limits import LimitError
from pvjax.io.parsing.numbers import LIST, Integers, decimal_votes, parse_number
from pvjax.io.parsing.rows import SPACES, Rows, split_rows
from pvjax.io.text import option, quoted

# In order of precedence: a comma or a space may also stand inside a cell.
SEPARATORS = ("\t", ";", "|", ",", SPACES)

_LIST = re.compile(LIST)
_MISCUT = re.compile(r"[-+.,0-9eE]*[0-9.]\s*[\s,;|]\s*(?:[-+.,;|0-9eE\s]*)|[,;|].*")
_RUNS_INTO_A_NUMBER = re.compile(r'[,;|\t]["\s]*[\[(]?[-+]?[0-9][-+.,0-9eE]*$')
_SAMPLED_ROWS, _SAMPLED_CELLS = 48, 24


def guess_separator(head: bytes) -> str:
    """The separator under which most lines are cleanly cut into numbers."""
    if declared := re.match(rb'"?sep=([^\w\s]|\t)"?\s', head, re.IGNORECASE):
        return declared[1].decode()
    present = [mark for mark in SEPARATORS if mark.encode() in head]
    if len(present) == 1 and present != [SPACES]:
        return present[0]
    scores = dict.fromkeys(present, 0.0)
    for mark in present:
        with suppress(LimitError):  # a mark inside long lists cuts a line into too many cells
            scores[mark] = _score(split_rows(head, mark), mark)
    if any(scores.values()):
        return next(mark for mark in present if scores[mark] > 0.97 * max(scores.values()))
    return next((mark for mark in "\t," if mark in present), "\t")


def guess_decimal(rows: Rows) -> str:
    """The decimal mark of the rows that hold several numbers."""
    numeric = [[cell for cell in row if parse_number(cell)] for row in _sample(rows)]
    cells = [cell for row in numeric if len(row) > 1 for cell in row]
    votes = decimal_votes(cells)
    if votes["1,234"] and not (votes["."] or votes[","] or votes["1.234"]):
        cells = [cell for cell in rows.cells.to_pylist() if "," in cell or "." in cell]
        votes = decimal_votes(cells)
        if not (votes["."] or votes[","]):
            example = next(cell for cell in cells if decimal_votes([cell])["1,234"])
            raise InputError(
                f"In numbers such as {quoted(example)} the comma may be a decimal mark or may "
                f"group thousands. Give ',' or '.' as the decimal mark with {option('decimal')}."
            )
    return "," if votes[","] > votes["."] else "."


def _picks(rows: Rows) -> Integers:
    return np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLED_ROWS)).astype(np.int64)


def _sample(rows: Rows) -> list[list[str]]:
    picks = _picks(rows)
    ends = np.minimum(rows.offsets[picks + 1], rows.offsets[picks] + _SAMPLED_CELLS)
    return [rows.cells[a:b].to_pylist() for a, b in zip(rows.offsets[picks], ends, strict=True)]


def _score(rows: Rows, separator: str) -> float:
    """The share of the text that is cleanly cut, and half again for rows of one width."""
    sample, sizes = _sample(rows), pc.binary_length(rows.texts.take(_picks(rows))).to_pylist()
    by_width: dict[int, float] = defaultdict(float)
    for cells, size in zip(sample, sizes, strict=True):
        by_width[len(cells)] += size * _cleanness(cells, separator)
    if not any(by_width.values()):
        return 0
    width = max(by_width, key=by_width.__getitem__)
    score = (sum(by_width.values()) + by_width[width] / 2) / sum(sizes)
    score += 0.05 * (len(sample[0]) == width)
    return score * 0.85 if separator == SPACES else score  # spaces cut at tabs too


def _cleanness(cells: list[str], separator: str) -> float:
    """1 for a row of several numbers; less if another separator seems to be left in a cell."""
    numbers, cleanness = 0, 1.0
    for cell in cells:
        spaced = separator == "," and re.search(r"\d\s+\d", cell)  # "0,5 120,3" is two numbers
        if not spaced and parse_number(cell) and not cell.endswith(","):
            numbers += 1
        elif _LIST.match(cell[:400]):
            numbers += 2
        elif _MISCUT.fullmatch(cell[:80]) and not re.match(r"\d{4}-\d\d|\d+\.\d+\.\d+$", cell):
            return 0
        elif _RUNS_INTO_A_NUMBER.search(cell[-80:]):
            cleanness = 0.3
    return cleanness * (numbers >= 2 and len(cells) >= 2)
