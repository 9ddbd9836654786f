"""The initial guesses for `Substrings`, and the changes that are then tried on the best of them.

All numbers here are in scaled units and are empirical. `benchmarks/substrings.py` measures how
well they do on measured and on simulated curves.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvjax.circuits.stepwise import CurveOutline, Round, Values

MOST_UNEQUAL = 3  # more substrings than this are of one length
# The lengths of three substrings in the modules that are made: equal, or one as long as the others.
_LAYOUTS = ((1 / 3,) * 3, (0.5, 0.25, 0.25), (0.25, 0.5, 0.25), (0.25, 0.25, 0.5))
_NNSVTH, _R_SERIES, _BYPASS = 0.042, 0.06, 0.035  # of silicon; the last is of a substring's Voc
# Kinds of breakdown: its voltage, and its sharpness.
_SOFT, _EARLY, _LATE, _NEVER = (-45.0, 5.0), (-8.0, 30.0), (-28.0, 30.0), (-60.0, 30.0)
_UNDER_ONE_CELL, _FEW_CELLS, _MOST_CELLS = 0.015, 0.07, 0.6  # as shares of a substring
_FAR_OFF, _RANDOM_ROUNDS, _DRAWS = 0.0035, 3, 16
_LIT = 0.98  # a plateau above this current is that of the full light


def places(count: int) -> list[str]:
    """What tells the substrings' columns apart."""
    return [f"_{k + 1}" for k in range(count)]


def lengths(p: Values, count: int, xp: Any = np) -> list[Any]:
    """Each substring's share of the cells. The last has those that the others leave."""
    if count > MOST_UNEQUAL:
        return [1 / count] * count
    given = [p[f"length{k}"] for k in places(count)[:-1]]
    whole = xp.where(sum(given) > 1, sum(given), 1)
    return [*(length / whole for length in given), 1 - sum(given) / whole]


class _OwnValues(NamedTuple):
    """The substrings' own parameters, with one row a substring and one column a curve."""

    photocurrent: NDArray
    weak_share: NDArray
    length: NDArray


@dataclass(frozen=True)
class SubstringTrials:
    """A `Stepwise`. A substring is in use if it has weak cells."""

    count: int

    @property
    def rounds(self) -> Sequence[Round]:
        others = [self._with_other_lengths, self._with_other_cells]
        revisions = [*others, self._with_more, self._with_less] * -(-self.count // 6)
        draws = (partial(self._at_random, seed=seed) for seed in range(_RANDOM_ROUNDS))
        return [self._from_outline, self._with_less, *revisions, *draws, self._with_less]

    @property
    def floors(self) -> Mapping[str, float]:
        return {f"weak_share{k}": _UNDER_ONE_CELL for k in places(self.count)}

    def plain(self, outline: CurveOutline) -> Values:
        p = {**outline.contained, **_breakdown(_NEVER), "bypass_voltage": 2 * _BYPASS / self.count}
        return self._with(p, p["photocurrent"], 0, self._layouts[0])

    def tidied(self, p: Values) -> Values:
        """The deepest substring comes first."""
        weak, share, length = self._parts(p)
        used = (share > 0) & (weak < p["photocurrent"])
        weak, share = np.where(used, weak, p["photocurrent"]), np.where(used, share, 0)
        # How the rest of the cells are divided makes no difference.
        spare = np.sum(length * ~used, axis=0) / np.maximum(np.sum(~used, axis=0), 1)
        length = np.where(used | (self._is_usual(length) & used.any(axis=0)), length, spare)
        order = np.argsort(weak, axis=0, kind="stable")
        return self._with(p, *(np.take_along_axis(x, order, 0) for x in (weak, share, length)))

    def idle(self, p: Values, least_voltage: NDArray) -> Mapping[str, NDArray]:
        """Lengths are held if they are those of a layout that is made."""
        _, share, length = self._parts(p)
        unused, usual = share == 0, self._is_usual(length)
        held = dict.fromkeys(_breakdown(_NEVER), unused.all(axis=0))
        held["bypass_voltage"] = unused.all(axis=0) & (least_voltage > -_BYPASS)
        for k, off in zip(places(self.count), unused, strict=True):
            held[f"photocurrent{k}"] = held[f"weak_share{k}"] = off
            held[f"length{k}"] = off | usual
        return held

    def _from_outline(self, _: Values, outline: CurveOutline) -> list[Values]:
        g_shunt = _g_shunt(outline, self.count)
        return [*self._bypassed(outline, g_shunt), *self._broken_down(outline, g_shunt)]

    def _bypassed(self, outline: CurveOutline, g_shunt: NDArray) -> Iterator[Values]:
        """Each substring has a plateau over its share of Voc, sloping if few cells are weak."""
        last = self._index == self.count - 1
        for k, length in enumerate(self._layouts):
            left = 1 - np.cumsum(length, axis=0)
            high, low = (_read(*outline[:2], (left + x * length).T).T for x in (0.25, 0.7))
            slope, lit = np.maximum(high - low, 1e-4) / 0.45, low > _LIT
            shares = np.where(lit | last, 0, (g_shunt / slope).clip(0.02, 0.9))
            levels = np.maximum(low - 0.25 * slope, 0.005)
            trial = self._with(self._silicon(1.0, g_shunt, _NEVER), levels, shares, length)
            yield _only(trial, ~lit[0])
            if k == 0:  # with cells that leak, in some substrings and then in all
                for light, unused in ((1.02, lit | last), (1.4, False)):
                    p, shares = self._silicon(light, 1e-3, _SOFT), np.where(unused, 0, _FEW_CELLS)
                    yield _only(self._with(p, 0.99 * low, shares, length), ~lit[0])

    def _broken_down(self, outline: CurveOutline, g_shunt: NDArray) -> Iterator[Values]:
        """The outline's plateaus, of whatever width, are shared out among a few substrings."""
        level, width = _plateaus(outline)
        below = np.cumsum(width * (level < _LIT), axis=1)
        total = below[:, -1]
        for affected in sorted({1, 2, self.count // 2, self.count - 1, self.count}):
            quantiles = (self._index + 0.4) / affected
            levels = _read(below, level, (total * quantiles.clip(max=0.99)).T).T
            for kind in (_EARLY, _LATE):
                share = np.clip(total / affected * self.count / -kind[0], 0.02, 1)
                shares, p = np.where(quantiles < 1, share, 0), self._silicon(1.0, g_shunt, kind)
                yield _only(self._with(p, levels, shares, self._layouts[0]), total > 0.01)

    def _at_random(self, p: Values, outline: CurveOutline, seed: int) -> list[Values]:
        """For curves that are still far off: some or all of the substrings drawn anew.

        The draws are the same for every curve, so a row does not depend on the others.
        """
        rng, best, trials = np.random.default_rng(seed), self._parts(p), []
        level, width = _plateaus(outline)
        below = np.cumsum(width * (level < _LIT) + 1e-3, axis=1)
        for k in range(_DRAWS):
            quantiles = (self._index + rng.uniform(size=self._index.shape)) / self.count
            weak = _read(below, level, (below[:, -1] * quantiles).T).T
            share = np.exp(rng.uniform(np.log(0.03), 0, self._index.shape))
            if k % 2:
                kept = (self._index != rng.integers(self.count)) & (best.weak_share > 0)
                weak = np.where(
                    kept, best.photocurrent, _read(below, level, below[:, -1:] * rng.uniform()).T
                )
                share = np.where(kept, best.weak_share, share)
            kind, light = (_EARLY, _LATE, _NEVER)[rng.integers(3)], rng.choice([1.0, 1.0, 1.3])
            cells, length = (
                self._silicon(light, _g_shunt(outline, self.count), kind),
                rng.choice(self._layouts),
            )
            trials.append(_only(self._with(cells, weak, share, length), outline.misfit > _FAR_OFF))
        return trials

    def _with_other_lengths(self, p: Values, _: CurveOutline) -> list[Values]:
        """Each layout. A wrong one has distorted the healthy cells, so they begin anew."""
        weak, share, length = self._parts(p)
        fresh = {**self._silicon(p["photocurrent"], 1 / p["resistance_shunt"], _NEVER)}
        fresh |= {name: p[name] for name in _breakdown(_NEVER)}
        return [
            _only(
                self._with(fresh, weak, np.fmin(share * length / other, 1), other),
                np.any((share > 0) & (np.abs(other - length) > 0.01), axis=0)
                | (k == 0) & (share[0] > 0),
            )
            for k, other in enumerate(self._layouts)
        ]

    def _with_other_cells(self, p: Values, _: CurveOutline) -> list[Values]:
        """Few or many cells that leak, and lengths that are free."""
        weak, share, length = self._parts(p)
        leaky = {**p, **_breakdown(_SOFT)}
        trials = [
            self._with(leaky, weak, x * (share > 0), length) for x in (_FEW_CELLS, _MOST_CELLS)
        ]
        if self.count <= MOST_UNEQUAL:
            trials.append(
                self._with(p, weak, share, length + 1e-3 * (self._index - self._index.mean()))
            )
        return [_only(trial, share[0] > 0) for trial in trials]

    def _with_more(self, p: Values, outline: CurveOutline) -> list[Values]:
        """Weak cells in one more substring, at the widest plateau that has none yet or near Isc."""
        weak, share, length = self._parts(p)
        level, width = _plateaus(outline)
        taken = np.where(share > 0, weak, 1)[:, :, None]
        width *= np.all((level < taken - 0.02) | (level > taken + 0.05), axis=0) & (level < _LIT)
        near = np.abs(level[:, :, None] - level[:, None, :]) < 0.02
        widths = np.sum(near * width[:, None, :], axis=2) * (width > 0)
        widest = np.take_along_axis(level, widths.argmax(axis=1)[:, None], 1)[:, 0]
        spare = share == 0
        first = spare & (np.cumsum(spare, axis=0) == 1)

        def added(p: Values, current: Any, cells: Any, rows: Any) -> Values:
            parts = np.where(first, current, weak), np.where(first, cells, share), length
            return _only(self._with(p, *parts), spare.any(axis=0) & rows)

        few = np.clip(widths.max(axis=1) / length / (1 - p["breakdown_voltage"]), 0.02, 0.2)
        brighter = _lit_at(p, np.where(spare.sum(axis=0) == 1, 1.3, 1.02) * p["photocurrent"])
        return [
            added(p, widest, few, widths.max(axis=1) > 0.01),
            added(brighter, 0.96, _FEW_CELLS, True),
        ]

    def _with_less(self, p: Values, _: CurveOutline) -> list[Values]:
        """Without the shallowest weak cells, without the fewest, and with the nearest layout."""
        weak, share, length = self._parts(p)
        used = share > 0
        shallowest = used.sum(axis=0) - 1
        fewest = np.argmin(np.where(used, share * length, np.inf), axis=0)
        dimmer = _lit_at(
            p, np.where(used[-1], np.minimum(p["photocurrent"], 1.005), p["photocurrent"])
        )
        nearest = np.argmin(np.sum(used * (self._layouts - length) ** 2, axis=1), axis=0)
        return [
            _only(self._with(dimmer, weak, share * (self._index != shallowest), length), used[1]),
            _only(
                self._with(p, weak, share * (self._index != fewest), length),
                used[1] & (fewest != shallowest),
            ),
            _only(
                self._with(p, weak, share, self._layouts[nearest, :, 0].T), ~self._is_usual(length)
            ),
        ]

    @property
    def _index(self) -> NDArray:
        return np.arange(self.count)[:, None]

    @property
    def _layouts(self) -> NDArray:
        """By layout, with a column of lengths for each. The first has equal ones."""
        equal = [[1 / self.count] * self.count]
        return np.array(_LAYOUTS if self.count == len(_LAYOUTS[0]) else equal)[:, :, None]

    def _is_usual(self, length: NDArray) -> NDArray:
        return np.any(np.all(np.abs(self._layouts - length) < 1e-12, axis=1), axis=0)

    def _silicon(self, light: Any, g_shunt: Any, breakdown: tuple[float, float]) -> Values:
        return {
            "photocurrent": light,
            "saturation_current": light * np.exp(-1 / _NNSVTH),
            "resistance_series": _R_SERIES,
            "resistance_shunt": 1 / g_shunt,
            "nNsVth": _NNSVTH,
            "bypass_voltage": _BYPASS / self.count,
            **_breakdown(breakdown),
        }

    def _parts(self, p: Values) -> _OwnValues:
        weak, share = ([p[name + k] for k in places(self.count)] for name in _OwnValues._fields[:2])
        length = [x + 0 * p["photocurrent"] for x in lengths(p, self.count)]
        return _OwnValues(np.array(weak), np.array(share), np.array(length))

    def _with(self, p: Values, *parts: Any) -> Values:
        """`p` with these `_OwnValues`."""
        named = zip(_OwnValues._fields, np.broadcast_arrays(*parts), strict=True)
        each = ((name, zip(places(self.count), rows, strict=True)) for name, rows in named)
        return {**p, **{name + k: row for name, rows in each for k, row in rows}}


def _breakdown(kind: tuple[float, float]) -> dict[str, Any]:
    return {"breakdown_voltage": kind[0], "breakdown_sharpness": kind[1]}


def _only(trial: Values, rows: NDArray) -> Values:
    return {**trial, "photocurrent": np.where(rows, trial["photocurrent"], np.nan)}


def _lit_at(p: Values, light: Any) -> Values:
    """With this photocurrent, and the same Voc."""
    saturation = p["saturation_current"] * light / p["photocurrent"]
    return {**p, "photocurrent": light, "saturation_current": saturation}


def _g_shunt(outline: CurveOutline, count: int) -> NDArray:
    """From the slope of the highest plateau."""
    first, later = _read(outline.voltage, outline.current, np.array([[0.02, 0.6 / count]])).T
    return np.clip((first - later) * count / 0.6, 0.003, 0.04)


def _plateaus(outline: CurveOutline) -> tuple[NDArray, NDArray]:
    """The current of each stretch of the outline, from the lowest; and its excess in voltage.

    That is the voltage that it spans, less what a healthy module could over the same currents.
    """
    voltage, current = outline.voltage[:, ::-1], np.maximum.accumulate(outline.current[:, ::-1], 1)
    level = (current[:, 1:] + current[:, :-1]) / 2
    usual = 2 * _R_SERIES + _NNSVTH / np.maximum(1 - level, 0.02)
    return level, np.maximum(-np.diff(voltage) - usual * np.diff(current), 0)


def _read(x: NDArray, y: NDArray, at: NDArray) -> NDArray:
    """For each row, `y` where `x` first reaches each of `at`."""
    passed = np.sum(x[:, None, :] < at[:, :, None], axis=2)
    return np.take_along_axis(y, np.minimum(passed, x.shape[1] - 1), 1)
