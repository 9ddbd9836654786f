"""The annealing program that Li et al. probably ran."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.operators import clock, sweep
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.annealing.sa import (
    AnnealingDraws,
    ChainState,
    draw_moves,
    metropolis,
)
from pvjax.optimize.selection import share_best

_TRIALS = 101  # at each temperature, as in that program


@dataclass(frozen=True, kw_only=True)
class MuLawAnnealing(Search):
    """Annealing as in `SA.m` of VG-TechCenter/Optimizers, for reproducing Li et al. 2023 only.

    One chain and 101 evaluations a step, so Li's 800 iterations are `1 + 101 * 800` evaluations.
    Moves follow the inverse mu-law with `mu = 10 ** (1000 t / T)`, and a rise in the loss is hardly
    ever accepted. `mu` overflows after 31% of the run and the search ends there. Checked against
    that program. One departure: it then tries NaN, where this evaluates the chain's own point.
    """

    population: int = 1

    fewest_members = 1

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=ChainState(state.best_x, state.best_f, jnp.abs(state.best_f)))

    def draw(self, key: Array, members: int, dimensions: int) -> AnnealingDraws:
        return draw_moves(key, _TRIALS, dimensions)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        u = self.draw(key, *state.x.shape)
        s = jnp.divide(*clock(state, problem, _TRIALS))
        mu = 10 ** (1000 * s)
        share = jnp.sign(u.move) * ((1 + mu) ** jnp.abs(u.move) - 1) / mu
        moves = jnp.where(jnp.isfinite(mu), share, 0) * (problem.high - problem.low)

        def trial(state: State, i: Array, u: AnnealingDraws) -> State:
            size = jnp.abs(state.extra.f) + jnp.finfo(state.f.dtype).eps
            return metropolis(state, problem, u.move, -jnp.log(u.accept) * 1e-9 * size / s)

        return share_best(sweep(state, trial, u._replace(move=moves)))
