"""Ragged curves as rectangles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvjax.curves import Curves

_WIDTHS = 64 * 4 ** np.arange(13)
BLOCK_POINTS = 2**17


class Block(NamedTuple):
    """Curves of one padded width. The padding repeats the last point."""

    rows: NDArray
    voltage: NDArray
    current: NDArray
    mask: NDArray


def blocks(curves: Curves, wanted: NDArray, points: int = BLOCK_POINTS) -> Iterator[Block]:
    """The wanted curves that have points. A curve's width depends on its own length alone."""
    counts = np.diff(curves.offsets)
    widths = _WIDTHS[np.searchsorted(_WIDTHS, counts)] * (wanted & (counts > 0))
    for width in np.unique(widths[widths > 0]).tolist():
        alike, size = np.flatnonzero(widths == width), max(points // width, 1)
        for rows in np.split(alike, range(size, len(alike), size)):
            steps, last = np.arange(width), counts[rows, None] - 1
            places = curves.offsets[rows, None] + np.minimum(steps, last)
            yield Block(rows, curves.voltage[places], curves.current[places], steps <= last)
