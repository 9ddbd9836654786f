"""The Nelder-Mead simplex search."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, tree

from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.local.simplex import Simplex, move
from pvjax.optimize.searches.local.starts import Starts

_WORTH_ANOTHER_TRY = 0.01  # the share by which a simplex must have lowered the loss


class Memory(NamedTuple):
    starts: Starts
    simplex: Simplex
    opening: Array  # the loss where the simplex was built


@dataclass(frozen=True, kw_only=True)
class NelderMead(Search):
    """Nelder-Mead simplex search (Nelder and Mead 1965, doi:10.1093/comjnl/7.4.308).

    N evaluations a step, in one simplex that is built along the axes at the best member. Checked
    against SciPy, point for point. Departure: it goes on until the budget is spent. A simplex that
    has collapsed, as one readily does against a wall, is built anew at its best vertex while that
    pays, and then at the next of `Starts`.

    Attributes:
        size: The edges of a new simplex, as a share of the box.
        tolerance: The share of the box within which a simplex has collapsed.
        adaptive: Whether the coefficients depend on the dimension (Gao and Han 2012,
            doi:10.1007/s10589-010-9329-3), instead of being 1, 2, 0.5 and 0.5.
    """

    size: float = 0.1
    tolerance: float = 1e-9
    adaptive: bool = False

    def least_population(self, dimensions: int) -> int:
        return 1

    def init(self, key: Array, state: State, problem: Problem) -> State:
        simplex = self._around(state.best_x, problem)
        return state._replace(extra=Memory(Starts.of(state), simplex, state.best_f))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        starts, simplex, opening = state.extra
        x, f = simplex.x[jnp.argmin(simplex.f)], simplex.f.min()
        small = jnp.all(jnp.abs(simplex.x - x) <= self.tolerance * (problem.high - problem.low))
        collapsed = small | ~jnp.any(simplex.unknown) & (simplex.f.max() == f)
        paid = opening - f > _WORTH_ANOTHER_TRY * jnp.abs(f)
        starts, fresh = starts.following(state, collapsed & ~paid)
        x, f = tree.map(partial(jnp.where, fresh), starts.point(key, state, problem), (x, f))
        simplex, opening = tree.map(
            partial(jnp.where, fresh | collapsed), (self._around(x, problem), f), (simplex, opening)
        )

        state, simplex = lax.fori_loop(
            0,
            len(state.x),
            lambda _, carry: move(carry[0], carry[1], problem, adaptive=self.adaptive),
            (state, simplex),
        )
        starts, state = starts.keep(state, simplex.x[jnp.argmin(simplex.f)], simplex.f.min())
        return state._replace(extra=Memory(starts, simplex, opening))

    def _around(self, x: Array, problem: Problem) -> Simplex:
        inwards = jnp.where(x - problem.low < problem.high - x, 1, -1)
        edges = self.size * inwards * (problem.high - problem.low)
        vertices = jnp.vstack([x, x + jnp.diag(edges)])
        return Simplex.of(vertices, jnp.full(len(vertices), jnp.inf, x.dtype), evaluated=False)
