"""Levenberg-Marquardt whose damping is found by simulated annealing."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random, tree

from pvjax.numerics.linalg import active_set_step
from pvjax.optimize.bounded_problem import Tolerance
from pvjax.optimize.polishes.protocol import damp, predicted_reduction
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.local.starts import Starts

# Dampings are held as powers of ten.
_LEAST_POWER, _FIRST_POWER, _MOST_POWER = -14.0, -3.0, 8.0


class Trial(NamedTuple):
    x: Array
    f: Array
    power: Array


class Memory(NamedTuple):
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

    def least_population(self, dimensions: int) -> int:
        return 1

    def init(self, key: Array, state: State, problem: Problem) -> State:
        current = Trial(state.best_x, state.best_f, jnp.full((), _FIRST_POWER, state.x.dtype))
        return state._replace(extra=Memory(Starts.of(state), current, jnp.array(False)))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_start, k_chain = random.split(key)
        starts, current, finished = state.extra
        starts, fresh = starts.following(state, finished)
        x, f = starts.point(k_start, state, problem)
        opening = Trial(x, f, jnp.full_like(current.power, _FIRST_POWER))
        current = tree.map(partial(jnp.where, fresh), opening, current)
        state, model = problem._linearize(state, current.x)
        Carry = tuple[State, Trial, Trial]

        def anneal(carry: Carry, draws: tuple[Array, Array]) -> tuple[Carry, None]:
            (state, chain, best), (shift, allowance) = carry, draws
            power = jnp.maximum(chain.power + shift, _LEAST_POWER)
            damped = damp(model, 10**power, problem.low, problem.high)
            aim = active_set_step(damped, current.x, problem.low, problem.high)
            state, x, f = problem.evaluate(state, aim, parent=current.x)
            trial, accepted = Trial(x, f, power), f <= chain.f + allowance * jnp.abs(chain.f)
            chain = tree.map(partial(jnp.where, accepted), trial, chain)
            return (state, chain, tree.map(partial(jnp.where, f < best.f), trial, best)), None

        shift, accept = random.uniform(k_chain, (2, self.trials))
        temperature = self.temperature * self.cooling ** jnp.arange(self.trials)
        draws = (self.reach * (2 * shift - 1), -temperature * jnp.log(accept))
        # If every trial fails, the point stays and the next chain begins at a heavier damping.
        failed = current._replace(power=current.power + self.reach)
        untried = current._replace(f=jnp.full_like(current.f, jnp.inf))
        state, _, best = lax.scan(anneal, (state, untried, failed), draws)[0]

        converged = Tolerance().negligible(
            predicted_reduction(model, current.x, problem.low, problem.high), model.value
        )
        starts, state = starts.keep(state, best.x, best.f)
        return state._replace(extra=Memory(starts, best, converged | (best.power > _MOST_POWER)))
