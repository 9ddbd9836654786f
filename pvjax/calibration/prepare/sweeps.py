"""What is taken from a curve's points before it is fitted."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.prepare.measurements import Measurements
from pvjax.constants import OVERFLOW_MARKER
from pvjax.fitting.prepare.points import RaggedPoints, spans

_OPENING = 0.05  # of the highest voltage: a stretch that is flat, and has a few points to average
_CURVES_AT_ONCE = 4096  # which bounds the memory


def short_circuit(given: Measurements, rows: NDArray) -> NDArray:
    """Isc of these rows [A], with no circuit: the mean current where forward bias begins."""
    if (curves := given.curves) is None:
        stated = pd.to_numeric(given.table["i_sc"].iloc[rows], errors="coerce")
        return np.where(given.damaged[rows], np.nan, stated.to_numpy(float, na_value=np.nan))
    parts = []
    for some in np.array_split(rows, len(rows) // _CURVES_AT_ONCE + 1):
        counts = curves.offsets[some + 1] - curves.offsets[some]
        places = spans(curves.offsets[some], counts)
        voltage, current = curves.voltage[places], curves.current[places]
        points = RaggedPoints(voltage, current, None, counts)
        forward = (voltage >= 0) & (np.maximum(voltage, np.abs(current)) < OVERFLOW_MARKER)
        with np.errstate(invalid="ignore"):
            end = points.least(voltage, forward) + _OPENING * points.most(voltage, forward)
            opening = forward & (voltage <= points.spread(end))
            parts.append(points.total(np.where(opening, current, 0)) / points.total(opening))
    return np.where(given.damaged[rows], np.nan, np.concatenate(parts))
