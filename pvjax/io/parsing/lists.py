"""Columns whose cells are lists of numbers, typed or written out."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pvjax.io.parsing.arrays import Floats, Integers, is_list, is_numeric, is_text, lengths, matches
from pvjax.io.parsing.numbers import to_numbers
from pvjax.io.parsing.table import Column
from pvjax.io.text import quoted

_MARKS = b"[](){};|#*:'\"\n\t"
_BYTES_AT_ONCE = 2**22
_LEGEND = r"^[A-Za-z][*,:;][A-Za-z][#;| ]"
_WRAPPERS = r"np\.float[0-9]+|^array|, *dtype=[a-z0-9]+"


class Lists(NamedTuple):
    values: Floats
    counts: Integers
    problems: dict[int, str]  # by row
    group: int  # how many numbers make one item, as 2 for a list of pairs
    legend: str  # letters that lead the list and name those numbers, as "vi"


def read_lists(column: Column) -> Lists:
    cells = column.cells.combine_chunks()
    if is_list(cells):
        return _typed(cells)
    if not is_text(cells) or not len(cells):
        return Lists(np.empty(0), np.zeros(len(cells), np.int64), {}, 1, "")
    example = max(column.sample[:5].to_pylist(), key=len, default="")
    legend = re.match(_LEGEND, example)
    wrappers = [pattern for pattern in (_LEGEND, _WRAPPERS) if re.search(pattern, example)]
    bare = re.sub(f"{_LEGEND}|{_WRAPPERS}", "", example)[:2000].strip("[](){} ")
    # Commas between digits are decimal marks if something else separates and there is no point.
    commas = re.search(r"\d,\d", bare) and not re.search(r"\.|,\s|[\])],|,[-+]", bare)
    decimal = "," if commas and re.search(r"[;|#*\s]", bare) else "."

    step = max(len(cells) * _BYTES_AT_ONCE // (cells.nbytes + 1), 1)
    problems: dict[int, str] = {}
    values, counts = [], []
    for start in range(0, len(cells), step):
        part = cells[start : start + step]
        own_values, own_counts, own_problems = _parse(part, wrappers, decimal)
        values.append(own_values)
        counts.append(own_counts)
        problems |= {start + row: text for row, text in own_problems.items()}
    group, letters = _group(bare.replace(decimal, ".")), legend[0][::2].lower() if legend else ""
    return Lists(np.concatenate(values), np.concatenate(counts), problems, group, letters)


def _parse(
    cells: pa.Array, wrappers: list[str], decimal: str
) -> tuple[Floats, Integers, dict[int, str]]:
    cells = pa.concat_arrays([cells.fill_null("")])  # a copy, with only its own bytes
    closed = matches(pc.utf8_slice_codeunits(cells, -1), r"[\])}]")
    unclosed = np.flatnonzero(matches(cells, r"^(array\()?[\[({]") & ~closed)
    for pattern in wrappers:
        cells = pc.replace_substring_regex(cells, pattern, "")
    marks = _MARKS if decimal == "," else _MARKS + b","
    _, offsets, data = cells.buffers()
    spaced = pa.py_buffer(bytes(data or b"").translate(bytes.maketrans(marks, b" " * len(marks))))
    cells = pa.Array.from_buffers(cells.type, len(cells), [None, offsets, spaced])
    split = pc.ascii_split_whitespace(cells)
    items, owners = split.flatten(), pc.list_parent_indices(split).to_numpy()
    filled = lengths(items) > 0
    items, owners = items.filter(filled), owners[filled]
    values, garbled, suffixes = to_numbers(items, decimal)

    problems = dict.fromkeys(unclosed.tolist(), "is cut short")
    for place in np.concatenate([garbled, *suffixes.values()]).tolist():
        problem = f"has {quoted(items[place].as_py())} where a number should be"
        problems.setdefault(int(owners[place]), problem)
    return values, np.bincount(owners, minlength=len(cells)), problems


def _typed(cells: pa.Array) -> Lists:
    counts = pc.list_value_length(cells).fill_null(0).to_numpy().astype(np.int64)
    items, group, problems = cells.flatten(), 1, {}
    if is_list(items):
        sizes = pc.list_value_length(items).fill_null(0).to_numpy()
        owners = np.repeat(np.arange(len(cells)), counts)
        group = int(np.median(sizes)) if len(sizes) else 1
        problems = dict.fromkeys(owners[sizes != group].tolist(), "has points of unequal length")
        counts, items = np.bincount(owners, sizes, len(cells)).astype(np.int64), items.flatten()
    if is_numeric(items) or pa.types.is_null(items.type):
        values = pc.cast(items, pa.float64(), safe=False).to_numpy(False)
    else:
        items = items if is_text(items) else pa.array(["?!"] * len(items), pa.string())
        values, garbled, _ = to_numbers(items.fill_null(""))
        rows = np.searchsorted(np.cumsum(counts), garbled, "right")
        problems |= dict.fromkeys(rows.tolist(), "has something other than numbers in a list")
    return Lists(values, counts, problems, group, "")


def _group(example: str) -> int:
    """The period of the marks between numbers: 2 in `0*5#1*4#2*3`."""
    marks = [mark.strip() or " " for mark in re.split(r"[-+.\w]+", example)[1:-1][:12]]
    sizes = range(1, min(len(marks), 4) + 1)
    return next((size for size in sizes if marks[size:] == marks[:-size]), 1)
