"""A block: the curves that one thread fits."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.fitting.prepare.batches import USUAL_WIDTH
from pvjax.fitting.prepare.bounds import ns_vth_of
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.staging import StagedPoints


class Remarks(NamedTuple):
    """What was found before the fit, as a text for each curve. A fault makes its row invalid."""

    fault: NDArray
    flags: NDArray
    message: NDArray

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Remarks":
        by_name = dict(zip(table.columns.tolist(), table.to_numpy(object).T, strict=True))
        return cls(*(by_name[name] for name in cls._fields))

    def rows(self, rows: NDArray | slice) -> "Remarks":
        return Remarks(*(texts[rows] for texts in self))


@dataclass(frozen=True)
class CurveBlock:
    """Curves with their selected points, and what is known of each."""

    points: StagedPoints
    clipped: NDArray  # whether points at an instrument's limit were left out
    table: pd.DataFrame  # as `Curves` has it
    remarks: Remarks
    start: NDArray  # the user's physical parameters, or NaN
    run: NDArray  # tells repeats of a curve apart, in a comparison

    @cached_property
    def ns_vth(self) -> NDArray:
        return ns_vth_of(self.table)

    def rows(self, rows: NDArray) -> "CurveBlock":
        table, remarks = self.table.iloc[rows].reset_index(drop=True), self.remarks.rows(rows)
        points, clipped = StagedPoints(self.points.curves(rows)), self.clipped[rows]
        return CurveBlock(points, clipped, table, remarks, self.start[rows], self.run[rows])


def placeholder_block(parameters: int) -> CurveBlock:
    """One made-up curve, whose fit calls the programs that the usual curves need."""
    voltage, first = np.linspace(0, 1, USUAL_WIDTH), np.zeros(1, int)
    points = RaggedPoints(voltage, 1 - voltage**20, None, np.array([len(voltage)]))
    staged = StagedPoints(points)
    staged.replace(first, points)  # since a program that is only begun gives a survey of zeros
    table = pd.DataFrame({"temperature": [25], "cells_in_series": [1]})
    remarks, start = Remarks(*np.full((3, 1), "", object)), np.full((1, parameters), np.nan)
    return CurveBlock(staged, np.zeros(1, bool), table, remarks, start, first)
