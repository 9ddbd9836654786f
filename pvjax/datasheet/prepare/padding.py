"""Curves of different lengths as rectangles."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from pvjax.fitting.prepare.points import RaggedPoints

# Both are empirical. Finer steps would waste less on padding, but each width is another program.
WIDTHS = 64 * 4 ** np.arange(13)
MOST_POINTS = 2**17  # in one rectangle, which bounds the temporary arrays


def padded_curves(
    points: RaggedPoints, row_mask: NDArray, most_points: int = MOST_POINTS
) -> Iterator[tuple[NDArray, NDArray, NDArray, NDArray]]:
    """The rows, voltage, current and point mask of each rectangle. No masked curve may be empty.

    A curve's width depends on its own length alone. The padding repeats its last point.
    """
    widths = WIDTHS[np.searchsorted(WIDTHS, points.counts)]
    for width in np.unique(widths[row_mask]).tolist():
        alike, size = np.flatnonzero(row_mask & (widths == width)), max(most_points // width, 1)
        for rows in np.split(alike, range(size, len(alike), size)):
            voltage = points.padded(points.voltage, rows, width)
            current = points.padded(points.current, rows, width)
            yield rows, voltage, current, np.arange(width) < points.counts[rows, None]
