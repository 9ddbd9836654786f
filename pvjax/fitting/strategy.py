"""From a slab of samples to their best parameters: where to start, and when to start again.

Every step is a compiled program on the slab's device, so nothing here waits for a result, and
all of it can be traced.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pvjax.circuits.model import EACH_DIODE, diode_places
from pvjax.circuits.models import SATURATIONS, SERIES, SLOPES
from pvjax.fitting.condense import condensed_rows
from pvjax.fitting.linear import linear_starts
from pvjax.fitting.objectives import OBJECTIVES
from pvjax.fitting.polish import Polished, Progress, polish_rows
from pvjax.fitting.problem import Form
from pvjax.fitting.sample import Chart, Sample
from pvjax.optimize.polishes.lm import LevenbergMarquardt
from pvjax.optimize.polishes.protocol import Polish
from pvjax.optimize.surface import Tolerance
from pvjax.runtime.compiled import compiled

# Series resistances and slopes, in scaled units. The tables are not arrays, because JAX remembers
# the precision that it first saw an array in.
_LIT_GRID = list(product((0.02, 0.08, 0.25), (9.0, 16.0, 26.0)))
_DARK_GRID = list(product((0.0, 0.05, 0.15, 0.3, 0.5, 0.75), (6.0, 12.0, 20.0, 32.0, 60.0)))
# One start for each: the slope of an added diode, over the least, the mean or the greatest of the
# smaller circuit's; and a factor on the series resistance.
_ADDED = ((0.15, jnp.min, 1.0), (0.5, jnp.mean, 1.0), (2.2, jnp.max, 1.0), (2.4, jnp.max, 1.7))
# A second diode lets the first grow steeper, and the series resistance larger.
_STRETCHES = list(product((1.0, 1.15, 1.4), repeat=2))
_DEFAULT_DIODE = [p.held_bounds for p in EACH_DIODE]
# Early rounds go as far as float32 sees: a residual to 1e-6 of Isc, so a good fit's merit to 1e-4.
_EARLY_TOLERANCE, _EARLY_STEPS = Tolerance(1e-4, 1e-12), 30
_CONDENSED_POINTS = 32


@dataclass(frozen=True)
class Strategy:
    """With `mixed`, Levenberg-Marquardt takes its early rounds in float32."""

    samples: Sample
    form: Form
    dark: bool
    polish: Polish | None
    iterations: int
    tiles: tuple[int, ...]
    mixed: bool = False
    tolerance: Tolerance = Tolerance()  # noqa: RUF009

    def polish_from(self, starts: Any, wanted: Any) -> Polished:
        progress = Progress.at(starts)
        if self.mixed and isinstance(self.polish, LevenbergMarquardt):
            progress = self._early(self.samples).go_on(progress, wanted).progress
        return self.go_on(progress, wanted)

    def without_guess(self, wanted: Any) -> Polished:
        """The best polished linear start. Several diodes start from the fit with one fewer."""
        if self.form.chart.diodes == 1:
            return self._best_of([np.array(_DARK_GRID if self.dark else _LIT_GRID)], wanted)

        smaller = self._with_one_diode_fewer().without_guess(wanted)
        low, high = self.samples.low, self.samples.high
        grids = _grids_around(smaller.held, low, high)
        if self._condenses:
            # The starts race on a few points, and only the winner sees them all.
            few = condensed_rows(
                self.samples, smaller.held, wanted, size=_CONDENSED_POINTS, tile=self.tiles[0]
            )
            winner = self._early(self.samples._replace(**few))._best_of(grids, wanted)
            best = self.go_on(winner.progress, wanted)
        else:
            best = self._best_of(grids, wanted)
        embedded, again = _with_a_diode_off(smaller, best, low, high, wanted)
        return better_of(best, self.polish_from(embedded, again), again)

    @property
    def _condenses(self) -> bool:
        return (
            self.samples.voltage.shape[1] > _CONDENSED_POINTS
            and self.form.objective == OBJECTIVES["current"]
            and isinstance(self.polish, LevenbergMarquardt)
            and not self.dark
        )

    def _early(self, samples: Sample) -> "Strategy":
        return replace(
            self,
            samples=in_float32(samples) if self.mixed else samples,
            iterations=min(self.iterations // 2, _EARLY_STEPS),
            mixed=False,
            tolerance=_EARLY_TOLERANCE,
        )

    def _best_of(self, grids: list[Any], wanted: Any) -> Polished:
        chart, tile = self.form.chart, self.tiles[0]
        start = partial(linear_starts, chart=chart, relative=self.dark, tile=tile)
        tries = (self.polish_from(start(self.samples, grid, wanted), wanted) for grid in grids)
        return reduce(lambda best, other: better_of(best, other, wanted), tries)

    def go_on(self, progress: Progress, wanted: Any) -> Polished:
        limits = np.int64(self.iterations), Tolerance(*map(np.float64, self.tolerance))
        settings = {"form": self.form, "polish": self.polish, "tiles": self.tiles}
        return polish_rows(self.samples, progress, wanted, *limits, **settings)

    def _with_one_diode_fewer(self) -> "Strategy":
        diodes = self.form.chart.diodes - 1
        low, high = _default_diodes(self.samples.low, self.samples.high, diodes=diodes)
        form = replace(self.form, chart=Chart((self.dark,) * diodes))
        return replace(self, samples=self.samples._replace(low=low, high=high), form=form)


def in_float32(samples: Sample) -> Sample:
    """With the points, and so all the work on them, in single precision."""
    voltage, current, weight = _rounded(samples[:3])
    return samples._replace(voltage=voltage, current=current, weight=weight)


@compiled
def _rounded(arrays: tuple[Array, ...]) -> list[Array]:
    return [array.astype(jnp.float32) for array in arrays]


@compiled
def _default_diodes(low: Array, high: Array, *, diodes: int) -> list[Array]:
    """Bounds with unbounded diodes, which stand in for all of a larger circuit's."""
    return [
        jnp.hstack([side[:, : SATURATIONS.start], jnp.tile(default, (len(side), diodes))])
        for side, default in zip((low, high), np.transpose(_DEFAULT_DIODE), strict=True)
    ]


@compiled
def _grids_around(smaller: Array, low: Array, high: Array) -> list[Array]:
    """Grids about the smaller circuit's solution, with a flatter, a middling or a steeper diode."""
    known, stretches = smaller[:, SLOPES], np.array(_STRETCHES)
    # The steepest goes to the diode whose bounds allow the steepest.
    ranks = jnp.argsort(jnp.argsort(low[:, SLOPES] * high[:, SLOPES]))

    def grids(ratio: float, anchor: Callable, factor: float) -> Array:
        rising = jnp.sort(jnp.column_stack([known, ratio * anchor(known, axis=1)]))
        slopes = jnp.take_along_axis(rising, ranks, axis=1)[:, None, :] * stretches[:, 1:]
        series = factor * smaller[:, None, SERIES, None] * stretches[:, :1]
        return jnp.concatenate([series, slopes], axis=2)

    return [grids(*added) for added in _ADDED]


@compiled
def _with_a_diode_off(
    smaller: Polished, best: Polished, low: Array, high: Array, wanted: Array
) -> tuple[Array, Array]:
    """The smaller circuit as the larger, and where it wins: more diodes need never fit worse."""
    held = jnp.column_stack([smaller.held, jnp.zeros(len(wanted)), smaller.held[:, -1] / 2])
    allowed = jnp.all((held >= low) & (held <= high), axis=1)
    return held, wanted & allowed & (smaller.loss < best.loss)


@compiled
def by_rising_ideality(held: Array, *, groups: tuple[tuple[int, ...], ...], diodes: int) -> Array:
    """Renumber the diodes within each of these groups."""
    saturations, slopes = (np.arange(held.shape[1])[places] for places in diode_places(diodes))
    for group in map(list, groups):
        order = jnp.argsort(-held[:, slopes[group]], axis=1)
        for columns in (saturations[group], slopes[group]):
            held = held.at[:, columns].set(jnp.take_along_axis(held[:, columns], order, axis=1))
    return held


@compiled
def better_of(first: Polished, second: Polished, among: Array) -> Polished:
    """Row by row the one with the lower loss; `second` only counts `among` these rows."""
    return merged(first, second, among & (second.loss < first.loss))


@compiled
def merged(first: Polished, second: Polished, rows: Array) -> Polished:
    """`first` with these rows from `second`."""
    return jax.tree.map(lambda a, b: jnp.where(rows, b.T, a.T).T, first, second)
