"""Bounded Levenberg-Marquardt."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, tree

from pvjax.optimize.linalg import descend_in_box
from pvjax.optimize.polishes.protocol import Descent, damp, negligible, unstarted
from pvjax.optimize.surface import Quadratic, Surface

_LEAST_DAMPING = 1e-14


class Memory(NamedTuple):
    trial: Array  # the point that the next step evaluates
    expected: Array  # how far the model says that it lowers the merit
    model: Quadratic  # at the best point
    damping: Array


@dataclass(frozen=True, kw_only=True)
class LevenbergMarquardt:
    """Levenberg-Marquardt with Marquardt's scaling (1963, doi:10.1137/0111030), in a box.

    One residual and Jacobian a step. The damping follows the ratio of the actual to the expected
    decrease, after Nielsen 1999 (IMM-REP-1999-05), but may fall tenfold in a step.
    """

    iterations: int = 300
    stride: int = 4
    damping: float = 1e-4

    def init(self, x: Array) -> Descent:
        zero = jnp.zeros((), x.dtype)
        model = Quadratic(zero + jnp.inf, jnp.zeros_like(x), jnp.zeros((len(x), len(x)), x.dtype))
        return unstarted(x, Memory(x, zero, model, zero + self.damping))

    def step(self, state: Descent, surface: Surface, limit: Array) -> Descent:
        trial, expected, model, damping = state.extra
        found = surface.quadratic(trial)
        better = (found.value < state.value) & jnp.isfinite(jnp.trace(found.curvature))
        gain = jnp.minimum((state.value - found.value) / expected, 1)
        factor = jnp.where(better, jnp.maximum(0.1, 1 - (2 * gain - 1) ** 3), 8)
        damping = jnp.maximum(damping * factor, _LEAST_DAMPING)
        x, model = tree.map(
            lambda new, old: jnp.where(better, new, old), (trial, found), (state.x, model)
        )

        damped = damp(model, damping, surface.low, surface.high)
        trial = descend_in_box(damped, x, surface.low, surface.high)
        expected = model.decrease(trial - x)
        done = negligible(expected, model.value)
        return Descent(
            x, model.value, state.steps + 1, done, Memory(trial, expected, model, damping)
        )
