"""Copy a block's points into the arrays that the device reads, and have it survey them."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvjax.fitting.prepare.batches import (
    USUAL_WIDTH,
    WIDTHS,
    BatchShape,
    memory_budget,
    queues,
    widths_for,
    within_memory,
)
from pvjax.fitting.prepare.points import RaggedPoints, spans
from pvjax.fitting.prepare.selection import VoltageRange, select
from pvjax.fitting.prepare.sweep_times import intervals
from pvjax.fitting.solve.curve import FlatPoints
from pvjax.fitting.solve.survey import survey_rows
from pvjax.fitting.survey import Survey, survey
from pvjax.runtime.devices import current_device, gives_results, power_of_two
from pvjax.runtime.transfer import download, host_array, set_rows, upload, zeros_like_rows

_LEAD = 8  # places before the first point, since a program may look back from any


class StagedPoints:
    """The points of a block, in arrays of a size that depends only on the device.

    Attributes:
        given: The points as they came. If they have weights or times, none is ever replaced.
        starts: Where each curve begins among the `FlatPoints`.
        counts: Each curve's number of points.
    """

    def __init__(self, given: RaggedPoints) -> None:
        self.given, self.starts, self.counts = given, _LEAD + given.starts, given.counts.copy()
        widest = int(widths_for(self.counts.max(initial=USUAL_WIDTH)))
        budget, needed = (
            memory_budget(current_device()),
            _LEAD + len(given.voltage) + widest + 1,  # a program may look one point ahead
        )
        sent = power_of_two(2 * needed - 1, 2 * needed)
        self._size = max(budget.block, sent)

        def staged(values: NDArray | None) -> Any:
            if values is None:
                return None
            array = host_array(sent if budget.accelerator else self._size)
            array[_LEAD : _LEAD + len(values)] = values
            return array

        weight = None if given.weight is None else np.sqrt(given.weight)
        interval = None if given.time is None else intervals(given)
        self._on_host = FlatPoints(*map(staged, (given.voltage, given.current, weight, interval)))
        self._on_device: FlatPoints | None = None
        self.survey = self._surveyed()

    @property
    def on_device(self) -> FlatPoints:
        if self._on_device is None:
            self._on_device = upload(self._on_host, self._size)
        return self._on_device

    @property
    def total_weights(self) -> NDArray:
        return self.counts if self.given.weight is None else self.given.total(self.given.weight)

    def curves(self, rows: NDArray) -> RaggedPoints:
        if self.given.weight is not None or self.given.time is not None:
            return self.given.curves(rows)
        places, (voltage, current, _, _) = (
            spans(self.starts[rows], self.counts[rows]),
            self._on_host,
        )
        return RaggedPoints(voltage[places], current[places], None, self.counts[rows])  # type: ignore[arg-type]

    def replace(self, rows: NDArray, points: RaggedPoints) -> None:
        """Give these curves other points, and no more than they had."""
        places, host = spans(self.starts[rows], points.counts), self._on_host
        self._on_device = None  # which on a CPU shares its memory with the host's arrays
        set_rows((host.voltage, host.current), places, (points.voltage, points.current))
        set_rows((self.counts, self.survey), rows, (points.counts, survey(points)))

    def _surveyed(self) -> Survey:
        """A small job's survey takes NumPy less time than its program would take to load."""
        device = current_device()
        if memory_budget(device).quick or not len(self.counts):
            return survey(self.given)
        found: Any = None

        def survey_some(queue: NDArray, shape: BatchShape) -> int:
            nonlocal found
            batch = shape._replace(width=min(shape.width, USUAL_WIDTH), may_loop=True)
            rows = queue[: batch.rows]
            sent, row_mask = batch.filled(rows), np.arange(batch.rows) < len(rows)
            places = *upload([self.starts[sent], self.counts[sent]], batch.rows), row_mask
            some = survey_rows(self.on_device, *places, width=shape.width, tile=shape.tile)
            found = found or zeros_like_rows(some, len(self.counts))
            set_rows(found, rows, download(some, len(sent)))
            return len(rows)

        everyone = np.arange(len(self.counts))
        for width, queue in queues(self.counts, everyone, WIDTHS[WIDTHS >= USUAL_WIDTH]):
            while len(queue):
                queue = queue[within_memory(partial(survey_some, queue), width, False) :]
        return found if gives_results(device) else survey(self.given)


def stage_selected(
    points: RaggedPoints, voltage_range: VoltageRange | None, weights: Any
) -> tuple[StagedPoints, NDArray]:
    """What `select` gives. Without options, it looks only at the curves that are irregular."""
    if voltage_range or weights is not None or points.time is not None:
        selected, clipped = select(points, voltage_range, weights)
        return StagedPoints(selected), clipped
    staged, clipped = StagedPoints(points), np.zeros(len(points.counts), bool)
    if (rows := np.flatnonzero(staged.survey.irregular)).size:
        selected, clipped[rows] = select(points.curves(rows), None, None)
        staged.replace(rows, selected)
    return staged, clipped
