"""Choose for each curve which of a model's parts it needs, in rounds of trials.

`circuits/stepwise.py` says what the model offers. That is NumPy, so each round visits the host.
The numbers here are empirical, and `benchmarks/substrings.py` measures what they give.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from pvjax.circuits.model import Model
from pvjax.circuits.stepwise import CurveOutline, Stepwise
from pvjax.fitting.solve.curve import ScaledCurve
from pvjax.fitting.solve.initial_guess.multistart import MultiStart
from pvjax.fitting.solve.initial_guess.nested import contained_in, fitted_values, theta_of
from pvjax.fitting.solve.outline import outline_rows
from pvjax.fitting.solve.polish import PolishResult
from pvjax.optimize.bounded_problem import Tolerance
from pvjax.optimize.polishes.lm import LevenbergMarquardt
from pvjax.runtime.threads import stop_if_asked
from pvjax.runtime.transfer import download, upload


class Effort(NamedTuple):
    """How far Levenberg-Marquardt takes a trial."""

    steps: int
    damping: float
    tolerance: float


# Every trial gets the first, whose short steps keep it in its own valley. A round's best few go on.
FIRST_LOOK, SECOND_LOOK, SHORTLIST = Effort(8, 1.0, 1e-3), Effort(20, 1e-3, 1e-3), 2
_USUAL = Effort(LevenbergMarquardt.iterations, LevenbergMarquardt.damping, Tolerance().share)
_PROOF, _LAST_TOLERANCE = Effort(15, 1e-4, 1e-6), Tolerance(1e-6)
# Real modules stray from any circuit, so a parameter must explain an error of this share of Isc.
# They stray smoothly, so no curve counts for more than so many independent points.
_LEAST_GAIN, _MOST_INDEPENDENT = 7e-4, 100


class _Scored(NamedTuple):
    """By trial and by curve. A trial that is not for a curve is NaN, and scores infinity."""

    theta: NDArray
    loss: NDArray
    criterion: NDArray

    def best(self, count: int) -> "_Scored":
        order = np.argsort(self.criterion, axis=0, kind="stable")[:count]
        return _Scored(*(each[order, np.arange(order.shape[1])] for each in self))


@dataclass(frozen=True)
class StepwiseFit:
    """A batch of a model that has a `stepwise`.

    `on_host` holds the first rows of `fit.curves`, in NumPy. `v_min` is their least voltages.
    """

    fit: MultiStart
    on_host: ScaledCurve
    v_min: NDArray

    def from_trials(self, row_mask: NDArray) -> PolishResult:
        """The winner of the model's rounds, polished."""
        rows, model = np.flatnonzero(row_mask), self._model
        outline, bounds = self._outline(row_mask), (self.on_host.low[rows], self.on_host.high[rows])
        plain = theta_of(model, self._parts.plain(outline), *bounds)
        best = self._scored(plain[None], rows, SECOND_LOOK)
        for trials in self._parts.rounds:
            values = trials(model.values_at(best.theta[0].T), outline._replace(misfit=best.loss[0]))
            starts = np.stack([theta_of(model, each, *bounds) for each in values])
            shortlist = self._scored(starts, rows, FIRST_LOOK).best(SHORTLIST)
            tried = self._scored(shortlist.theta, rows, SECOND_LOOK)
            best = _Scored(*map(np.concatenate, zip(best, tried, strict=True))).best(1)

        theta = np.repeat(best.theta[0, -1:], len(self.v_min), axis=0)
        theta[rows] = best.theta[0]
        fit = replace(self.fit, curves=self._on_device(theta), tolerance=_LAST_TOLERANCE)
        return fit.polish_from(upload(theta, len(row_mask)), row_mask)

    def settled(self, theta: Any, count: int) -> tuple[Any, ScaledCurve]:
        """The batch's theta tidied, and its curves with the idle parameters fixed."""
        size, theta = len(theta), np.array(download(theta, len(self.v_min)))
        theta[:count] = self._tidied(theta[:count], np.arange(count))
        theta[count:] = theta[count - 1]
        return upload(theta, size), self._on_device(theta)

    def is_at_rest(self, theta: NDArray, loss: NDArray, rows: NDArray) -> NDArray:
        """Whether more steps gain next to nothing on these rows.

        Where parts take over from each other a curve has corners. A point on one makes a local
        model promise a gain that no step gives.
        """
        lower = self._polished(theta[rows], rows, _PROOF)[1]
        return lower**2 >= (1 - self.fit.problem.objective.norm.slack) * loss[rows] ** 2

    @property
    def _model(self) -> Model:
        return self.fit.problem.parametrization.model

    @property
    def _parts(self) -> Stepwise:
        assert self._model.stepwise
        return self._model.stepwise

    def _outline(self, row_mask: NDArray) -> CurveOutline:
        fit, rows, sent = self.fit, np.flatnonzero(row_mask), len(self.v_min)
        shapes = {"segments": fit.segments, "tile": fit.tiles[0]}
        means = download(outline_rows(*fit.bare, row_mask, **shapes), sent)
        count, *points = (each[rows].astype(float) for each in means)
        last = np.maximum(np.cumsum(count > 0, axis=1) - 1, 0)
        voltage, current = (np.nan_to_num(np.take_along_axis(x, last, 1)) for x in points)
        contained = fitted_values(contained_in(self._with(_USUAL)), row_mask, sent)
        return CurveOutline(
            voltage, current, {name: value[rows] for name, value in contained.items()}
        )

    def _scored(self, starts: NDArray, rows: NDArray, effort: Effort) -> _Scored:
        """All trials of all these curves are polished side by side, as the rows of a batch."""
        theta = starts.reshape(-1, starts.shape[2]).copy()
        wanted = np.flatnonzero(~np.isnan(theta).any(axis=1))
        owners, (loss, criterion) = (
            np.tile(rows, len(starts))[wanted],
            np.full((2, len(theta)), np.inf),
        )
        ended, loss[wanted] = self._polished(self._tidied(theta[wanted], owners), owners, effort)
        theta[wanted] = self._tidied(ended, owners)
        curves = self._idle_fixed(theta[wanted], owners)
        unknowns = np.sum(curves.low < curves.high, axis=1)
        criterion[wanted] = information_criterion(loss[wanted], unknowns, curves.length)
        return _Scored(
            theta.reshape(starts.shape), *(x.reshape(starts.shape[:2]) for x in (loss, criterion))
        )

    def _polished(
        self, starts: NDArray, owners: NDArray, effort: Effort
    ) -> tuple[NDArray, NDArray]:
        """The theta and the loss from each start, on the curve that owns it."""
        fit, size = self._with(effort), len(self.fit.curves.low)
        theta, loss = np.empty_like(starts), np.empty(len(starts))
        for first in range(0, len(starts), size):
            stop_if_asked()
            some, count = slice(first, first + size), min(size, len(starts) - first)
            rows = self._idle_fixed(starts[some], owners[some]), starts[some]
            filled = partial(np.take, indices=np.arange(size), axis=0, mode="clip")
            curves, begun = upload(jax.tree.map(filled, rows), size)
            result = replace(fit, curves=curves).polish_from(begun, np.arange(size) < count)
            ended, reached = download((result.path.theta, result.loss), size)
            theta[some], loss[some] = ended[:count], reached[:count]
        return theta, loss

    def _with(self, effort: Effort) -> MultiStart:
        """The trials are the initial guess, so they do not depend on the user's polish."""
        return replace(
            self.fit,
            polish=LevenbergMarquardt(damping=effort.damping),
            iterations=effort.steps * len(self.fit.problem.objective.norm.stages),
            tolerance=Tolerance(effort.tolerance),
        )

    def _tidied(self, theta: NDArray, rows: NDArray) -> NDArray:
        """Unless the user's bounds tell the parts apart."""
        values = self._parts.tidied(self._model.values_at(theta.T))
        low, high = self.on_host.low[rows], self.on_host.high[rows]
        tidy = theta_of(self._model, values, 0 * low, np.inf + high)
        tidy = np.where(np.isclose(tidy, theta, rtol=1e-14, atol=1e-29), theta, tidy)
        return np.where(np.all((low <= tidy) & (tidy <= high), axis=1)[:, None], tidy, theta)

    def _idle_fixed(self, theta: NDArray, rows: NDArray) -> ScaledCurve:
        """These rows' curves, with their idle parameters fixed at `theta`."""
        curves = jax.tree.map(partial(np.take, indices=rows, axis=0), self.on_host)
        idle = self._parts.idle(self._model.values_at(theta.T), self.v_min[rows])
        names, never = self.fit.problem.parametrization.layout.names, np.zeros(len(rows), bool)
        held = np.stack([idle.get(name, never) for name in names], axis=1)
        low = np.clip([self._parts.floors.get(name, 0) for name in names], curves.low, curves.high)
        low, high = (np.where(held, theta, side) for side in (np.minimum(low, theta), curves.high))
        return curves._replace(low=low, high=high)

    def _on_device(self, theta: NDArray) -> ScaledCurve:
        return upload(self._idle_fixed(theta, np.arange(len(theta))), len(self.fit.curves.low))


def information_criterion(loss: NDArray, unknowns: NDArray, points: Any) -> NDArray:
    """Schwarz's (1978, doi:10.1214/aos/1176344136), with each unknown charged some error too."""
    points = np.minimum(points, _MOST_INDEPENDENT)
    charged = loss**2 + np.maximum(unknowns - 4, 1) * _LEAST_GAIN**2
    return points * np.log(charged) + unknowns * np.log(points)
