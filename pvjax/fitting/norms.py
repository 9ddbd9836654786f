"""How residuals add up to a loss.

Polishes do least squares, so every norm also gives a `transform` of the residuals whose squares
add up to it, or to a smooth likeness of it. The likeness is tightened in `stages`, each of which
takes its `shape` from the residuals that the one before has left.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_TINY = 1e-14
_MAD_TO_SIGMA = 1.4826


class Shape(NamedTuple):
    width: Array
    power: Array


@dataclass(frozen=True)
class RootMeanSquare:
    """The base of the others. `weight` is `Sample.weight`."""

    stages: ClassVar[tuple[float, ...]] = (1.0,)
    # The share of the merit that one more step may still promise at a converged point.
    slack: ClassVar[float] = 2e-3
    # Whether the loss has a second derivative, from which the estimate's errors follow.
    smooth: ClassVar[bool] = True

    def loss(self, residual: Array, weight: Array, shape: Shape | None = None) -> Array:
        """The loss; a search, which has no `shape`, may get a stand-in that needs none."""
        # The `where` also keeps the whole residual out of XLA's slower library of reductions.
        return jnp.sqrt(jnp.sum(jnp.where(weight > 0, (weight * residual) ** 2, 0)))

    def shape(self, residual: Array, weight: Array, stage: Array) -> Shape:
        return Shape(stage, stage)

    def transform(self, residual: Array, weight: Array, shape: Shape) -> Array:
        return weight * residual

    def influence(self, residual: Array, weight: Array, shape: Shape) -> Array:
        """The residuals with which least squares would scatter as this estimate does."""
        return weight * residual


def _soft_l1(u2: Array) -> Array:
    return 2 / (1 + jnp.sqrt(1 + u2))


def _huber(u2: Array) -> Array:
    u2 = jnp.maximum(u2, 1)
    return (2 * jnp.sqrt(u2) - 1) / u2


def _cauchy(u2: Array) -> Array:
    u2 = jnp.maximum(u2, 1e-8)
    return jnp.log1p(u2) / u2


@dataclass(frozen=True)
class MeanAbsolute(RootMeanSquare):
    """Approached through soft L1 losses whose corner is ever sharper."""

    stages = (1.0, 0.1, 1e-2, 1e-3, 1e-4)
    smooth = False

    def loss(self, residual: Array, weight: Array, shape: Shape | None = None) -> Array:
        return jnp.sum(weight**2 * jnp.abs(residual))

    def shape(self, residual: Array, weight: Array, stage: Array) -> Shape:
        return Shape(stage * self.loss(residual, weight) + _TINY, stage)

    def transform(self, residual: Array, weight: Array, shape: Shape) -> Array:
        return weight * residual * jnp.sqrt(_soft_l1((residual / shape.width) ** 2))


@dataclass(frozen=True)
class Largest(RootMeanSquare):
    """Approached through p-norms of rising order. Weights only say which points count."""

    stages = (2.0, 8.0, 32.0, 128.0, 512.0, 2048.0, 8192.0)
    slack = 0.9
    smooth = False

    def loss(self, residual: Array, weight: Array, shape: Shape | None = None) -> Array:
        return jnp.max(jnp.where(weight > 0, jnp.abs(residual), 0))

    def shape(self, residual: Array, weight: Array, stage: Array) -> Shape:
        return Shape(self.loss(residual, weight) + _TINY, stage)

    def transform(self, residual: Array, weight: Array, shape: Shape) -> Array:
        size = jnp.maximum(jnp.abs(residual) / shape.width, _TINY)
        return weight * residual * jnp.exp((shape.power / 2 - 1) * jnp.log(size))


@dataclass(frozen=True)
class Robust(RootMeanSquare):
    """An M-estimate whose scale is the median absolute residual, taken afresh at each stage.

    Attributes:
        discount: The loss over the squared residual, given the square in units of the corner.
        corner: In standard deviations; the usual value for 95% efficiency on normal noise.
    """

    discount: Callable[[Array], Array]
    corner: float
    stages = (1.0,) * 5

    def loss(self, residual: Array, weight: Array, shape: Shape | None = None) -> Array:
        if shape is None:
            return MeanAbsolute().loss(residual, weight)
        return jnp.sqrt(jnp.sum(self.transform(residual, weight, shape) ** 2))

    def shape(self, residual: Array, weight: Array, stage: Array) -> Shape:
        typical = jnp.nanmedian(jnp.where(weight > 0, jnp.abs(weight * residual), jnp.nan))
        return Shape(self.corner * _MAD_TO_SIGMA * typical + _TINY, stage)

    def transform(self, residual: Array, weight: Array, shape: Shape) -> Array:
        return weight * residual * jnp.sqrt(self.discount((weight * residual / shape.width) ** 2))

    def influence(self, residual: Array, weight: Array, shape: Shape) -> Array:
        """The loss's slope over its mean curvature (Huber 1964, doi:10.1214/aoms/1177703732)."""
        slope = jax.grad(lambda r: jnp.sum(self.transform(r, jnp.ones_like(r), shape) ** 2) / 2)
        pull, curvature = jax.jvp(slope, (weight * residual,), (jnp.sign(weight),))
        return pull * (jnp.sum(weight > 0) / jnp.sum(curvature))


ROBUST = {
    "huber": Robust(_huber, 1.345),
    "soft_l1": Robust(_soft_l1, 1.287),
    "cauchy": Robust(_cauchy, 2.385),
}
