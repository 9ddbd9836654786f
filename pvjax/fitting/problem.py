"""A sample, a chart and an objective, put together as something to minimise."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.circuits.device import Device
from pvjax.circuits.network import Network
from pvjax.fitting.norms import Shape
from pvjax.fitting.objectives import Objective
from pvjax.fitting.sample import Chart, Sample
from pvjax.optimize.linalg import gram
from pvjax.optimize.surface import Quadratic, Surface

EVALUATION = "model_evaluation"  # names its operations in a compiled program


class Linearization(NamedTuple):
    residuals: Array
    columns: list[Array]  # of the Jacobian
    sensitivities: list[Array]  # to each point's own voltage and current, where that is known


@dataclass(frozen=True)
class Form:
    """All of a problem that is not data. Each form is compiled once for each padded width.

    The work on points is done in the precision of the sample's points, which may be less than
    that of the parameters.
    """

    chart: Chart
    objective: Objective

    @property
    def pointwise(self) -> bool:
        """Whether each error depends on its own point alone."""
        return self.objective.pointwise and not self.chart.timed

    def errors(self, x: Any, sample: Sample) -> Array:
        x, sample = _as(sample.voltage, (x, sample))
        return self.errors_of(self.chart.network(x, sample), sample)

    def errors_of(self, network: Network | Device, sample: Sample) -> Array:
        with jax.named_scope(EVALUATION):
            return self.objective.error(network, sample)

    def loss(self, network: Network | Device, sample: Sample, shape: Shape | None = None) -> Array:
        errors = self.errors_of(*_as(sample.voltage, (network, sample)))
        return _as(sample.low, self.objective.norm.loss(errors, sample.weight, shape))

    def residuals(self, x: Any, sample: Sample, shape: Shape | None) -> Array:
        """What least squares sees: the errors, weighted, and transformed if there is a `shape`."""
        errors = self.errors(x, sample)
        if shape is None:
            return sample.weight * errors
        return self.objective.norm.transform(errors, sample.weight, shape)

    def linearize(self, x: Array, sample: Sample, shape: Shape | None) -> Linearization:
        x = _as(sample.voltage, x)
        if not self.pointwise:
            jacobian = jax.jacfwd(self.residuals)(x, sample, shape)
            return Linearization(self.residuals(x, sample, shape), list(jacobian.T), [])

        def residual(x: list[Array], point: list[Array], weight: Array) -> Array:
            return self.residuals(
                x, sample._replace(voltage=point[0], current=point[1], weight=weight), shape
            )

        # One reverse pass a point gives every column at once, as arrays that XLA fuses well.
        everywhere = jax.vmap(jax.value_and_grad(residual, (0, 1)), (None, 0, 0))
        residuals, slopes = everywhere(list(x), [sample.voltage, sample.current], sample.weight)
        return Linearization(residuals, *slopes)

    def surface(self, sample: Sample, shape: Shape | None = None) -> Surface:
        return Surface(
            lambda x: self.loss(self.chart.network(x, sample), sample, shape),
            lambda x: _as(x, jnp.sum(self.residuals(x, sample, shape) ** 2) / 2),
            lambda x: _as(x, gauss_newton(*self.linearize(x, sample, shape)[:2])),
            *self.chart.box(sample),
        )


def _as(like: Array, tree: Any) -> Any:
    """`tree` with its real numbers in the precision of `like`."""
    return jax.tree.map(
        lambda a: jnp.asarray(a, like.dtype) if jnp.result_type(a).kind == "f" else a, tree
    )


def gauss_newton(residuals: Array, columns: list[Array]) -> Quadratic:
    """The model of half the sum of squares."""
    sums = gram([residuals, *columns])
    return Quadratic(sums[0, 0] / 2, sums[0, 1:], sums[1:, 1:])
