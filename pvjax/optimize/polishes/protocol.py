"""The protocol of a polish: a local method that moves one point downhill inside the box."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from pvjax.numerics.linalg import Quadratic, active_set_step
from pvjax.optimize.bounded_problem import BoundedProblem

STEP = "polish_step"  # names its operations in a compiled program


class PolishState(NamedTuple):
    """Where a polish stands. `x` is the best point so far and `value` its cost."""

    x: Array
    value: Array
    steps: Array
    done: Array
    extra: Any = ()


class Polish(Protocol):
    """A frozen dataclass with these members.

    `init` evaluates nothing, so that the surface is compiled once, in `step`: the first step
    finds `value` infinite and takes the measure of the start.
    """

    @property
    def iterations(self) -> int:
        """The most steps, unless the caller says otherwise."""

    @property
    def stride(self) -> int:
        """How many steps to take before finished problems are set aside."""

    def init(self, x: Array) -> PolishState: ...

    def step(self, state: PolishState, surface: BoundedProblem, limit: Array) -> PolishState:
        """Advance `state.steps`, but not past `limit`. Never leave the box or raise `value`."""


def unstarted(x: Array, extra: Any = ()) -> PolishState:
    """The state of a polish that has not yet looked at `x`."""
    return PolishState(
        x, jnp.full((), jnp.inf, x.dtype), jnp.zeros((), int), jnp.array(False), extra
    )


def least_penalty(model: Quadratic, low: Array, high: Array) -> Array:
    """A floor under Marquardt's scaling, drawn from the box.

    Without it a variable that hardly matters here, such as the slope of a diode that is nearly
    off, would cross the box at any damping.
    """
    return jnp.where(high > low, 1e3 * model.value / (high - low) ** 2, 0)


def damp(model: Quadratic, damping: ArrayLike, low: Array, high: Array) -> Quadratic:
    """`model` with Marquardt's penalty on the step."""
    penalty = damping * jnp.maximum(jnp.diagonal(model.curvature), least_penalty(model, low, high))
    return model._replace(curvature=model.curvature + jnp.diag(penalty))


def predicted_reduction(model: Quadratic, x: Array, low: Array, high: Array) -> Array:
    """How far a bounded Gauss-Newton step from `x` expects to lower the cost."""
    return model.decrease(active_set_step(model, x, low, high) - x)


def advance(
    polish: Polish, state: PolishState, surface: BoundedProblem, until: ArrayLike, limit: ArrayLike
) -> PolishState:
    """Step until the polish is done or has taken `until` steps, of `limit` in all."""

    @jax.named_scope(STEP)
    def step(state: PolishState) -> PolishState:
        return polish.step(state, surface, jnp.asarray(limit))

    return lax.while_loop(
        lambda state: ~state.done & (state.steps < jnp.minimum(until, limit)), step, state
    )
