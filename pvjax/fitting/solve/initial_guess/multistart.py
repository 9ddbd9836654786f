"""Fit parallel diodes from initial guesses: one for a single diode, and a multistart for several.

Every step is a compiled program on the batch's device. So nothing here waits for a result, and all
of it can be traced. The grids are empirical: `tests/fitting/test_optimum.py` holds that they reach
the best optima known for measured curves.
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

from pvjax.circuits.parameters import FIRST_DIODE, R_SERIES
from pvjax.fitting.solve.initial_guess.variable_projection import guess_rows
from pvjax.fitting.solve.objectives import OBJECTIVES
from pvjax.fitting.solve.parametrization import Parametrization, ScaledCurve
from pvjax.fitting.solve.polish import PolishPath, PolishResult, polish_rows
from pvjax.fitting.solve.problem import LeastSquaresProblem
from pvjax.optimize.bounded_problem import Tolerance
from pvjax.optimize.polishes.lm import LevenbergMarquardt
from pvjax.optimize.polishes.protocol import Polish
from pvjax.runtime.compiled import compiled, reordered
from pvjax.runtime.tiles import map_rows

# Series resistances and values of Voc / nNsVth, which is about 20 for silicon. The tables are not
# arrays, because JAX remembers the precision that it first saw an array in.
_LIT_GRID = list(product((0.02, 0.08, 0.25), (9.0, 16.0, 26.0)))
_DARK_GRID = list(product((0.0, 0.05, 0.15, 0.3, 0.5, 0.75), (6.0, 12.0, 20.0, 32.0, 60.0)))
# One start for each: the 1 / nNsVth of an added diode, over the least, the mean or the greatest of
# the smaller circuit's; and a factor on the series resistance.
_ADDED = ((0.15, jnp.min, 1.0), (0.5, jnp.mean, 1.0), (2.2, jnp.max, 1.0), (2.4, jnp.max, 1.7))
# A second diode lets the first grow steeper, and the series resistance larger.
_STRETCHES = list(product((1.0, 1.15, 1.4), repeat=2))
# Early rounds go as far as float32 sees: a residual to 1e-6 of Isc, so a good fit's cost to 1e-4.
_EARLY_TOLERANCE, _EARLY_STEPS = Tolerance(1e-4, 1e-12), 30
_CONDENSED_POINTS = 32  # the narrowest batch, so that no further program is compiled


@dataclass(frozen=True)
class MultiStart:
    """A batch and how to polish it. With `mixed`, Levenberg-Marquardt begins in float32."""

    curves: ScaledCurve
    problem: LeastSquaresProblem
    dark: bool
    polish: Polish | None
    iterations: int
    tiles: tuple[int, ...]
    mixed: bool = False
    tolerance: Tolerance = Tolerance()  # noqa: RUF009

    def polish_from(self, starts: Any, row_mask: Any) -> PolishResult:
        path = PolishPath.at(starts)
        if self.mixed and isinstance(self.polish, LevenbergMarquardt):
            path = self._early_rounds(self.curves).resume(path, row_mask).path
        return self.resume(path, row_mask)

    def resume(self, path: PolishPath, row_mask: Any) -> PolishResult:
        limits = np.int64(self.iterations), Tolerance(*map(np.float64, self.tolerance))
        settings = {"problem": self.problem, "polish": self.polish, "tiles": self.tiles}
        return polish_rows(self.curves, path, row_mask, *limits, **settings)

    def from_initial_guess(self, row_mask: Any) -> PolishResult:
        """The best polished guess. Several diodes start from the fit with one fewer."""
        diodes, tile = self.problem.parametrization.model.diodes, self.tiles[0]
        if diodes == 1:
            return self._best_of([np.array(_DARK_GRID if self.dark else _LIT_GRID)], row_mask)

        smaller = self.with_diodes(diodes - 1).from_initial_guess(row_mask)
        theta, low, high = smaller.path.theta, self.curves.low, self.curves.high
        grids = _grids_around(theta, low, high, diodes=diodes)
        if self._condenses:
            # The starts are compared on a few points, and only the best goes on with them all.
            few = condensed_rows(self.curves, theta, row_mask, diodes=diodes - 1, tile=tile)
            winner = self._early_rounds(self.curves._replace(**few))._best_of(grids, row_mask)
            best = self.resume(winner.path, row_mask)
        else:
            best = self._best_of(grids, row_mask)
        embedded, again = _with_a_diode_off(smaller, best, low, high, row_mask)
        return better_of(best, self.polish_from(embedded, again), again)

    def with_diodes(self, diodes: int) -> "MultiStart":
        """For this many unbounded diodes side by side. The other three bounds stay."""
        low, high = _with_unbounded_diodes(self.curves.low, self.curves.high, diodes=diodes)
        curves = self.curves._replace(low=low, high=high, interval=None, t_scale=None)
        parametrization = Parametrization.of_diodes(diodes, logarithmic=self.dark)
        problem = replace(self.problem, parametrization=parametrization)
        return replace(self, curves=curves, problem=problem)

    @property
    def _condenses(self) -> bool:
        return (
            self.curves.voltage.shape[1] > _CONDENSED_POINTS
            and self.problem.objective == OBJECTIVES["current"]
            and isinstance(self.polish, LevenbergMarquardt)
            and not self.dark
        )

    def _early_rounds(self, curves: ScaledCurve) -> "MultiStart":
        return replace(
            self,
            curves=in_float32(curves) if self.mixed else curves,
            iterations=min(self.iterations // 2, _EARLY_STEPS),
            mixed=False,
            tolerance=_EARLY_TOLERANCE,
        )

    def _best_of(self, grids: list[Any], row_mask: Any) -> PolishResult:
        settings = {"parametrization": self.problem.parametrization, "relative": self.dark}
        guess = partial(guess_rows, self.curves, tile=self.tiles[0], **settings)
        tries = (self.polish_from(guess(grid, row_mask), row_mask) for grid in grids)
        return reduce(lambda best, other: better_of(best, other, row_mask), tries)


def in_float32(curves: ScaledCurve) -> ScaledCurve:
    """With the points, and so all the work on them, in single precision."""
    voltage, current, weight = _rounded((curves.voltage, curves.current, curves.weight))
    return curves._replace(voltage=voltage, current=current, weight=weight)


@compiled
def _rounded(arrays: tuple[Array, ...]) -> list[Array]:
    return [array.astype(jnp.float32) for array in arrays]


@compiled
def _with_unbounded_diodes(low: Array, high: Array, *, diodes: int) -> list[Array]:
    defaults = Parametrization.of_diodes(diodes).layout.default_bounds[:, FIRST_DIODE:]
    return [
        jnp.hstack([side[:, :FIRST_DIODE], jnp.tile(default, (len(side), 1))])
        for side, default in zip((low, high), defaults, strict=True)
    ]


@compiled
def _grids_around(smaller: Array, low: Array, high: Array, *, diodes: int) -> list[Array]:
    """Grids about the smaller circuit's theta, with a flatter, a middling or a steeper diode."""
    places = Parametrization.of_diodes(diodes).layout.inv_nNsVths
    known, stretches = smaller[:, places], np.array(_STRETCHES)
    # The steepest goes to the diode whose bounds allow the steepest.
    ranks = jnp.argsort(jnp.argsort(low[:, places] * high[:, places]))

    def grids(ratio: float, anchor: Callable, factor: float) -> Array:
        rising = jnp.sort(jnp.column_stack([known, ratio * anchor(known, axis=1)]))
        inv_nNsVths = jnp.take_along_axis(rising, ranks, axis=1)[:, None, :] * stretches[:, 1:]
        r_series = factor * smaller[:, None, R_SERIES, None] * stretches[:, :1]
        return jnp.concatenate([r_series, inv_nNsVths], axis=2)

    return [grids(*added) for added in _ADDED]


@reordered
def condensed_rows(
    curves: ScaledCurve, theta: Array, row_mask: Array, *, diodes: int, tile: int
) -> dict[str, Array]:
    """The fields of `curves` that change when each row is condensed to a few points.

    Each run of neighbours becomes one point: the smaller circuit's current at their mean voltage,
    less their mean error. A plain mean of the currents would cut the knee's corner. This keeps all
    that is smooth in the errors, and that is all that another diode can explain.
    """
    model, size = Parametrization.of_diodes(diodes).model, _CONDENSED_POINTS

    def condense(theta: Array, curve: ScaledCurve) -> dict[str, Array]:
        solver, run = model.solver_at(theta, None), (curve.length + size - 1) // size
        within = jnp.arange((len(curve.voltage) + size - 1) // size)
        members = jnp.arange(size)[:, None] * run + within
        counted = (within < run) & (members < curve.length)
        members = jnp.minimum(members, curve.length - 1)
        shares = jnp.where(counted, curve.weight[members] ** 2, 0)
        total = jnp.sum(shares, axis=1)

        def mean(values: Array) -> Array:
            means = jnp.sum(shares * values[members], axis=1) / total
            return jnp.where(total > 0, means, values[-1])

        voltage = mean(curve.voltage)
        error = mean(solver.fit_current(curve.voltage) - curve.current)
        points = {"voltage": voltage, "current": solver.fit_current(voltage) - error}
        return points | {"weight": jnp.sqrt(total), "length": -(-curve.length // run)}

    return map_rows(condense, row_mask, tile, theta, curves)


@compiled
def _with_a_diode_off(
    smaller: PolishResult, best: PolishResult, low: Array, high: Array, row_mask: Array
) -> tuple[Array, Array]:
    """The smaller circuit as the larger, and where it wins: more diodes need never fit worse."""
    theta = smaller.path.theta
    theta = jnp.column_stack([theta, jnp.zeros(len(row_mask)), theta[:, -1] / 2])
    allowed = jnp.all((theta >= low) & (theta <= high), axis=1)
    return theta, row_mask & allowed & (smaller.loss < best.loss)


@compiled
def by_rising_ideality(theta: Array, *, groups: tuple[tuple[int, ...], ...]) -> Array:
    """Renumber the diodes within each of these groups."""
    for group in groups:
        saturations = FIRST_DIODE + 2 * np.array(group)
        order = jnp.argsort(-theta[:, saturations + 1], axis=1)
        for places in (saturations, saturations + 1):
            theta = theta.at[:, places].set(jnp.take_along_axis(theta[:, places], order, axis=1))
    return theta


@compiled
def better_of(first: PolishResult, second: PolishResult, among: Array) -> PolishResult:
    """Row by row the one with the lower loss; `second` only counts `among` these rows."""
    return merged(first, second, among & (second.loss < first.loss))


@compiled
def merged(first: PolishResult, second: PolishResult, rows: Array) -> PolishResult:
    """`first` with these rows from `second`."""
    return jax.tree.map(lambda a, b: jnp.where(rows, b.T, a.T).T, first, second)
