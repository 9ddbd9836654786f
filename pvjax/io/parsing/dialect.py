"""Which separator and decimal mark a text uses, from its content, and the text opened with them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain

import numpy as np
import pyarrow as pa

from pvjax.errors import InputError
from pvjax.io.limits import LimitError
from pvjax.io.parsing import decoding
from pvjax.io.parsing.arrays import may_hold, take
from pvjax.io.parsing.numbers import LIST, MISSING, blurred, decimal_votes, parse_number
from pvjax.io.parsing.rows import SPACES, TextRows, split_line, split_rows
from pvjax.io.text import option, quoted

# A spreadsheet that opened the file with the wrong separator saves each line as one cell.
_WRAPPED = re.compile(rb'^"((?:[^"\n]|"")*)"[;,]*(?=\r?$)', re.MULTILINE)
# In order of precedence: a comma or a space may also stand inside a cell.
SEPARATORS = ("\t", ";", "|", ",", SPACES)

_LIST = re.compile(LIST)
_MISSING = re.compile(MISSING)
_CLOCK_RUNS_ON = re.compile(r"\d\d?:\d\d[\d:.+Z-]*[,;|](?!\d{1,6}$)")  # not as in 12:00:05,25
_MISCUT = re.compile(r"[-+.,0-9eE]*[0-9.]\s*[\s,;|]\s*(?:[-+.,;|0-9eE\s]*)|[,;|].*")
_RUNS_INTO_A_NUMBER = re.compile(r'[,;|\t]["\s]*[\[(]?[-+]?[0-9][-+.,0-9eE]*$')
_SAMPLED_ROWS, _SAMPLED_CELLS = 48, 24
_KEPT_LENGTH = 400  # characters a row; longer rows seldom repeat
# A separator's score is from 0 to `_BEST_SCORE`.
_NEAR_TIE = 0.97  # within this share of the best score, precedence decides
_HEADER_BONUS = 0.05  # for a first row as wide as the usual one
_SPACES_FACTOR = 0.85  # spaces cut at tabs too, so they must win clearly
_BEST_SCORE = 1.5 + _HEADER_BONUS
_RUN_ON_FACTOR = 0.3  # for a row with a cell that ends in another separator and a number


@dataclass(frozen=True)
class Dialect:
    """What the user has said of how a file is written; None is left to be worked out."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip_lines: int = 0
    sheet: str | None = None


@dataclass(frozen=True)
class Text:
    """The rows at the head of a text, and the blocks after them, which can be read once."""

    head: TextRows
    rest: Iterator[bytes]
    separator: str
    decimal: str
    decimal_given: bool
    origin: str  # the encoding, or the kind of file
    sheet: str = ""

    def parts(self) -> Iterator[TextRows]:
        rows = self.head
        yield rows
        for block in self.rest:
            yield (rows := split_rows(block, self.separator, rows.next_line))


@dataclass(frozen=True)
class _SampledRow:
    cells: list[str]
    size: int  # bytes
    cleanness: float

    @cached_property
    def votes(self) -> dict[str, int]:
        """For the decimal mark."""
        numbers = [cell for cell in self.cells if parse_number(cell)]
        return decimal_votes(numbers if len(numbers) > 1 else [])


def open_text(blocks: Iterator[bytes], dialect: Dialect, origin: str, sheet: str = "") -> Text:
    first_line = 1
    for block in blocks:
        *skipped, head = block.split(b"\n", max(dialect.skip_lines + 1 - first_line, 0))
        first_line += len(skipped)
        if head.strip():
            break
        first_line += head.count(b"\n")
    else:
        raise InputError(
            "Nothing follows the skipped lines." if dialect.skip_lines else "It is empty."
        )

    if len(head) < decoding.HEAD_BYTES * 0.7:  # it may end before a first, very long, row
        head += next(blocks, b"")
    if head.startswith(b'"') or b'\n"' in head:
        wrapped = [line for line in _WRAPPED.findall(head) if re.search(rb"\d[,;\t]", line)]
        # Most lines, and short ones: a quoted list of a curve's points is longer.
        if len(wrapped) > max(3, 0.7 * head.count(b"\n")) and max(map(len, wrapped)) < 400:
            blocks = map(_unwrap, chain([head], blocks))
            head = next(blocks)
    tried: dict[str, TextRows] = {}
    separator = dialect.separator or guess_separator(head, first_line, tried)
    rows = tried.get(separator) or split_rows(head, separator, first_line)
    decimal = dialect.decimal or guess_decimal(rows, separator)
    return Text(rows, blocks, separator, decimal, dialect.decimal is not None, origin, sheet)


def _unwrap(block: bytes) -> bytes:
    return _WRAPPED.sub(lambda line: line[1].replace(b'""', b'"'), block)


def guess_separator(head: bytes, first_line: int, tried: dict[str, TextRows]) -> str:
    """The separator under which most lines are cleanly cut into numbers.

    `tried` receives the rows under each separator that was tried.
    """
    if declared := re.match(rb'"?sep=([^\w\s]|\t)"?\s', head, re.IGNORECASE):
        return declared[1].decode()
    present = [mark for mark in SEPARATORS if mark.encode() in head]
    if len(present) == 1 and present != [SPACES]:
        return present[0]
    scores = dict.fromkeys(present, 0.0)
    for mark in present:
        if mark == SPACES and max(scores.values()) >= _BEST_SCORE * _SPACES_FACTOR:
            break  # they cannot win
        with suppress(LimitError):  # a mark inside long lists cuts a line into too many cells
            tried[mark] = split_rows(head, mark, first_line)
            scores[mark] = _score(tried[mark], mark)
        if scores[present[0]] > _NEAR_TIE * _BEST_SCORE:
            break  # it cannot lose
    if any(scores.values()):
        return next(mark for mark in present if scores[mark] > _NEAR_TIE * max(scores.values()))
    return next((mark for mark in "\t," if mark in present), "\t")


def guess_decimal(rows: TextRows, separator: str) -> str:
    """The decimal mark of the rows that hold several numbers."""
    if not may_hold(rows.cells, b","):
        return "."
    votes = decimal_votes([])
    for row, count in _sample(rows, separator):
        for spelling, own in row.votes.items():
            votes[spelling] += count * own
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


@lru_cache(maxsize=1024)
def _picks(count: int) -> pa.Array:
    return pa.array(np.linspace(0, count - 1, min(count, _SAMPLED_ROWS)).astype(np.int64))


def _sample(rows: TextRows, separator: str) -> list[tuple[_SampledRow, int]]:
    """The different spellings among some rows, in order, and how many rows have each."""
    written = "\n".join(take(rows.texts, _picks(len(rows))).to_pylist())
    if len(written) > _SAMPLED_ROWS * _KEPT_LENGTH:
        return [(_judge.__wrapped__(text, separator), 1) for text in written.split("\n")]
    return [(_judge(text, separator), count) for text, count in _spellings(written).items()]


@lru_cache(maxsize=64)  # each separator is tried on much the same rows
def _spellings(written: str) -> Counter[str]:
    """Blurred, most rows repeat those of an earlier file, and have been judged already."""
    return Counter(blurred(written).split("\n") if written else [])


@lru_cache(maxsize=4096)
def _judge(text: str, separator: str) -> _SampledRow:
    cells = split_line(text, separator)[:_SAMPLED_CELLS]
    return _SampledRow(cells, len(text.encode()), _cleanness(cells, separator))


def _score(rows: TextRows, separator: str) -> float:
    """The share of the text that is cleanly cut, and half again for rows of one width."""
    sample = _sample(rows, separator)
    by_width: dict[int, float] = defaultdict(float)
    for row, count in sample:
        by_width[len(row.cells)] += count * row.size * row.cleanness
    if not any(by_width.values()):
        return 0
    width = max(by_width, key=by_width.__getitem__)
    size = sum(count * row.size for row, count in sample)
    score = (sum(by_width.values()) + by_width[width] / 2) / size
    score += _HEADER_BONUS if len(sample[0][0].cells) == width else 0
    return score * _SPACES_FACTOR if separator == SPACES else score


def _cleanness(cells: list[str], separator: str) -> float:
    """1 for a row of several numbers; less if another separator seems to be left in a cell."""
    numbers, missing, cleanness = 0, 0, 1.0
    for cell in cells:
        spaced = separator == "," and re.search(r"\d\s+\d", cell)  # "0,5 120,3" is two numbers
        if not spaced and parse_number(cell) and not cell.endswith(","):
            numbers += 1
        elif _MISSING.fullmatch(cell):
            missing += cell[-1].isalpha()  # a dash or a question mark is also part of a sentence
        elif _CLOCK_RUNS_ON.match(cell) and separator == SPACES:
            return 0
        elif _LIST.match(cell[:400]):
            numbers += 2
        elif _MISCUT.fullmatch(cell[:80]) and not re.match(r"\d{4}-\d\d|\d+\.\d+\.\d+$", cell):
            return 0
        elif _RUNS_INTO_A_NUMBER.search(cell[-80:]):
            cleanness = _RUN_ON_FACTOR
    return cleanness if numbers and numbers + missing >= 2 and len(cells) >= 2 else 0
