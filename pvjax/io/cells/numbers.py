"""Text to numbers, however they are spelled, for whole arrays at once."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def to_numbers(cells: pa.Array, decimal: str = ".") -> tuple[Floats, Mask]:
    try:
        return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False), np.zeros(
            len(cells), bool
        )
    except pa.ArrowInvalid:
        cells = pc.utf8_trim_whitespace(cells)
        good = pc.match_substring_regex(cells, r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$")
        values = pc.cast(pc.if_else(good, cells, None), pa.float64()).to_numpy(zero_copy_only=False)
        return values, np.zeros(len(cells), bool)
