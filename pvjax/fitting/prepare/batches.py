"""Ragged curves in a few padded shapes.

A curve's shapes follow from its own length, the settings and the device alone. So there are few
programs to compile, and on a CPU a curve's result does not depend on the other curves at all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvjax.errors import DeviceError, InputError
from pvjax.fitting.prepare.bounds import ThetaBounds
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.scales import MOST_POINTS, CurveScales
from pvjax.fitting.prepare.sweep_times import intervals, time_scales
from pvjax.fitting.solve.parametrization import ScaledCurve
from pvjax.fitting.solve.search import SearchConfig
from pvjax.runtime.devices import (
    current_device,
    memory_of,
    out_of_memory,
    power_of_two,
    shareable,
)

# Tracers usually record about 30, 60, 185 or 380 points. Past that, each width doubles.
WIDTHS = np.array([32, 64, 192, *(384 << k for k in range(MOST_POINTS.bit_length() - 8))])
# The points evaluated in one call of a search: some seconds' worth, so that Ctrl-C is heard.
_SEARCH_CALL_POINTS = 2**30
# What a point of a batch may take on an accelerator, over all threads and with temporary arrays.
_BYTES_A_POINT = 1024
_MOST_BATCH_POINTS, _LEAST_BATCH_POINTS = 2**24, 2**12
# Each size of tile is this much smaller than the last, and adds as much to compile as the first.
_SHRINKING, _MOST_SIZES, _LEAST_TILE = 8, 4, 8
_LEAST_SENT = 32
_SCALAR_TILE = 256


class MemoryBudget(NamedTuple):
    """The most points and the most rows of a batch, of a polish's tile and of a search's.

    On a CPU a tile stays in cache, and a batch is large because it waits for its slowest curve.
    """

    batch: tuple[int, int] = (2**20, 4096)
    tile: tuple[int, int] = (2**15, 32)
    search_tile: tuple[int, int] = (2**18, 64)
    accelerator: bool = False

    @classmethod
    def of(cls, device: Any) -> "MemoryBudget":
        """An accelerator is only busy with millions of points at once."""
        if (memory := memory_of(device)) is None:
            return cls()
        points = power_of_two(memory // _BYTES_A_POINT, _MOST_BATCH_POINTS)
        batch, tile = ((each, max(each // 256, 1)) for each in (points, points // 4))
        return cls(batch, tile, (points, tile[1] // 4), accelerator=True)

    def halved(self) -> "MemoryBudget | None":
        if self.batch[0] <= _LEAST_BATCH_POINTS:
            return None
        sizes = (self.batch, self.tile, self.search_tile)
        batch, tile, search_tile = ((max(p // 2, 1), max(rows // 2, 1)) for p, rows in sizes)
        return MemoryBudget(batch, tile, search_tile, self.accelerator)


class BatchShape(NamedTuple):
    """The shapes that curves of one padded width are run in."""

    width: int
    budget: MemoryBudget = MemoryBudget()

    @property
    def rows(self) -> int:
        points, rows = self.budget.batch
        return power_of_two(points // self.width, rows)

    @property
    def tile(self) -> int:
        points, rows = self.budget.tile
        return power_of_two(points // self.width, rows)

    @property
    def tiles(self) -> tuple[int, ...]:
        """The sizes of a polish's tile. An accelerator's shrinks as the curves finish."""
        steps = range(1, _MOST_SIZES if self.budget.accelerator else 1)
        smaller = (self.tile // _SHRINKING**k for k in steps)
        return self.tile, *(size for size in smaller if size >= _LEAST_TILE)

    @property
    def scalar_tile(self) -> int:
        """For work on parameters alone."""
        return max(self.tile, _SCALAR_TILE)

    def search_tile(self, search: SearchConfig) -> int:
        """Smaller as the population's points, or its table of pairs of members, grow.

        Never smaller for few curves: other rounding could send a seeded search elsewhere.
        """
        each = search.population * max(self.width, search.population * len(search.axes) // 16)
        points, rows = self.budget.search_tile
        return power_of_two(points // each, min(rows, self.rows))

    def capacity(self, search: SearchConfig | None, evaluations: int) -> int:
        """How many curves to put into one batch."""
        if search is None:
            return self.rows
        faster = max(self.budget.batch[0] // MemoryBudget().batch[0], 1)  # as an accelerator is
        affordable = faster * _SEARCH_CALL_POINTS // (evaluations * self.width)
        return max(power_of_two(affordable, self.rows), self.search_tile(search))

    def sent(self, count: int) -> int:
        """The rows that travel for `count` curves. A CPU takes a whole batch without a copy."""
        if not self.budget.accelerator:
            return self.rows
        return power_of_two(max(2 * count - 1, _LEAST_SENT), self.rows)

    def fill(self, values: NDArray) -> NDArray:
        """`values` followed by rows of zeros, which nothing reads, up to those that are sent."""
        if len(values) == self.sent(len(values)):
            return values
        filled = np.zeros((self.sent(len(values)), *values.shape[1:]), values.dtype)
        filled[: len(values)] = values
        return filled

    def scaled_curves(
        self,
        rows: NDArray,
        points: RaggedPoints,
        scales: CurveScales,
        bounds: ThetaBounds,
        floor: NDArray,
    ) -> ScaledCurve:
        counts, v_scale, i_scale = points.counts[rows], scales.v_scale[rows], scales.i_scale[rows]
        point_mask = np.arange(self.width) < counts[:, None]
        if points.weight is None:
            shares, total = point_mask, counts
        else:
            weights = point_mask * points.padded(points.weight, rows, self.width)
            shares, total = np.sqrt(weights), weights.sum(axis=1)
        voltage = self._scaled(points.padded(points.voltage, rows, self.width), v_scale)
        current = self._scaled(points.padded(points.current, rows, self.width), i_scale)
        weight = self._scaled(shares, np.sqrt(total))
        end_current = np.maximum(points.extremes.i_min[rows] / i_scale, 0)
        scalars = (counts, v_scale, i_scale, end_current, floor[rows])
        fields = (voltage, current, weight, *scalars, bounds.low[rows], bounds.high[rows])
        timing: tuple[NDArray, ...] = ()
        if points.time is not None:
            some = points.curves(rows)
            t_scale = time_scales(some, v_scale)
            interval = some.padded(intervals(some), np.arange(len(rows)), self.width)
            timing = np.where(point_mask, interval / t_scale[:, None], np.inf), t_scale
        return ScaledCurve(*map(self.fill, (*fields, *timing)))  # type: ignore[arg-type]

    def _scaled(self, values: NDArray, units: NDArray) -> NDArray:
        """The rows that are sent. The spare ones are never read and so never written."""
        batch = shareable((self.sent(len(values)), self.width))
        np.multiply(values, 1 / units[:, None], out=batch[: len(values)])
        return batch


_REDUCED_BUDGETS: dict[Any, MemoryBudget] = {}  # of the devices that have run out of memory


def memory_budget(device: Any) -> MemoryBudget:
    return _REDUCED_BUDGETS.get(device) or MemoryBudget.of(device)


def within_memory(attempt: Callable[[BatchShape], int], width: int) -> int:
    """`attempt` on this thread's device, with ever smaller batches while its memory runs out."""
    device = current_device()
    while True:
        budget = memory_budget(device)
        try:
            return attempt(BatchShape(width, budget))
        except Exception as error:
            if not out_of_memory(error):
                raise
        if (smaller := budget.halved()) is None:
            _REDUCED_BUDGETS.pop(device, None)
            raise (DeviceError if budget.accelerator else InputError)(
                f"{device} is out of memory even for the smallest batch of curves of up to "
                f"{width:,} points. Free some, or use fewer devices or a smaller population."
            )
        _REDUCED_BUDGETS[device] = smaller


def widths_for(counts: NDArray) -> NDArray:
    return WIDTHS[np.minimum(np.searchsorted(WIDTHS, counts), len(WIDTHS) - 1)]
