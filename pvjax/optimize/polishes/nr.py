"""Gauss-Newton with step halving, which is what Newton-Raphson becomes on a whole curve."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.numerics.linalg import Quadratic, active_set_step
from pvjax.numerics.loops import choose
from pvjax.optimize.bounded_problem import BoundedProblem
from pvjax.optimize.polishes.protocol import PolishState, unevaluated, unstarted, usable


class GaussNewtonState(NamedTuple):
    trial: Array  # the point that the next step evaluates
    quadratic: Quadratic  # at the best point
    share: Array  # of the whole Gauss-Newton step


@dataclass(frozen=True, kw_only=True)
class GaussNewton:
    """Gauss-Newton in a box (for diodes: Easwarakhanthan et al. 1986, Int. J. Sol. Energy 4:1).

    One residual and Jacobian a step. The trial is x + share * d, where d is the active-set step for

        minimise g'd + d'Hd / 2   with   low <= x + d <= high.

    The share is halved after a failure and doubled, up to 1, after a success. The direction is
    never damped. So it is as quick as any method near an optimum, and can stall far from one, where
    the Jacobian is close to singular.
    """

    iterations: int = 300
    stride: int = 4

    def init(self, x: Array) -> PolishState:
        return unstarted(x, GaussNewtonState(x, unevaluated(x), jnp.ones((), x.dtype)))

    def step(self, state: PolishState, problem: BoundedProblem, limit: Array) -> PolishState:
        trial, quadratic, share = state.extra
        at_trial = problem.quadratic(trial)
        better = usable(at_trial) & (at_trial.value < state.value)
        x, quadratic = choose(better, (trial, at_trial), (state.x, quadratic))
        share = jnp.where(better, jnp.minimum(2 * share, 1), share / 2)

        target = active_set_step(quadratic, x, problem.low, problem.high)
        # A whole step lands on a bound exactly.
        trial = jnp.where(share == 1, target, x + share * (target - x))
        done = problem.tolerance.negligible(quadratic.decrease(trial - x), quadratic.value)
        own = GaussNewtonState(trial, quadratic, share)
        return PolishState(x, quadratic.value, state.steps + 1, done, own)
