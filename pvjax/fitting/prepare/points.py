"""The points of many curves, end to end, with sums and extremes taken curve by curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pvjax.fitting.survey import Extremes


def spans(starts: NDArray, counts: NDArray) -> NDArray:
    """The places in runs that begin at `starts` and have these lengths."""
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


@dataclass(frozen=True)
class RaggedPoints:
    """`counts` says how many belong to each curve. `weight` is None when all count alike.

    Only a timed circuit is given each point's `time` [s].
    """

    voltage: NDArray
    current: NDArray
    weight: NDArray | None
    counts: NDArray
    time: NDArray | None = None

    @cached_property
    def starts(self) -> NDArray:
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def extremes(self) -> Extremes:
        v, i = self.voltage, self.current
        return Extremes(self.least(v), self.most(v), self.least(i), self.most(i))

    @cached_property
    def strides(self) -> NDArray:
        """How far the voltage has moved to reach each point."""
        steps = self.steps(self.voltage)
        return np.abs(steps, out=steps)

    def _reduce(self, operation: np.ufunc, values: NDArray, empty: float) -> NDArray:
        filled = self.counts > 0
        result = np.full(len(filled), empty)
        result[filled] = operation.reduceat(values, self.starts[filled], dtype=result.dtype)
        return result

    def most(self, values: NDArray, where: NDArray | None = None) -> NDArray:
        values = values if where is None else np.where(where, values, -np.inf)
        return self._reduce(np.maximum, values, -np.inf)

    def least(self, values: NDArray, where: NDArray | None = None) -> NDArray:
        values = values if where is None else np.where(where, values, np.inf)
        return self._reduce(np.minimum, values, np.inf)

    def total(self, values: NDArray) -> NDArray:
        return self._reduce(np.add, values, 0 if values.dtype == bool else 0.0)

    def change(self, values: NDArray) -> NDArray:
        """Each curve's last value less its first."""
        filled, change = self.counts > 0, np.zeros(len(self.counts))
        first = self.starts[filled]
        change[filled] = values[first + self.counts[filled] - 1] - values[first]
        return change

    def median(self, sizes: NDArray) -> NDArray:
        """Each curve's upper median of values that are not negative, to single precision."""
        # Such floats order as their bits do, so one fast sort of integers serves every curve.
        curve = self.spread(np.arange(len(self.counts), dtype=np.uint64) << 32)
        bits = np.sort(curve | sizes.astype(np.float32).view(np.uint32)).astype(np.uint32)
        middle = np.where(self.counts > 0, self.starts + self.counts // 2, -1)
        return np.append(bits.view(np.float32), np.nan)[middle].astype(float)

    def order_by(self, values: NDArray) -> NDArray:
        """The positions that sort each curve by `values`."""
        return np.lexsort((values, self.spread(np.arange(len(self.counts)))))

    def spread(self, per_curve: NDArray) -> NDArray:
        """Each curve's value at each of its points."""
        return np.repeat(per_curve, self.counts)

    def steps(self, values: NDArray) -> NDArray:
        """Each value less the one before it; 0 at the start of a curve."""
        steps = np.empty_like(values)
        np.subtract(values[1:], values[:-1], out=steps[1:])
        steps[self.starts[self.counts > 0]] = 0
        return steps

    def positions(self, rows: NDArray) -> NDArray:
        """Where the points of these curves are."""
        return spans(self.starts[rows], self.counts[rows])

    def at(self, positions: NDArray | slice, counts: NDArray) -> "RaggedPoints":
        weight, time = (None if x is None else x[positions] for x in (self.weight, self.time))
        return RaggedPoints(self.voltage[positions], self.current[positions], weight, counts, time)

    def curves(self, rows: NDArray) -> "RaggedPoints":
        return self.at(self.positions(rows), self.counts[rows])

    def sorted_by_voltage(self, rows: NDArray) -> "RaggedPoints":
        """These curves sorted, and the others as they are."""
        some, places = self.curves(rows), self.positions(rows)
        order = places[some.order_by(some.voltage)]
        weight = None if self.weight is None else self.weight.copy()
        result = RaggedPoints(self.voltage.copy(), self.current.copy(), weight, self.counts)
        for values in (result.voltage, result.current, weight):
            if values is not None:
                values[places] = values[order]
        vars(result)["extremes"] = self.extremes  # fills the cache: they are the same in any order
        return result

    def keep(self, mask: NDArray) -> "RaggedPoints":
        return self if mask.all() else self.at(mask, self.total(mask))

    def padded(self, values: NDArray, rows: NDArray, width: int) -> NDArray:
        """One row of `width` for each of these curves, filled up with its last value."""
        starts, counts = self.starts[rows], self.counts[rows]
        first, end = starts.min(), starts.max() + width
        span = values[first:end]
        if end > len(values):
            span = np.concatenate([span, np.zeros(end - len(values))])
        block = sliding_window_view(span, width)[starts - first]
        padding = np.arange(width) >= counts[:, None]
        np.copyto(block, values[starts + counts - 1, None], where=padding)
        return block
