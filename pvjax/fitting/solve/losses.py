"""How residuals add up to a loss.

Polishes do least squares. So each norm has a `transform` of the residuals whose squares add up to
the norm, or to a smooth surrogate of it. The surrogate is tightened in `stages`, and each stage
takes its `Smoothing` from the residuals that the one before has left.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.constants import MAD_TO_SIGMA

_TINY = 1e-14


class Smoothing(NamedTuple):
    """The width of a surrogate's corner, and the order of a p-norm."""

    width: Array
    power: Array


@dataclass(frozen=True)
class RootMeanSquare:
    """The base of the others. `weight` is `ScaledCurve.weight`."""

    stages: ClassVar[tuple[float, ...]] = (1.0,)
    # The share of the cost that one more step may still gain at a converged point: 0.1% of the
    # loss.
    slack: ClassVar[float] = 2e-3
    # Whether the loss has a second derivative, from which the estimate's errors follow.
    smooth: ClassVar[bool] = True

    def loss(self, residual: Array, weight: Array, smoothing: Smoothing | None = None) -> Array:
        """The loss; a search, which has no `smoothing`, may get a surrogate that needs none."""
        # The `where` also keeps the whole residual out of XLA's slower library of reductions.
        return jnp.sqrt(jnp.sum(jnp.where(weight > 0, (weight * residual) ** 2, 0)))

    def smoothing(self, residual: Array, weight: Array, stage: Array) -> Smoothing:
        return Smoothing(stage, stage)

    def transform(self, residual: Array, weight: Array, smoothing: Smoothing) -> Array:
        return weight * residual

    def influence(self, residual: Array, weight: Array, smoothing: Smoothing) -> Array:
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

    def loss(self, residual: Array, weight: Array, smoothing: Smoothing | None = None) -> Array:
        return jnp.sum(weight**2 * jnp.abs(residual))

    def smoothing(self, residual: Array, weight: Array, stage: Array) -> Smoothing:
        return Smoothing(stage * self.loss(residual, weight) + _TINY, stage)

    def transform(self, residual: Array, weight: Array, smoothing: Smoothing) -> Array:
        return weight * residual * jnp.sqrt(_soft_l1((residual / smoothing.width) ** 2))


@dataclass(frozen=True)
class Largest(RootMeanSquare):
    """Approached through p-norms of rising order. Weights only say which points count."""

    stages = (2.0, 8.0, 32.0, 128.0, 512.0, 2048.0, 8192.0)
    slack = 0.9
    smooth = False

    def loss(self, residual: Array, weight: Array, smoothing: Smoothing | None = None) -> Array:
        return jnp.max(jnp.where(weight > 0, jnp.abs(residual), 0))

    def smoothing(self, residual: Array, weight: Array, stage: Array) -> Smoothing:
        return Smoothing(self.loss(residual, weight) + _TINY, stage)

    def transform(self, residual: Array, weight: Array, smoothing: Smoothing) -> Array:
        size = jnp.maximum(jnp.abs(residual) / smoothing.width, _TINY)
        return weight * residual * jnp.exp((smoothing.power / 2 - 1) * jnp.log(size))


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

    def loss(self, residual: Array, weight: Array, smoothing: Smoothing | None = None) -> Array:
        if smoothing is None:
            return MeanAbsolute().loss(residual, weight)
        return jnp.sqrt(jnp.sum(self.transform(residual, weight, smoothing) ** 2))

    def smoothing(self, residual: Array, weight: Array, stage: Array) -> Smoothing:
        typical = jnp.nanmedian(jnp.where(weight > 0, jnp.abs(weight * residual), jnp.nan))
        return Smoothing(self.corner * MAD_TO_SIGMA * typical + _TINY, stage)

    def transform(self, residual: Array, weight: Array, smoothing: Smoothing) -> Array:
        weighted = weight * residual
        return weighted * jnp.sqrt(self.discount((weighted / smoothing.width) ** 2))

    def influence(self, residual: Array, weight: Array, smoothing: Smoothing) -> Array:
        """Huber's psi over its mean derivative (Huber 1964, doi:10.1214/aoms/1177703732)."""
        rise = jax.grad(lambda r: jnp.sum(self.transform(r, jnp.ones_like(r), smoothing) ** 2) / 2)
        psi, curvature = jax.jvp(rise, (weight * residual,), (jnp.sign(weight),))
        return psi * (jnp.sum(weight > 0) / jnp.sum(curvature))


# Holland and Welsch 1977 (doi:10.1080/03610927708827533) give the first and the last corner. That
# of soft_l1 meets the same condition.
ROBUST = {
    "huber": Robust(_huber, 1.345),
    "soft_l1": Robust(_soft_l1, 1.287),
    "cauchy": Robust(_cauchy, 2.385),
}
