"""The range of an axis that a few wild fits do not ruin."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# All empirical. `assets/panels.js` of the report applies the same rule as its filters change.
FEWEST_TO_CUT = 40  # among fewer values, none is taken for an outlier
_TAIL = 0.02  # the share of the values at each end that has no say in the range
_DECADES_FOR_LOG = 1.3


class AxisRange(NamedTuple):
    """The limits of an axis, and whether it is logarithmic."""

    low: float
    high: float
    log: bool

    def holds(self, values: NDArray) -> NDArray:
        return (values >= self.low) & (values <= self.high)

    def edges(self, cells: int) -> NDArray:
        return (np.geomspace if self.log else np.linspace)(self.low, self.high, cells + 1)


def range_of(values: NDArray, may_be_log: bool = False, cut: bool = True) -> AxisRange:
    """Room for the values, less those that lie far out among many if `cut`.

    The range reaches past the bulk of the values by at most half of the bulk's width.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return AxisRange(0, 1, False)
    tails = (_TAIL, 1 - _TAIL) if cut and len(values) >= FEWEST_TO_CUT else (0.0, 1.0)
    positive = values[values > 0]
    log = may_be_log and len(positive) > 0.9 * len(values)
    log = bool(log and np.ptp(np.quantile(np.log10(positive), tails)) > _DECADES_FOR_LOG)
    values = np.log(positive) if log else values
    low, high = np.quantile(values, tails)
    spare = (high - low) / 2 or np.inf
    low, high = max(low - spare, values.min()), min(high + spare, values.max())
    margin = 0.05 * (high - low if high - low > 1e-9 * abs(high) else abs(high) or 1)
    ends = np.array([low - margin, high + margin])
    low, high = np.exp(ends.clip(-700, 700)) if log else ends  # exp(710) overflows
    return AxisRange(low, high, log)
