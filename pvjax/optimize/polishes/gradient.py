"""Any optax optimiser as a polish."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from pvjax.numerics.linalg import Quadratic, active_set_step, whitener
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes.protocol import PolishState, damp, unstarted

_ARRIVED = 1e-3  # a whitened gradient this small ends a round: the rest is the next one's
_LEAST_DAMPING = 1e-12


class Memory(NamedTuple):
    damping: Array


@dataclass(frozen=True)
class Whitened:
    """Runs an optax optimiser in rounds, in coordinates that make the problem easy for it.

    Each round builds the Gauss-Newton model at the best point, puts on its bound any variable that
    the model's step would take there, and whitens the rest: in the new coordinates the model is a
    round bowl whose floor is one unit away. Learning rates are in those units. The optimiser starts
    each round afresh, except that its schedules run on. Points are clipped to the box, and the best
    one seen is kept. `optimizer` may be a function that makes one.
    """

    optimizer: optax.GradientTransformation | Callable[[], optax.GradientTransformation]
    iterations: int = 1000
    stride: int = 25

    def init(self, x: Array) -> PolishState:
        return unstarted(x, Memory(jnp.full((), 1e-6, x.dtype)))

    def step(self, state: PolishState, surface: BoundedProblem, limit: Array) -> PolishState:
        (damping,) = state.extra
        model = surface.quadratic(state.x)
        damped = damp(model, damping, surface.low, surface.high)
        target = active_set_step(damped, state.x, surface.low, surface.high)
        expected = model.decrease(target - state.x)
        done = surface.tolerance.negligible(expected, model.value)

        origin, basis = _frame(damped, state.x, target, expected, surface)
        steps = jnp.where(done, 0, jnp.minimum(self.stride, limit - state.steps))

        def place(z: Array) -> Array:
            x = origin + jnp.sum(z[:, None] * basis, axis=0)
            return jnp.where(
                x < surface.low, surface.low, jnp.where(x > surface.high, surface.high, x)
            )

        def objective(z: Array) -> Array:
            cost = surface.cost(place(z))
            return jnp.where(jnp.isnan(cost), jnp.inf, (cost - model.value) / (2 * expected))

        z, change, taken = self._round(objective, jnp.zeros_like(origin), state.steps, steps)
        better = change < 0
        # A round that falls well short of the model calls for a shorter, safer frame.
        damping = jnp.maximum(damping * jnp.where(change < -0.01, 0.1, 30), _LEAST_DAMPING)
        return PolishState(
            jnp.where(better, place(z), state.x),
            jnp.where(better, jnp.maximum(model.value + 2 * expected * change, 0), model.value),
            state.steps + taken,
            done,
            Memory(damping),
        )

    def _round(self, objective: Any, z: Array, before: Array, steps: Array) -> tuple[Array, ...]:
        """The best point of at most `steps` updates, its objective, and the updates made."""
        given = self.optimizer() if callable(self.optimizer) else self.optimizer
        optimizer = optax.with_extra_args_support(given)

        def running(carry: tuple) -> Array:
            *_, taken, arrived = carry
            return (taken <= steps) & (steps > 0) & ~arrived

        def update(carry: tuple) -> tuple:
            z, memory, best, least, taken, _ = carry
            value, grad = jax.value_and_grad(objective)(z)
            best, least = jnp.where(value < least, z, best), jnp.minimum(value, least)
            arrived = ~(jnp.linalg.norm(grad) > _ARRIVED)
            move, memory = optimizer.update(
                grad, memory, z, value=value, grad=grad, value_fn=objective
            )
            return z + move, memory, best, least, taken + 1, arrived

        memory = _with_schedules_at(optimizer.init(z), before)
        start = (z, memory, z, jnp.full((), jnp.inf, z.dtype), jnp.zeros_like(steps), False)
        _, _, best, least, taken, _ = lax.while_loop(running, update, start)
        return best, least, jnp.clip(taken - 1, jnp.minimum(steps, 1), steps)


def _frame(
    model: Quadratic, x: Array, target: Array, expected: Array, surface: BoundedProblem
) -> tuple[Array, Array]:
    """The origin and the basis vectors, one a row, of a round's coordinates."""
    distance = jnp.sqrt(2 * expected)
    on_wall = (target <= surface.low) | (target >= surface.high)
    # The others follow the pinned variables, as the model says that they must.
    basis = whitener(model.curvature, ~on_wall, 0.0)
    jump = jnp.where(on_wall, target - x, 0)
    pull = jnp.sum(basis * jnp.sum(model.curvature * jump, axis=1), axis=1)
    origin = jnp.where(on_wall, target, x - jnp.sum(pull[:, None] * basis, axis=0))
    return origin, distance * basis


def _with_schedules_at(memory: Any, count: Array) -> Any:
    def is_schedule(node: Any) -> bool:
        return isinstance(node, optax.ScaleByScheduleState)

    def resume(node: Any) -> Any:
        return node._replace(count=count.astype(node.count.dtype)) if is_schedule(node) else node

    return jax.tree.map(resume, memory, is_leaf=is_schedule)


# Named functions, since optax's own objects compare by identity and would compile every time.
def _lbfgs() -> optax.GradientTransformation:
    return optax.lbfgs(memory_size=6)


def _adam() -> optax.GradientTransformation:
    return optax.adam(0.15, b1=0.6)


def lbfgs() -> Whitened:
    return Whitened(_lbfgs, iterations=400, stride=8)


def adam() -> Whitened:
    return Whitened(_adam)
