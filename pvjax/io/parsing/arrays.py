"""Small helpers for arrays of NumPy and Arrow."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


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
    return as_mask(pc.match_substring_regex(cells, pattern))


def as_mask(values: pa.Array) -> Mask:
    """True where an Arrow array is neither null, false nor zero."""
    return np.asarray(pc.cast(values, pa.bool_()).fill_null(False))


def only(cells: pa.Array, keep: Mask) -> pa.Array:
    """Text cells with null where `keep` is false, sharing their memory. Nulls cannot be kept."""
    if keep.all():
        return cells
    valid = np.packbits(np.concatenate([np.zeros(cells.offset, bool), keep]), bitorder="little")
    buffers = [pa.py_buffer(valid), *cells.buffers()[1:]]
    return pa.Array.from_buffers(cells.type, len(cells), buffers, offset=cells.offset)


def spans(starts: Integers, counts: Integers) -> Integers:
    """The positions `start`, `start + 1`, ... of every span, end to end."""
    ends = np.cumsum(counts)
    return np.repeat(starts - ends + counts, counts) + np.arange(ends[-1] if len(ends) else 0)
