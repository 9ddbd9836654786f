"""Tell from their rows which curves are the same, whatever their files and ids are called.

A table of fits keeps no points, but a fit's errors and key points depend on all of them. Two rows
are of one curve if those agree, and if their devices and times do not differ. So every table that
pvjax has written serves, in either format.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.io.stacking import unnumbered
from pvjax.schema.flags import Flag

_NUMBERS = ["rmse", "mae", "max_error", "i_sc", "v_oc", "loss_search"]
_LABELS = ["device_id", "timestamp", "timestamp_text", "irradiance", "temperature"]
_COLUMNS = ["source", "n_points", "status", "flags", *_NUMBERS, *_LABELS]

# One curve's fits differ by rounding between a small job and a large one. These tolerances are
# empirical, and `tests/streaming/test_recognition.py` holds them from both sides.
_OF_ERROR, _OF_CURRENT = 1e-4, 1e-9
# The polish of a curve that determines no circuit ends where rounding sends it. Its initial guess
# is the same nonetheless, and its errors are nearly so.
_OF_GUESS, _OF_WANDERING_ERROR = 1e-13, 0.1
_SHOWN_DIGITS = range(11, 2, -1)  # that a spreadsheet may save of a number


class RowMarks(NamedTuple):
    """What tells rows apart, with one entry a row. Texts are hashed, and 0 is a missing one."""

    source: NDArray
    name: NDArray  # the source without its number
    last: NDArray  # of its source, or of its part of the table
    points: NDArray
    valid: NDArray
    vague: NDArray  # its points may determine no circuit
    numbers: NDArray
    labels: NDArray

    @staticmethod
    def of(table: pd.DataFrame) -> "RowMarks":
        table = table.reindex(columns=_COLUMNS)
        codes, sources = pd.factorize(table["source"].astype("string").fillna(""))
        numbers = table[_NUMBERS].to_numpy(float, na_value=np.nan)
        times = pd.to_datetime(table["timestamp"], utc=True).dt.as_unit("us")
        texts = (table[name].astype("string") for name in ("device_id", "timestamp_text"))
        device, text = map(_hashes, texts)
        conditions = (_hashes(table[name].astype("float32")) for name in _LABELS[3:])
        unresolved = table["flags"].astype("string").str.contains(Flag.unresolved.name)
        vague = unresolved | (table["status"] != "ok")
        return RowMarks(
            _hashes(pd.Series(sources))[codes],
            _hashes(pd.Series(map(unnumbered, sources), dtype="string"))[codes],
            np.diff(codes, append=-1) != 0,
            table["n_points"].to_numpy("int32", na_value=0),
            (table["status"] != "invalid").to_numpy(bool, na_value=False) & (numbers[:, 0] >= 0),
            vague.to_numpy(bool, na_value=False),
            np.nan_to_num(numbers, posinf=0, neginf=0),
            np.column_stack([device, _hashes(times), text, *conditions]),
        )

    @staticmethod
    def joined(parts: Iterable["RowMarks"]) -> "RowMarks":
        return RowMarks(*map(np.concatenate, zip(*parts, strict=True)))


class Sieve:
    """Picks the rows of a table that may bear on some later rows, so that few stay in memory."""

    def __init__(self, later: RowMarks) -> None:
        self._keys = np.sort(later.numbers[:, 3] + later.numbers[:, 0])
        self._guesses, self._times = np.sort(later.numbers[:, 5]), np.unique(later.labels[:, 1])

    def pick(self, rows: RowMarks, rounded: bool) -> RowMarks:
        def near(values: NDArray, own: NDArray, reach: NDArray | int) -> NDArray:
            return values.searchsorted(own - reach) < values.searchsorted(own + reach, "right")

        (rmse, _, _, i_sc, _, guess), times = rows.numbers.T, rows.labels[:, 1]
        slack = _slack(rows, len(rmse) if rounded else 0)
        # Twice the reach of `_equal_points`, since a later row's own may be a little longer.
        kept = ~rows.valid | near(self._keys, i_sc + rmse, 2 * (slack[:, 0] + slack[:, 3]))
        kept |= near(self._guesses, guess, 2 * _OF_GUESS * guess)
        kept |= (times != 0) & near(self._times, times, 0)
        return RowMarks(*(column[kept] for column in rows))


class Recognised(NamedTuple):
    """For each row after the table's own."""

    new: NDArray  # neither the table nor an earlier file has its curve
    namesake: NDArray  # it is new, but seems to be another version of an earlier row


def recognise(rows: RowMarks, earlier: int, rounded: bool) -> Recognised:
    """Compare the rows of some files with the `earlier` rows of a table, which come first.

    A curve is kept as often as any one file has it. If `rounded`, the table may have lost digits.
    """
    files = np.zeros(len(rows.source), np.int32)
    files[earlier:] = 1 + pd.factorize(rows.source[earlier:])[0]
    content = _equal_points(rows, earlier if rounded else 0)
    device, time, text, *conditions = (_filled(own, content, rows.valid) for own in rows.labels.T)
    timed = (time != 0) | (text != 0)
    curves = _classes(content, device, time, text, *(np.where(timed, 0, c) for c in conditions))
    new = _surplus(curves, files)
    if not rows.valid[earlier:].all():
        new = _with_invalid_rows(new, rows, curves, files, timed)
    namesake = new & _namesakes(rows, curves, files)
    return Recognised(new[earlier:], namesake[earlier:])


def with_other_conditions(rows: RowMarks, earlier: int) -> NDArray:
    """The later rows whose device and time the `earlier` rows have, but under other conditions."""
    moments, whole = _classes(*rows.labels[:, :2].T), _classes(*rows.labels.T)
    seen, same = (np.isin(each[earlier:], each[:earlier]) for each in (moments, whole))
    return seen & ~same & (rows.labels[earlier:, 1] != 0)


def why_unrecognisable(table: pd.DataFrame, rounded: bool) -> str:
    """Why these rows of a table that a person has edited no longer tell their curves."""
    if missing := [name for name in ("n_points", "status", *_NUMBERS[:5]) if name not in table]:
        return f"it lacks the column {missing[0]}"
    rmse = table["rmse"].dropna().to_numpy(float)
    if rounded and len(rmse):
        unit = 10 ** (np.floor(np.log10(abs(rmse).clip(1e-200))) + 2 - min(_SHOWN_DIGITS))
        if (abs(rmse - np.round(rmse / unit) * unit) <= 1e-15 * rmse).mean() > 0.5:
            return f"its rmse has fewer than {min(_SHOWN_DIGITS)} digits"
    return ""


def _hashes(column: pd.Series) -> NDArray:
    return np.where(column.isna(), 0, pd.util.hash_pandas_object(column, index=False) | 1)


def _classes(*columns: NDArray) -> NDArray:
    """A number that rows share if they are equal in all columns."""
    classes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, values = pd.factorize(column)
        classes = pd.factorize(classes * len(values) + codes)[0]
    return classes


def _equal_points(rows: RowMarks, rounded: int) -> NDArray:
    """A number that rows share if their points are equal. Invalid rows show only how many."""
    from scipy.sparse import coo_array, csgraph

    rmse, _, _, i_sc, _, guess = rows.numbers.T
    slack, ohms = _slack(rows, rounded), _ohms(rows)
    pairs = _close_pairs(rows, i_sc + rmse, slack[:, 0] + slack[:, 3], slack)
    # The largest error and Isc are each at one point, which wanders more than a mean does.
    slack[:, :2], slack[:, 2:4] = _OF_WANDERING_ERROR * rmse[:, None], rmse[:, None]
    slack[:, 4], slack[:, 5] = rmse * ohms, _OF_GUESS * guess
    pairs += _close_pairs(rows, guess, np.where(rows.vague & (guess > 0), slack[:, 5], -1), slack)

    first, second = np.hstack([np.empty((2, 0), int), *pairs])
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(len(rmse),) * 2)
    linked = csgraph.connected_components(links, directed=False)[1]
    return np.where(rows.valid, linked, -1 - rows.points)


def _slack(rows: RowMarks, rounded: int) -> NDArray:
    """How far each number may be from that of the same curve. The first rows may be `rounded`."""
    amperes = _OF_ERROR * rows.numbers[:, 0] + _OF_CURRENT * abs(rows.numbers[:, 3])
    slack = np.empty(rows.numbers.shape, np.float32)
    slack[:, :4], slack[:, 4], slack[:, 5] = amperes[:, None], amperes * _ohms(rows), np.inf
    if rounded:
        for numbers, own in zip(rows.numbers[:rounded].T, slack[:rounded].T, strict=True):
            own += _rounding(numbers)
    return slack


def _ohms(rows: RowMarks) -> NDArray:
    """What turns a tolerance of the current into one of the voltage."""
    rmse, _, _, i_sc, v_oc, _ = rows.numbers.T
    return abs(v_oc) / np.maximum(abs(i_sc), rmse).clip(np.finfo("float32").tiny)


def _rounding(numbers: NDArray) -> NDArray:
    """Half a unit of the last digit, for each number that has few."""
    size, rounding = abs(numbers), np.zeros(len(numbers))
    leading = 10 ** np.floor(np.log10(size.clip(1e-200)))
    for digits in _SHOWN_DIGITS:
        unit = leading / 10 ** (digits - 1)
        short = (size > 0) & (abs(size - np.round(size / unit) * unit) < 1e-15 * size)
        rounding[short] = unit[short] / 2
    return rounding


def _close_pairs(rows: RowMarks, key: NDArray, reach: NDArray, slack: NDArray) -> list[NDArray]:
    """Each valid row with its nearest on either side whose numbers are within its `slack`.

    Only rows whose `key` is within its `reach` are tried, which for most rows is none.
    """
    order = np.lexsort((key, rows.points))
    order, pairs = order[rows.valid[order]], []
    for direction in (-1, 1):
        places, step = np.arange(len(order)), direction
        while len(places := places[(places + step >= 0) & (places + step < len(order))]):
            own, other = order[places], order[places + step]
            near = abs(key[own] - key[other]) <= reach[own]
            near &= rows.points[own] == rows.points[other]
            close = np.flatnonzero(near)
            for numbers, allowed in zip(rows.numbers.T, slack.T, strict=True):
                first, second = own[close], other[close]
                close = close[abs(numbers[first] - numbers[second]) <= allowed[first]]
            pairs.append(np.stack([own[close], other[close]]))
            near[close] = False
            places, step = places[near], step + direction
    return pairs


def _filled(label: NDArray, content: NDArray, valid: NDArray) -> NDArray:
    """A label that a row lacks is that of the rows with its points, if they have only one.

    So a curve is known again in an export that has gained a column, or whose dates are now clear.
    """
    known, lacking = valid & (label != 0), valid & (label == 0)
    if not (known.any() and lacking.any()):
        return label
    least, most = np.full(len(label), np.iinfo(label.dtype).max), np.zeros_like(label)
    np.minimum.at(least, content[known], label[known])
    np.maximum.at(most, content[known], label[known])
    label = label.copy()
    label[lacking] = np.where(least == most, most, 0)[content[lacking]]
    return label


def _surplus(classes: NDArray, files: NDArray) -> NDArray:
    """The rows by which a file has more of a class than any earlier file has."""
    order = np.argsort(classes, kind="stable")  # the rows are in the order of their files
    ordered = classes[order]
    starts = np.flatnonzero(np.diff(ordered, prepend=-1) | np.diff(files[order], prepend=-1))
    sizes, of_class = pd.Series(np.diff(starts, append=len(order))), ordered[starts]
    before = sizes.groupby(of_class).cummax().groupby(of_class).shift(fill_value=0)
    surplus = np.empty(len(order), bool)
    surplus[order] = np.arange(len(order)) >= np.repeat(starts + before.to_numpy(), sizes)
    return surplus


def _with_invalid_rows(
    new: NDArray, rows: RowMarks, curves: NDArray, files: NDArray, timed: NDArray
) -> NDArray:
    """An invalid row says little of its points, so the curves around it in its file speak for it.

    It is new if it lies among new curves. Without a time or any such curve, as for a file that
    cannot be read, it is known only under the same name.
    """
    neighbours = pd.Series(new, dtype="float32").where(rows.valid).groupby(files)
    before, after = neighbours.ffill(), neighbours.bfill()
    nearest = before.fillna(after)
    among_new = np.where(timed, (before == 1) & (after == 1), nearest == 1)
    by_name = _surplus(_classes(curves, rows.name), files)
    invalid_is_new = np.where(nearest.isna() & ~timed, by_name, new | among_new)
    return np.where(rows.valid, new, invalid_is_new)


def _namesakes(rows: RowMarks, curves: NDArray, files: NDArray) -> NDArray:
    """The rows with the device and time of one earlier row, which no later file has as it is.

    That row must be from a file of the same name, or have fewer points and be the last of its own.
    """
    moments = _classes(rows.labels[:, 0], rows.labels[:, 1])
    lone = (rows.labels[:, 1] != 0) & (np.bincount(curves)[curves] == 1)
    pairs = np.flatnonzero(lone & (np.bincount(moments, lone)[moments] == 2))
    first, second = pairs[np.argsort(moments[pairs], kind="stable")].reshape(-1, 2).T
    cut_short = rows.last[first] & (rows.points[first] < rows.points[second])
    alike = (rows.name[first] == rows.name[second]) | cut_short
    namesakes = np.zeros(len(files), bool)
    namesakes[second[alike & (files[first] != files[second])]] = True
    return namesakes
