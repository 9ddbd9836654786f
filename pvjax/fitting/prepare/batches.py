"""The shapes in which curves are fitted.

A curve's shapes follow from its own length, the settings and the device alone. So there are few
programs to compile, and on a CPU a curve's result does not depend on the other curves at all. The
one exception is a small job, which has shapes and programs of its own.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvjax.errors import DeviceError, InputError
from pvjax.fitting.prepare.scales import MOST_POINTS
from pvjax.fitting.solve.curve import Segments
from pvjax.fitting.solve.search import SearchConfig
from pvjax.runtime.compiler import is_quick
from pvjax.runtime.devices import current_device, memory_of, out_of_memory, power_of_two
from pvjax.runtime.transfer import BLOCK_SIZE

# Tracers usually record about 30, 60, 185 or 380 points. Past that, each width doubles.
WIDTHS = np.array([32, 64, 192, *(384 << k for k in range(MOST_POINTS.bit_length() - 8))])
# A CPU reads curves of up to the longest of these widths in segments, where the fit allows it.
# Only the survey and the assessment, which hold a whole curve, have more programs for longer ones.
USUAL_WIDTH, _LONGEST_LOOPED, _SEGMENT = 384, 3072, 96
# The narrowest keeps a batch of its own, since its curves are never condensed.
LOOPED_WIDTHS = np.array([WIDTHS[0], USUAL_WIDTH, *WIDTHS[WIDTHS >= _LONGEST_LOOPED]])
_FEW_CHANGES = 200  # rows for each change in the number of segments: several tiles' worth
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

    batch: tuple[int, int] = (2**20, 8192)
    tile: tuple[int, int] = (2**15, 32)
    search_tile: tuple[int, int] = (2**18, 64)
    accelerator: bool = False
    quick: bool = False

    @classmethod
    def of(cls, device: Any) -> "MemoryBudget":
        """An accelerator is only busy with millions of points at once."""
        if is_quick(device):  # whose code has no vectors that more rows could fill
            return cls(batch=(2**17, 128), tile=(1, 1), quick=True)
        if (memory := memory_of(device)) is None:
            return cls()
        points = power_of_two(memory // _BYTES_A_POINT, _MOST_BATCH_POINTS)
        batch, tile = ((each, max(each // 256, 1)) for each in (points, points // 4))
        return cls(batch, tile, (points, tile[1] // 4), accelerator=True)

    @property
    def block(self) -> int:
        """The size of the arrays that hold a block's points."""
        return self.batch[0] if self.quick else max(self.batch[0], BLOCK_SIZE)

    def halved(self) -> "MemoryBudget | None":
        if self.batch[0] <= _LEAST_BATCH_POINTS:
            return None
        sizes = (self.batch, self.tile, self.search_tile)
        batch, tile, search_tile = ((max(p // 2, 1), max(rows // 2, 1)) for p, rows in sizes)
        return self._replace(batch=batch, tile=tile, search_tile=search_tile)


class BatchShape(NamedTuple):
    """The shapes for curves of up to `width` points. `may_loop` if the fit can use segments."""

    width: int
    budget: MemoryBudget = MemoryBudget()
    may_loop: bool = False

    @property
    def segments(self) -> Segments:
        """A GPU would stop at each test of a loop, and so reads a curve at once."""
        if self.may_loop and self.width <= _LONGEST_LOOPED and not self.budget.accelerator:
            return Segments(_SEGMENT, looped=True)
        return Segments(self.width)

    @property
    def most_segments(self) -> int:
        if not self.segments.looped:
            return 1
        return (USUAL_WIDTH if self.width <= USUAL_WIDTH else _LONGEST_LOOPED) // _SEGMENT

    @property
    def rows(self) -> int:
        points, rows = self.budget.batch
        return power_of_two(points // self.segments.width, rows)

    @property
    def tile(self) -> int:
        points, rows = self.budget.tile
        return power_of_two(points // self.segments.width, rows)

    @property
    def storing_tile(self) -> int:
        """For work that keeps values for every segment."""
        return power_of_two(self.budget.tile[0] // (self.most_segments * _SEGMENT), self.tile)

    @property
    def tiles(self) -> tuple[int, ...]:
        """The sizes of a polish's tile. An accelerator's shrinks as the curves finish."""
        steps = range(1, _MOST_SIZES if self.budget.accelerator else 1)
        smaller = (self.tile // _SHRINKING**k for k in steps)
        return self.tile, *(size for size in smaller if size >= _LEAST_TILE)

    @property
    def scalar_tile(self) -> int:
        """For work on parameters alone."""
        return self.tile if self.budget.quick else max(self.tile, _SCALAR_TILE)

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

    def filled(self, rows: NDArray) -> NDArray:
        """These rows' numbers, and then the last again, up to as many as are sent."""
        return np.append(rows, np.full(self.sent(len(rows)) - len(rows), rows[-1]))


_REDUCED_BUDGETS: dict[Any, MemoryBudget] = {}  # of the devices that have run out of memory


def memory_budget(device: Any) -> MemoryBudget:
    usual = MemoryBudget.of(device)
    return usual if usual.quick else _REDUCED_BUDGETS.get(device, usual)


def within_memory(attempt: Callable[[BatchShape], int], width: int, may_loop: bool) -> int:
    """`attempt` on this thread's device, with ever smaller batches while its memory runs out."""
    device = current_device()
    while True:
        budget = memory_budget(device)
        try:
            return attempt(BatchShape(width, budget, may_loop))
        except Exception as error:
            if not out_of_memory(error):
                raise
        if budget.quick or (smaller := budget.halved()) is None:
            _REDUCED_BUDGETS.pop(device, None)
            raise (DeviceError if budget.accelerator else InputError)(
                f"{device} is out of memory even for the smallest batch of curves of up to "
                f"{width:,} points. Free some, or use fewer devices or a smaller population."
            )
        _REDUCED_BUDGETS[device] = smaller


def widths_for(counts: NDArray) -> NDArray:
    return WIDTHS[np.minimum(np.searchsorted(WIDTHS, counts), len(WIDTHS) - 1)]


def queues(counts: NDArray, rows: NDArray, widths: NDArray) -> Iterator[tuple[int, NDArray]]:
    """Each of `widths` that is needed, with those of `rows` that fit in it and in no narrower."""
    counts, narrower = counts[rows], -1
    for width in widths[: np.searchsorted(widths, counts.max(initial=0)) + 1].tolist():
        fitting = counts <= width if width < widths[-1] else True
        if (queue := rows[(counts > narrower) & fitting]).size:
            yield width, queue
        narrower = width


def in_order_of_segments(rows: NDArray, counts: NDArray) -> NDArray:
    """So that the rows of a tile take about as many turns each. A few odd ones hardly matter."""
    turns = ((counts[rows] - 1) // _SEGMENT).astype(np.uint16)
    if np.count_nonzero(turns[1:] != turns[:-1]) * _FEW_CHANGES < len(rows):
        return rows
    return rows[np.argsort(turns, kind="stable")]
