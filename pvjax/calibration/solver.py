"""Bounded Levenberg-Marquardt on the features of many curves, for several groups of them at once.

A group has its own vector of unknowns: all curves, a fold that is held out, or a period. JAX gives
the derivatives of each row; the few normal equations are solved in NumPy, so that neither the
number of curves nor the number of groups is compiled into anything.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvjax.calibration.blocks import BLOCK
from pvjax.calibration.features import OF_CURVES, OF_KEY_POINTS, linearised_features
from pvjax.calibration.unknowns import Unknowns
from pvjax.runtime.batching import full_batch

_CHUNK = 4 * BLOCK
_MOST_STEPS = 60
_SETTLED = 0.01  # a gain in chi-squared: a tenth of a standard error
_LEAST_NOISE = 1e-7  # of a weighted residual, for data without any


class Rows(NamedTuple):
    """Curves, or rows of key points, in order of their `group`."""

    irradiance: NDArray
    temperature: NDArray
    features: NDArray
    weights: NDArray  # on each residual, before it is squared
    group: NDArray

    @property
    def size(self) -> int:
        return len(self.group)

    def take(self, chosen: NDArray | slice) -> "Rows":
        return Rows(*(column[chosen] for column in self))

    def sample(self, most: int) -> "Rows":
        """At random, since every nth curve may be the same hour of each day."""
        return self.take(np.sort(np.random.default_rng(0).permutation(self.size)[:most]))


def linearise(unknowns: Unknowns, x: NDArray, rows: Rows) -> Iterator[tuple[Rows, NDArray]]:
    """Chunks of rows, with each feature's derivatives by `x[group]` and, last, its residual."""
    used = list(OF_CURVES if rows.features.shape[1] == len(OF_CURVES) else OF_KEY_POINTS)
    chunk = max(_CHUNK, full_batch(BLOCK))
    for first in range(0, rows.size, chunk):
        some = rows.take(slice(first, first + chunk))
        packed, by_unknown = unknowns.translate(x[some.group], some.irradiance, some.temperature)
        features, by_packed = linearised_features(packed)
        both = np.empty((some.size, len(used), x.shape[1] + 1))
        with np.errstate(all="ignore"):
            np.matmul(by_packed[:, used], by_unknown, out=both[..., :-1])
            both[..., -1] = features[:, used] - some.features
        yield some, both


def residuals(unknowns: Unknowns, x: NDArray, rows: Rows) -> NDArray:
    """Model less measured, unweighted. Huge where the law gives no circuit."""
    found = np.concatenate([both[..., -1] for _, both in linearise(unknowns, x, rows)])
    return np.nan_to_num(found, nan=1e3, posinf=1e3, neginf=-1e3)


def gram(chunks: Iterator[tuple[Rows, NDArray]], groups: int) -> NDArray:
    """For each group, the weighted products of all pairs of columns."""
    total: NDArray = np.zeros((groups, 1, 1))
    for some, columns in chunks:
        size = columns.shape[-1]
        total = total if total.shape[1] == size else np.zeros((groups, size, size))
        columns[~some.weights.any(axis=1)] = 0
        starts = np.flatnonzero(np.diff(some.group, prepend=-1))
        with np.errstate(all="ignore"):
            columns *= some.weights[..., None]
            for group, part in zip(some.group[starts], np.split(columns, starts[1:]), strict=True):
                flat = part.reshape(-1, size)
                total[group] += flat.T @ flat
    return total


class Solution(NamedTuple):
    """One entry a group."""

    x: NDArray
    products: NDArray  # from `gram`
    variance: NDArray  # of a weighted residual


def minimise(
    unknowns: Unknowns,
    x: NDArray,
    rows: Rows,
    steps: int = _MOST_STEPS,
    products_at: Callable[[NDArray], NDArray] | None = None,
) -> Solution:
    """The most probable unknowns of each group, from the starts `x`, with noise of unknown size."""
    free, groups = unknowns.free, len(x)
    precision = free / unknowns.spread**2
    # One feature repeats what the others say.
    counts = np.bincount(rows.group, np.maximum((rows.weights > 0).sum(axis=1) - 1, 0), groups)
    freedom = np.maximum(counts - free.sum(), np.maximum(counts / 4, 1))
    damping, moving = np.full(groups, 1e-6), np.ones(groups, bool)

    def evaluate(x: NDArray) -> tuple[Solution, NDArray]:
        if products_at:
            products = products_at(x)
        else:
            products = gram(linearise(unknowns, x, rows.take(moving[rows.group])), groups)
        sound = np.isfinite(products).all(axis=(1, 2))
        products[~sound] = 0
        variance = np.maximum(products[:, -1, -1], 0) / freedom + _LEAST_NOISE**2
        cost = freedom * np.log(variance) + (x - unknowns.centre) ** 2 @ precision
        return Solution(x, products, variance), np.where(sound, cost, np.inf)

    best, cost = evaluate(np.where(free, x.clip(unknowns.low, unknowns.high), unknowns.centre))
    for _ in range(steps):
        scaled = best.products / best.variance[:, None, None]
        curvature = scaled[:, :-1, :-1] + np.diag(precision)
        slope = scaled[:, :-1, -1] + precision * (best.x - unknowns.centre)
        step = _bounded_step(curvature, slope, damping, best.x, unknowns)
        moving &= np.abs(np.sum(slope * step, axis=1)) > _SETTLED
        if not moving.any():
            break
        trial, trial_cost = evaluate((best.x + step).clip(unknowns.low, unknowns.high))
        better = moving & (trial_cost < cost)
        for old, new in zip((*best, cost), (*trial, trial_cost), strict=True):
            old[better] = new[better]
        damping = np.where(better, damping / 10, np.maximum(10 * damping, 1e-7))
    return best._replace(variance=np.where(np.isfinite(cost), best.variance, np.inf))


def _bounded_step(
    curvature: NDArray, slope: NDArray, damping: NDArray, x: NDArray, unknowns: Unknowns
) -> NDArray:
    """Put on its bound whatever would leave the box, and solve again for the rest."""
    down, up = unknowns.low - x, unknowns.high - x
    damped = curvature * (1 + damping[:, None, None] * np.eye(x.shape[1]))
    free = unknowns.free & ~((down >= 0) & (slope > 0)) & ~((up <= 0) & (slope < 0))
    step = np.zeros_like(x)
    for _ in range(x.shape[1]):
        step = np.where(free, 0, step)
        step -= np.einsum(
            "gij,gj->gi", inverse(damped, free), slope + np.einsum("gij,gj->gi", damped, step)
        )
        outside = (step < down) | (step > up)
        if not outside.any():
            break
        step, free = step.clip(down, up), free & ~outside
    return step


def inverse(curvature: NDArray, free: NDArray) -> NDArray:
    """The inverse among the `free` unknowns, and zeros for the others."""
    identity = np.eye(curvature.shape[-1])
    diagonal = np.diagonal(curvature, axis1=-2, axis2=-1)
    scale = free / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    both = scale[..., :, None] * scale[..., None, :]
    return np.linalg.inv(curvature * both * (1 - identity) + (1 + 1e-13) * identity) * both
