"""Teaching-learning-based optimisation, plain and with opposition."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import coin, others, sweep
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import best_of_both


@dataclass(frozen=True, kw_only=True)
class Teaching(Search):
    """Teaching-learning-based optimisation (Rao, Savsani and Vakharia 2011).

    doi:10.1016/j.cad.2010.12.015. All learners try `x + u (g - I mean)`, I being 1 or 2. Then, in
    turn, each tries a move towards a better partner or away from a worse one. 2N evaluations a
    step. Checked against mealpy's `OriginalTLO`, and against Yarpiz's `tlbo.m` in keeping the
    teacher and the mean fixed through the first phase.
    """

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_factor, k_partners, k_strides = random.split(key, 3)
        learners = len(state.x)
        taught, learnt = random.uniform(k_strides, (2, *state.x.shape))
        factor = 1 + coin(k_factor, (learners, 1))
        state = problem.greedy(state, state.x + taught * lesson(state, factor))
        partners = others(k_partners, learners, 1)[0]
        return learn(state, problem, jnp.arange(learners), partners, learnt)


@dataclass(frozen=True, kw_only=True)
class OppositionalTeaching(Teaching):
    """Generalised oppositional teaching-learning (Chen, Yu, Du, Zhao and Liu 2016, Energy 99:170).

    At the start, and in a jump after a step, each learner's opposite `u (low + high) - x` is tried,
    redrawn where it is outside, and the best N of the 2N points stay. 2N evaluations a step, and N
    for a jump. Checked against `FitHeuristic.pas` of l432/Shcottky, which always jumps and takes
    opposites in the box. The paper, which was not seen, may use the population's range.

    Attributes:
        jump_chance: The chance of a jump after a step.
    """

    population: int = 20
    jump_chance: float = 1.0

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return _jump(key, state, problem, jnp.array(True))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_class, k_due, k_jump = random.split(key, 3)
        state = super().step(k_class, state, problem)
        return _jump(k_jump, state, problem, coin(k_due, (), self.jump_chance))


def lesson(state: State, factor: Array) -> Array:
    """From `factor` times the mean of the class to its best member."""
    return state.x[jnp.argmin(state.f)] - factor * state.x.mean(axis=0)


def learn(
    state: State, problem: Problem, learners: Array, partners: Array, strides: Array
) -> State:
    """In turn, each of `learners` tries a move along the line to its partner, downhill."""

    def confer(state: State, _: Array, draws: tuple[Array, Array, Array]) -> State:
        i, partner, stride = draws
        away = jnp.where(state.f[i] < state.f[partner], 1, -1) * (state.x[i] - state.x[partner])
        return problem.greedy(state, state.x[i] + stride * away, member=i)

    return sweep(state, confer, (learners, partners, strides))


def redrawing(problem: Problem) -> Problem:
    """`problem` under the rule for opposite points, unless the user has forced another."""
    return problem._for(Search(bound_rule="redraw"))


def _jump(key: Array, state: State, problem: Problem, due: Array) -> State:
    opposite = random.uniform(key, (len(state.x), 1)) * (problem.low + problem.high) - state.x
    state, x, f = redrawing(problem).evaluate(state, opposite, due)
    x, f = best_of_both(state, x, f)
    return state._replace(x=x, f=f)
