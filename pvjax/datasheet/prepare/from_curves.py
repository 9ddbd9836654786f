"""Measured curves as datasheets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.curves import Curves
from pvjax.datasheet.prepare.inputs import GIVEN, SPELLING, STANDARD, Datasheets, read_datasheets
from pvjax.datasheet.prepare.key_point_estimates import ESTIMATES, estimate_key_points
from pvjax.datasheet.solve.methods import Method
from pvjax.errors import InputError
from pvjax.fitting.prepare.selection import select, weighted_points
from pvjax.schema.diagnostics import Diagnostics
from pvjax.schema.flags import Flag


@dataclass(frozen=True)
class Measured:
    """Curves with their estimates, which several methods can share."""

    curves: Curves
    estimates: pd.DataFrame
    clipped: NDArray

    def datasheets(
        self, method: Method, units: Mapping[str, str] | None, given: Mapping[str, Any]
    ) -> tuple[Datasheets, Diagnostics]:
        for name in given.keys() & {*SPELLING}:
            raise InputError(f"{name} belongs to the reading of curves: give it to pvjax.read.")
        own = self.curves.table
        stated = own[[name for name in GIVEN if name in own and name not in ESTIMATES]]
        table = pd.concat([self.estimates[list(ESTIMATES)], stated], axis=1)
        sheets = read_datasheets(table, method, units, given, {})

        # A coefficient in A/K is stated for one sun, whereas a share holds in any light.
        x, shared = sheets.values, sheets.records.shares.get("alpha_sc", np.False_)
        suns = x["irradiance"] / STANDARD["irradiance"]
        x["alpha_sc"] *= np.where((suns > 0) & ~shared, suns, 1)

        remarks, read = Diagnostics(len(table)), self.curves._remarks
        remarks.flags.extend(read["flags"].to_numpy(object))
        remarks.messages.extend(read["message"].to_numpy(object))
        for faults in (read["fault"].to_numpy(object), self.estimates["fault"].to_numpy(object)):
            remarks.refuse(faults != "", "{}", faults)
        remarks.flag(self.clipped & remarks.valid, Flag.clipped)
        for flag in ("starts_late", "stops_early"):
            remarks.flag(self.estimates[flag].to_numpy() & remarks.valid, Flag[flag])
        return sheets, remarks


def measure(curves: Curves | Measured) -> Measured:
    if isinstance(curves, Measured):
        return curves
    with np.errstate(all="ignore"):  # the points that `fit` uses, so that the RMSEs compare
        points, clipped = select(weighted_points(curves, None)[0], None, None)
    offsets = np.append(0, np.cumsum(points.counts))
    kept = replace(curves, voltage=points.voltage, current=points.current, offsets=offsets)
    return Measured(kept, estimate_key_points(kept), clipped)
