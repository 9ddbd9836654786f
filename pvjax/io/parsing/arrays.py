"""Small helpers for arrays of NumPy and Arrow.

A small file calls them dozens of times on a few cells, so the cost of a call counts as much as the
cost of a cell.
"""

import re
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_FEW_CELLS, _SHORT = 64, 80  # Python's patterns can be slow on a long text
# Python and Arrow disagree on `$` before a newline, on `\s`, and on the cases of s and k.
_MATCHED_DIFFERENTLY = re.compile("[\n\v\u017f\u212a]")
_INT32, _INT64 = np.dtype(np.int32), np.dtype(np.int64)
_TAKE = pc.get_function("take")
_SMALL_BYTES = 2**18
_TO_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)


def no_rows() -> Integers:
    return np.empty(0, np.int64)


def is_text(cells: pa.Array) -> bool:
    return pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)


def is_list(cells: pa.Array) -> bool:
    return hasattr(cells.type, "value_field")


def is_numeric(cells: pa.Array) -> bool:
    kind = cells.type
    return pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)


def matches(cells: pa.Array, pattern: str) -> Mask:
    """Where `pattern` is found. Both Python and Arrow must know its syntax."""
    if len(cells) <= _FEW_CELLS and lengths(cells).max(initial=0) <= _SHORT:
        texts = cells.to_pylist()
        if not _MATCHED_DIFFERENTLY.search("".join(filter(None, texts))):
            search = _compiled(pattern).search  # Arrow would compile it again at each call
            return np.array([text is not None and bool(search(text)) for text in texts], bool)
    return as_mask(pc.match_substring_regex(cells, pattern))


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.ASCII)


def matches_any_digits(cells: pa.Array, pattern: str) -> Mask:
    """`matches` for a pattern to which all digits are alike, so that a column of dates is one."""
    content = small_content(cells) if len(cells) > _FEW_CELLS and not cells.null_count else None
    if not content:
        return matches(cells, pattern)
    offsets = _offsets(cells)
    buffers = [None, *map(pa.py_buffer, (offsets - offsets[0], content.translate(_TO_ZEROS)))]
    spellings = pa.Array.from_buffers(cells.type, len(cells), buffers).dictionary_encode()
    return matches(spellings.dictionary, pattern)[spellings.indices.to_numpy()]


def are_equal(cells: pa.Array) -> bool:
    """Whether a few text cells, none of them null, are all the same."""
    if not (content := small_content(cells)) or cells.null_count:
        return False
    size = len(content) // len(cells)
    return content == content[:size] * len(cells) and bool((lengths(cells) == size).all())


def lengths(cells: pa.Array) -> Integers:
    """The bytes in each text cell; 0 in a null."""
    if not len(cells):
        return no_rows()
    if isinstance(cells, pa.ChunkedArray) and cells.num_chunks == 1:
        cells = cells.chunk(0)
    if isinstance(cells, pa.ChunkedArray) or cells.null_count:
        return pc.binary_length(cells).fill_null(0).to_numpy()
    offsets = _offsets(cells)
    return offsets[1:] - offsets[:-1]


def _offsets(cells: pa.Array) -> Integers:
    kind = _INT64 if isinstance(cells, pa.LargeStringArray) else _INT32
    return np.frombuffer(cells.buffers()[1], kind, len(cells) + 1, kind.itemsize * cells.offset)


def small_content(cells: pa.Array) -> bytes | None:
    """The bytes of text cells end to end, with any that lie under nulls; None if they are many."""
    content = cells.buffers()[2]
    if content is None or not len(cells):
        return b""
    offsets = _offsets(cells)
    start, stop = int(offsets[0]), int(offsets[-1])
    return content[start:stop].to_pybytes() if stop - start <= _SMALL_BYTES else None


def may_hold(cells: pa.Array, mark: bytes) -> bool:
    """False only if no text cell has `mark` in it."""
    content = small_content(cells)
    return content is None or mark in content


def as_mask(values: pa.Array) -> Mask:
    """True where an Arrow array is neither null, false nor zero."""
    if values.null_count or not pa.types.is_boolean(values.type):
        values = values.cast(pa.bool_()).fill_null(False)
    return values.to_numpy(zero_copy_only=False)


def take(cells: pa.Array, places: Integers | pa.Array) -> pa.Array:
    """`cells.take`, without the time that Arrow spends on finding out what `places` are."""
    if not len(places):
        return cells[:0]
    if isinstance(places, np.ndarray):
        buffer = pa.py_buffer(np.ascontiguousarray(places, np.int64))
        places = pa.Array.from_buffers(pa.int64(), len(places), [None, buffer])
    return _TAKE.call([cells, places])


def only(cells: pa.Array, keep: Mask) -> pa.Array:
    """Text cells with null where `keep` is false, sharing their memory. Nulls cannot be kept."""
    if keep.all():
        return cells
    valid = np.packbits(np.concatenate([np.zeros(cells.offset, bool), keep]), bitorder="little")
    buffers = [pa.py_buffer(valid), *cells.buffers()[1:]]
    return pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)


def median(values: Floats) -> float:
    """Of finite values. `np.median` is slow to call."""
    ranked = np.sort(values)
    return float(ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2


def spans(starts: Integers, counts: Integers) -> Integers:
    """The positions `start`, `start + 1`, ... of every span, end to end."""
    ends = np.cumsum(counts)
    return np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)
