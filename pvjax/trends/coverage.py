"""Words for what is missing from a device's record, and for what may not belong in it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.prepare.selection import Selection, in_words
from pvjax.io.text import option, quoted
from pvjax.trends.series import AT_AN_EVENT, TOO_FEW
from pvjax.trends.steps import LASTING_DAYS

_LONG, _AT_THE_END = pd.Timedelta(days=2 * LASTING_DAYS), pd.Timedelta(days=7)
_DAY = pd.Timedelta(days=1)
_FEWEST_IN_A_FILE, _UNLIKE = 10, 0.01  # empirical; the second is of Isc, Voc or the fill factor


def stopped(selection: Selection, rows: NDArray, end: pd.Timestamp) -> list[str]:
    """Whether the usable rows end before the others, or before the fleet's `end`."""
    times, usable = selection.table["timestamp"].iloc[rows], _usable(selection, rows)
    last = times[usable].max()
    if times.max() - last > _AT_THE_END:
        later = selection.tally(rows[(times > last).to_numpy()])
        return [
            f"stops on {last:%Y-%m-%d}, since none of its later {selection.noun} can be used for "
            f"the circuit, up to {times.max():%Y-%m-%d}: {in_words(later)}."
        ]
    if end - last > _LONG:
        return [f"stops on {last:%Y-%m-%d}, while other devices go on to {end:%Y-%m-%d}."]
    return []


def interrupted(selection: Selection, rows: NDArray) -> list[str]:
    """The longest time before the last usable row in which there are rows, and none is usable."""
    times = selection.table["timestamp"].iloc[rows]
    edges = pd.concat([times.nsmallest(1), times[_usable(selection, rows)].sort_values()])
    if len(edges) < 2:
        return []
    longest = int(np.argmax(edges.diff().iloc[1:]))
    first, last = edges.iloc[longest : longest + 2]
    within = ((times > first) & (times < last)).to_numpy()
    days = times[times.between(first + _DAY, last - _DAY)]  # not the dusk of a day that is used
    if days.empty or days.max() - days.min() < _LONG:
        return []
    return [
        f"has no circuit from {first:%Y-%m-%d} to {last:%Y-%m-%d}: "
        f"{in_words(selection.tally(rows[within]))}."
    ]


def mixed(sources: pd.Series, times: pd.Series, corrected: pd.DataFrame) -> list[str]:
    """Whether two files cover the same time with other curves, or with unlike ones."""
    sizes = sources.value_counts()
    large = sources.isin(sizes.index[sizes >= _FEWEST_IN_A_FILE])
    spans = (
        times[large].groupby(sources[large], observed=True).agg(["min", "max"]).sort_values("min")
    )
    for k in np.flatnonzero(spans["min"] < spans["max"].cummax().shift()):
        names = spans["max"].iloc[:k].idxmax(), spans.index[k]
        shared = times.between(spans["min"].iloc[k], spans["max"][list(names)].min())
        one, other = (shared & (sources == name) for name in names)
        if min(one.sum(), other.sum()) < _FEWEST_IN_A_FILE:
            continue
        apart = (corrected[one].median() - corrected[other].median())[
            ["current", "voltage", "fill"]
        ]
        if apart.abs().max() > _UNLIKE or times[one].isin(times[other]).mean() > 0.5:
            return [
                f"may mix devices: {quoted(names[0])} and {quoted(names[1])} cover the same time "
                f"with different curves. Name them in a column `device_id`, or with "
                f"{option('device_from')}."
            ]
    return []


def _usable(selection: Selection, rows: NDArray) -> NDArray:
    """Rows that only lack company in their period say nothing against the device."""
    return np.isin(selection.reasons[rows], ["", TOO_FEW, AT_AN_EVENT])
