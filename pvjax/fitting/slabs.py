"""Ragged curves in a few padded shapes.

A curve's shapes follow from its own length, the settings and the device alone. So there are few
programs to compile, and on a CPU a curve's result is the same to the last bit in any company.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvjax.errors import DeviceError, InputError
from pvjax.fitting.bounds import Box
from pvjax.fitting.points import Points
from pvjax.fitting.sample import Sample
from pvjax.fitting.search import Hunt
from pvjax.fitting.survey import MOST_POINTS, Survey
from pvjax.fitting.timing import intervals, time_scales
from pvjax.runtime.devices import (
    current_device,
    memory_of,
    out_of_memory,
    power_of_two,
    shareable,
)

WIDTHS = np.array([32, 64, 192, *(384 << k for k in range(MOST_POINTS.bit_length() - 8))])
# Points evaluated in one call of a search: a few seconds' worth, so that Ctrl-C is heard.
_SEARCH_CALL_POINTS = 2**30
# What a point of a slab may take on an accelerator, over all threads and with temporary arrays.
_BYTES_A_POINT = 1024
_MOST_SLAB_POINTS, _LEAST_SLAB_POINTS = 2**24, 2**12
# Each size of tile is this much smaller than the last, and adds as much to compile as the first.
_SHRINKING, _MOST_SIZES, _LEAST_TILE = 8, 4, 8
_LEAST_SENT = 32
_SCALAR_TILE = 256


class Room(NamedTuple):
    """The most points and the most rows of a slab, of a polish's tile and of a search's.

    On a CPU a tile stays in cache, and a slab is large because it ends when its slowest curve does.
    """

    slab: tuple[int, int] = (2**20, 4096)
    tile: tuple[int, int] = (2**15, 32)
    search_tile: tuple[int, int] = (2**18, 64)
    accelerator: bool = False

    @classmethod
    def of(cls, device: Any) -> "Room":
        """An accelerator is only busy with millions of points at once."""
        if (memory := memory_of(device)) is None:
            return cls()
        points = power_of_two(memory // _BYTES_A_POINT, _MOST_SLAB_POINTS)
        slab, tile = ((each, max(each // 256, 1)) for each in (points, points // 4))
        return cls(slab, tile, (points, tile[1] // 4), accelerator=True)

    def halved(self) -> "Room | None":
        if self.slab[0] <= _LEAST_SLAB_POINTS:
            return None
        slab, tile, search_tile = ((max(p // 2, 1), max(rows // 2, 1)) for p, rows in self[:3])
        return Room(slab, tile, search_tile, self.accelerator)


class Layout(NamedTuple):
    """The shapes that curves of one padded width are run in."""

    width: int
    room: Room = Room()

    @property
    def rows(self) -> int:
        points, rows = self.room.slab
        return power_of_two(points // self.width, rows)

    @property
    def tile(self) -> int:
        points, rows = self.room.tile
        return power_of_two(points // self.width, rows)

    @property
    def tiles(self) -> tuple[int, ...]:
        """The sizes of a polish's tile. An accelerator's shrinks as the curves finish."""
        steps = range(1, _MOST_SIZES if self.room.accelerator else 1)
        smaller = (self.tile // _SHRINKING**k for k in steps)
        return self.tile, *(size for size in smaller if size >= _LEAST_TILE)

    @property
    def scalar_tile(self) -> int:
        """For work on parameters alone."""
        return max(self.tile, _SCALAR_TILE)

    def search_tile(self, hunt: Hunt) -> int:
        """Smaller as the population's points, or its table of pairs of members, grow.

        Never smaller for few curves: other rounding could send a seeded search elsewhere.
        """
        each = hunt.population * max(self.width, hunt.population * len(hunt.axes) // 16)
        points, rows = self.room.search_tile
        return power_of_two(points // each, min(rows, self.rows))

    def capacity(self, hunt: Hunt | None, evaluations: int) -> int:
        """How many curves to put into one slab."""
        if hunt is None:
            return self.rows
        faster = max(self.room.slab[0] // Room().slab[0], 1)  # as an accelerator is
        affordable = faster * _SEARCH_CALL_POINTS // (evaluations * self.width)
        return max(power_of_two(affordable, self.rows), self.search_tile(hunt))

    def sent(self, count: int) -> int:
        """The rows that travel for `count` curves. A CPU takes a whole slab without a copy."""
        if not self.room.accelerator:
            return self.rows
        return power_of_two(max(2 * count - 1, _LEAST_SENT), self.rows)

    def fill(self, values: NDArray) -> NDArray:
        """`values` followed by rows of zeros, which nothing reads, up to those that are sent."""
        if len(values) == self.sent(len(values)):
            return values
        filled = np.zeros((self.sent(len(values)), *values.shape[1:]), values.dtype)
        filled[: len(values)] = values
        return filled

    def samples(
        self, rows: NDArray, points: Points, found: Survey, box: Box, floor: NDArray
    ) -> Sample:
        counts, volts, amperes = points.counts[rows], found.volts[rows], found.amperes[rows]
        real = np.arange(self.width) < counts[:, None]
        if points.weight is None:
            shares, total = real, counts
        else:
            weights = real * points.padded(points.weight, rows, self.width)
            shares, total = np.sqrt(weights), weights.sum(axis=1)
        voltage = self._scaled(points.padded(points.voltage, rows, self.width), volts)
        current = self._scaled(points.padded(points.current, rows, self.width), amperes)
        weight = self._scaled(shares, np.sqrt(total))
        final = np.maximum(points.extremes[2][rows] / amperes, 0)
        scalars = (counts, volts, amperes, final, floor[rows])
        fields = (voltage, current, weight, *scalars, box.low[rows], box.high[rows])
        timing: tuple[NDArray, ...] = ()
        if points.time is not None:
            some = points.curves(rows)
            seconds = time_scales(some, volts)
            interval = some.padded(intervals(some), np.arange(len(rows)), self.width)
            timing = np.where(real, interval / seconds[:, None], np.inf), seconds
        return Sample(*map(self.fill, (*fields, *timing)))  # type: ignore[arg-type]

    def _scaled(self, values: NDArray, units: NDArray) -> NDArray:
        """The rows that are sent. The spare ones are never read and so never written."""
        slab = shareable((self.sent(len(values)), self.width))
        np.multiply(values, 1 / units[:, None], out=slab[: len(values)])
        return slab


_ROOMS: dict[Any, Room] = {}  # of the devices that have run out of memory


def room_of(device: Any) -> Room:
    return _ROOMS.get(device) or Room.of(device)


def within_memory(attempt: Callable[[Layout], int], width: int) -> int:
    """`attempt` on this thread's device, with ever smaller slabs while its memory runs out."""
    device = current_device()
    while True:
        room = room_of(device)
        try:
            return attempt(Layout(width, room))
        except Exception as error:
            if not out_of_memory(error):
                raise
        if (smaller := room.halved()) is None:
            _ROOMS.pop(device, None)
            raise (DeviceError if room.accelerator else InputError)(
                f"{device} is out of memory even for the smallest chunk of curves of up to "
                f"{width:,} points. Free some, or use fewer devices or a smaller population."
            )
        _ROOMS[device] = smaller


def widths_for(counts: NDArray) -> NDArray:
    return WIDTHS[np.minimum(np.searchsorted(WIDTHS, counts), len(WIDTHS) - 1)]
