"""Measured curves as datasheets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.curves import Curves
from pvjax.datasheet.prepare import inputs
from pvjax.datasheet.prepare.key_point_estimates import ESTIMATES, estimate_key_points
from pvjax.datasheet.solve.methods import Method
from pvjax.errors import InputError
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.selection import select, weighted_points
from pvjax.schema.diagnostics import Diagnostics
from pvjax.schema.flags import Flag


@dataclass(frozen=True)
class EstimatedCurves:
    """Curves with their estimated key points, which several methods can share."""

    curves: Curves  # with only the points that `fit` would use, so that the RMSEs compare
    points: RaggedPoints  # the same points
    estimates: pd.DataFrame
    clipped: NDArray  # which curves lost points at the instrument's limit

    def datasheets(
        self, method: Method, units: Mapping[str, str] | None, given: Mapping[str, Any]
    ) -> tuple[inputs.Datasheets, Diagnostics]:
        if misplaced := given.keys() & inputs.FILE_OPTIONS:
            name = min(misplaced)
            raise InputError(f"{name} belongs to the reading of curves: give it to pvjax.read.")
        own = self.curves.table
        stated = own[[name for name in inputs.GIVEN if name in own and name not in ESTIMATES]]
        table = pd.concat([self.estimates[list(ESTIMATES)], stated], axis=1)
        sheets = inputs.read_datasheets(table, method, units, given, {})

        # A coefficient in A/K is stated for one sun, whereas a share holds in any light.
        x, shared = sheets.values, sheets.records.shares.get("alpha_sc", np.False_)
        suns = x["irradiance"] / inputs.STANDARD_CONDITIONS["irradiance"]
        x["alpha_sc"] *= np.where((suns > 0) & ~shared, suns, 1)

        diagnostics, read = Diagnostics(len(table)), self.curves._remarks
        diagnostics.flags.extend(read["flags"].to_numpy(object))
        diagnostics.messages.extend(read["message"].to_numpy(object))
        for faults in (read["fault"].to_numpy(object), self.estimates["fault"].to_numpy(object)):
            diagnostics.refuse(faults != "", "{}", faults)
        diagnostics.flag(self.clipped & diagnostics.valid, Flag.clipped)
        for flag in (Flag.starts_late, Flag.stops_early):
            diagnostics.flag(self.estimates[flag.name].to_numpy() & diagnostics.valid, flag)
        return sheets, diagnostics


def estimate_curves(curves: Curves) -> EstimatedCurves:
    with np.errstate(all="ignore"):
        points, clipped = select(weighted_points(curves, None)[0], None, None)
    offsets = np.append(0, np.cumsum(points.counts))
    kept = replace(curves, voltage=points.voltage, current=points.current, offsets=offsets)
    return EstimatedCurves(kept, points, estimate_key_points(points), clipped)
