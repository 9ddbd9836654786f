"""Find the sudden and lasting changes in a few signals that have one value a day.

The largest difference between the medians before and after a day is a candidate. It is a step if a
robust fit of a line with a step to the days around it finds one that is large, far above the noise,
and held for weeks on both sides. The days before and after a step are then searched on their own.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pvjax.constants import MAD_TO_SIGMA

# These are empirical. `tests/trends/test_events.py` holds what they find and what they pass over.
LASTING_DAYS = 21
_FEWEST_DAYS = 4  # with data, on each side, where few days have any
_LEAST_REACH = 16  # days with data on each side that a step is judged by, if there are as many
_SIGMAS = 4.7
_ROUNDS, _MOST_CANDIDATES = 6, 12


class Step(NamedTuple):
    place: int  # of the first day after it
    signal: int  # which shows it best
    window: slice  # the days that it was judged by


def lasting_count(days: NDArray) -> int:
    """How many of these days with data a change must hold for."""
    usual = np.median(np.searchsorted(days, days + LASTING_DAYS) - np.arange(len(days)))
    return max(int(0.85 * usual), _FEWEST_DAYS)


def find_steps(days: NDArray, signals: NDArray, least: NDArray) -> list[Step]:
    """The steps in order of time. `least` is the smallest that counts, for each signal."""
    count = lasting_count(days)
    if len(days) < 2 * count:
        return []
    noise = np.maximum(_scatter(np.diff(signals, axis=0)) / np.sqrt(2), least / 1e3)  # of a day
    steps, parts, reach = [], [(0, len(days))], max(2 * count, _LEAST_REACH)
    least = np.maximum(least, _SIGMAS * _usual_step(signals, reach, count, noise))
    while parts:
        first, last = parts.pop()
        if last - first < 2 * count:
            continue
        scores = np.abs(_jumps(signals[first:last], count)) / least
        for _ in range(_MOST_CANDIDATES):
            near, k = map(int, np.unravel_index(scores.argmax(), scores.shape))
            if scores[near, k] < 0.5:
                break
            scores[max(near - count // 2, 0) : near + count // 2 + 1, k] = 0
            place = _best_place(signals[:, k], first + count + near, first, last, count)
            window = slice(max(place - reach, first), min(place + reach, last))
            own = days[window], signals[window, k], place - window.start
            size, error, held = fit_step(*own, noise[k])
            if held >= count and abs(size) > max(least[k], _SIGMAS * error):
                steps.append(Step(place, k, window))
                parts += [(first, place), (place, last)]
                break
    return sorted(steps)


def best_split(values: NDArray, before: float, after: float) -> int:
    """The place that leaves the earlier values nearest to one level, and the rest to the other."""
    gain = np.abs(values - after) - np.abs(values - before)
    return int(np.concatenate([[0], gain.cumsum()]).argmax())


def fit_step(days: NDArray, values: NDArray, place: int, noise: float) -> tuple[float, float, int]:
    """The step in a line, its standard error, and for how many days the shorter side holds it."""
    after = np.arange(len(days)) >= place
    design = np.column_stack([after, np.ones(len(days)), days - days[place]])
    rest = values - np.where(after, np.median(values[after]), np.median(values[~after]))
    for _ in range(_ROUNDS):
        scatter = max(MAD_TO_SIGMA * np.median(np.abs(rest)), noise)
        weighted = design.T / (scatter * (1 + (rest / scatter / 4) ** 2)) ** 2
        covariance = np.linalg.inv(weighted @ design)
        effects = covariance @ weighted @ values
        rest = values - design @ effects
    held = np.where(after, rest, -rest) * np.sign(effects[0]) > -abs(effects[0]) / 2
    return effects[0], np.sqrt(covariance[0, 0]), min(held[after].sum(), held[~after].sum())


def _scatter(values: NDArray) -> NDArray:
    return MAD_TO_SIGMA * np.median(np.abs(values - np.median(values, axis=0)), axis=0)


def _usual_step(signals: NDArray, reach: int, count: int, noise: NDArray) -> NDArray:
    """The scatter of the steps that a line would get on all days, which shows noise that lasts."""
    days = np.arange(min(2 * reach, len(signals)))
    kernel = np.linalg.pinv(np.column_stack([days >= len(days) // 2, days**0, days]))[0]
    found = _scatter(sliding_window_view(signals, len(days), axis=0) @ kernel)
    # Steps inflate it too, so it is at most that of noise which stays the same for half of `count`.
    return np.minimum(found, np.sqrt(count / 2) * noise * np.linalg.norm(kernel))


def _jumps(signals: NDArray, count: int) -> NDArray:
    """The median after less that before, for each place with `count` days on both sides."""
    table, inner = pd.DataFrame(signals), slice(count, len(signals) - count + 1)
    before = table.rolling(2 * count, min_periods=1).median().shift(1)
    after = table[::-1].rolling(2 * count, min_periods=1).median()[::-1]
    return (after - before).to_numpy()[inner]


def _best_place(values: NDArray, near: int, first: int, last: int, count: int) -> int:
    low, high = max(near - 2 * count, first), min(near + 2 * count, last)
    levels = np.median(values[low:near]), np.median(values[near:high])
    return int(np.clip(low + best_split(values[low:high], *levels), first + 1, last - 1))
