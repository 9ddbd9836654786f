"""Levenberg-Marquardt whose damping is found by simulated annealing."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random

from pvjax.numerics.linalg import active_set_step
from pvjax.numerics.loops import choose
from pvjax.optimize.bounded_problem import Tolerance
from pvjax.optimize.polishes.protocol import damp, predicted_reduction
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.local.starts import Starts

# Dampings are stored as powers of ten. The range is empirical: past the most, a start is given up.
_LEAST_POWER, _FIRST_POWER, _MOST_POWER = -14.0, -3.0, 8.0


class Trial(NamedTuple):
    x: Array
    f: Array
    power: Array


class DampingState(NamedTuple):
    starts: Starts
    current: Trial
    finished: Array


@dataclass(frozen=True, kw_only=True)
class AnnealedDamping(Search):
    """Levenberg-Marquardt with simulated annealing (Dkhichi et al. 2014, Sol. Energy 110:781).

    At each Jacobian a Metropolis chain searches the damping for the lowest loss, and the point
    moves there if that is an improvement. D + `trials` evaluations a step. Reconstructed: the paper
    was not seen, and the constants are ours. The damping has Marquardt's scaling, and steps keep to
    the box. It begins at the best member, and on converging at the next of `Starts`.

    Attributes:
        trials: The dampings tried for each Jacobian.
        reach: The largest change of the damping from one trial to the next, in decades.
        temperature: At the first trial, as a share of the chain's loss.
        cooling: The factor on the temperature from one trial to the next.
    """

    trials: int = 5
    reach: float = 2.0
    temperature: float = 0.1
    cooling: float = 0.5

    fewest_members = 1

    def init(self, key: Array, state: State, problem: Problem) -> State:
        current = Trial(state.best_x, state.best_f, jnp.full((), _FIRST_POWER, state.x.dtype))
        return state._replace(extra=DampingState(Starts.of(state), current, jnp.array(False)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_start, k_chain = random.split(key)
        starts, current, finished = state.extra
        starts, fresh, x, f = starts.following(k_start, state, problem, finished)
        opening = Trial(x, f, jnp.full_like(current.power, _FIRST_POWER))
        current = choose(fresh, opening, current)
        state, quadratic = problem._linearize(state, current.x)
        Carry = tuple[State, Trial, Trial]

        def anneal(carry: Carry, draws: tuple[Array, Array]) -> tuple[Carry, None]:
            (state, chain, best), (shift, allowance) = carry, draws
            power = jnp.maximum(chain.power + shift, _LEAST_POWER)
            damped = damp(quadratic, 10**power, problem.low, problem.high)
            aim = active_set_step(damped, current.x, problem.low, problem.high)
            state, x, f = problem.evaluate(state, aim, parent=current.x)
            trial, accepted = Trial(x, f, power), f <= chain.f + allowance * jnp.abs(chain.f)
            chain = choose(accepted, trial, chain)
            return (state, chain, choose(f < best.f, trial, best)), None

        shift, accept = random.uniform(k_chain, (2, self.trials))
        temperature = self.temperature * self.cooling ** jnp.arange(self.trials)
        draws = (self.reach * (2 * shift - 1), -temperature * jnp.log(accept))
        # If every trial fails, the point stays and the next chain begins at a heavier damping.
        failed = current._replace(power=current.power + self.reach)
        untried = current._replace(f=jnp.full_like(current.f, jnp.inf))
        state, _, best = lax.scan(anneal, (state, untried, failed), draws)[0]

        predicted = predicted_reduction(quadratic, current.x, problem.low, problem.high)
        converged = Tolerance().negligible(predicted, quadratic.value)
        starts, state = starts.keep(state, best.x, best.f)
        finished = converged | (best.power > _MOST_POWER)
        return state._replace(extra=DampingState(starts, best, finished))
