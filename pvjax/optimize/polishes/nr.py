"""Gauss-Newton with step halving, which is what Newton-Raphson becomes on a whole curve."""

from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, tree

from pvjax.numerics.linalg import Quadratic, active_set_step
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes.protocol import PolishState, unstarted

Tree = TypeVar("Tree")


class Memory(NamedTuple):
    trial: Array  # the point that the next step evaluates
    model: Quadratic  # at the best point
    share: Array  # of the whole Gauss-Newton step


@dataclass(frozen=True, kw_only=True)
class GaussNewton:
    """Gauss-Newton in a box (for diodes: Easwarakhanthan et al. 1986, Int. J. Sol. Energy 4:1).

    One residual and Jacobian a step. The step is halved after a failure and doubled, up to the
    whole, after a success; its direction is never damped. So it is as quick as any method near an
    optimum, and can stall far from one, where the Jacobian is close to singular.
    """

    iterations: int = 300
    stride: int = 4

    def init(self, x: Array) -> PolishState:
        return unstarted(x, Memory(x, blank_model(x), jnp.ones((), x.dtype)))

    def step(self, state: PolishState, surface: BoundedProblem, limit: Array) -> PolishState:
        trial, model, share = state.extra
        found = surface.quadratic(trial)
        better = usable(found) & (found.value < state.value)
        x, model = choose(better, (trial, found), (state.x, model))
        share = jnp.where(better, jnp.minimum(2 * share, 1), share / 2)

        target = active_set_step(model, x, surface.low, surface.high)
        # A whole step lands on a wall exactly.
        trial = jnp.where(share == 1, target, x + share * (target - x))
        done = surface.tolerance.negligible(model.decrease(trial - x), model.value)
        return PolishState(x, model.value, state.steps + 1, done, Memory(trial, model, share))


def blank_model(x: Array) -> Quadratic:
    """The model of a point that has not been evaluated, which any usable one beats."""
    flat = jnp.zeros((len(x), len(x)), x.dtype)
    return Quadratic(jnp.full((), jnp.inf, x.dtype), jnp.zeros_like(x), flat)


def usable(model: Quadratic) -> Array:
    """Whether the value and the derivatives are all finite."""
    return jnp.isfinite(model.value + jnp.sum(model.gradient) + jnp.trace(model.curvature))


def choose(condition: Array, new: Tree, old: Tree) -> Tree:
    """`where` for pytrees."""
    return tree.map(lambda new, old: jnp.where(condition, new, old), new, old)
