"""The Nelder-Mead simplex search."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pvjax.numerics.loops import choose
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.local.starts import Starts

# The share by which a collapsed simplex must have lowered the loss to be built again in place.
# Empirical: a smaller one spends more of the budget there, and less on the other starts.
_WORTH_ANOTHER_TRY = 0.01
_REFLECT, _EXPAND, _CONTRACT_OUTSIDE, _CONTRACT_INSIDE = range(4)


class Simplex(NamedTuple):
    """D + 1 vertices, and how far the present iteration has come."""

    x: Array
    f: Array
    unknown: Array  # the vertices that have yet to be evaluated
    phase: Array
    reflected_x: Array
    reflected_f: Array

    @classmethod
    def of(cls, x: Array, f: Array, *, evaluated: bool = True) -> "Simplex":
        return cls(x, f, jnp.full(len(f), not evaluated), jnp.full((), _REFLECT, int), x[0], f[0])

    @property
    def settled(self) -> Array:
        """Whether the last iteration is complete."""
        return (self.phase == _REFLECT) & ~jnp.any(self.unknown)


class NelderMeadState(NamedTuple):
    starts: Starts
    simplex: Simplex
    opening: Array  # the loss where the simplex was built


@dataclass(frozen=True, kw_only=True)
class NelderMead(Search):
    """Nelder-Mead simplex search (Nelder and Mead 1965, doi:10.1093/comjnl/7.4.308).

    N evaluations a step, in one simplex that is built along the axes at the best member. Checked
    against SciPy, point for point. Departure: it goes on until the budget is spent. A simplex that
    has collapsed, as one readily does on a bound, is built anew at its best vertex while that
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

    fewest_members = 1

    def init(self, key: Array, state: State, problem: Problem) -> State:
        simplex = self._around(state.best_x, problem)
        return state._replace(extra=NelderMeadState(Starts.of(state), simplex, state.best_f))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        starts, simplex, opening = state.extra
        x, f = simplex.x[jnp.argmin(simplex.f)], simplex.f.min()
        small = jnp.all(jnp.abs(simplex.x - x) <= self.tolerance * (problem.high - problem.low))
        collapsed = small | ~jnp.any(simplex.unknown) & (simplex.f.max() == f)
        paid = opening - f > _WORTH_ANOTHER_TRY * jnp.abs(f)
        starts, fresh, start_x, start_f = starts.following(key, state, problem, collapsed & ~paid)
        x, f = choose(fresh, (start_x, start_f), (x, f))
        rebuilt = fresh | collapsed
        simplex, opening = choose(rebuilt, (self._around(x, problem), f), (simplex, opening))

        state, simplex = lax.fori_loop(
            0,
            len(state.x),
            lambda _, carry: move(carry[0], carry[1], problem, adaptive=self.adaptive),
            (state, simplex),
        )
        starts, state = starts.keep(state, simplex.x[jnp.argmin(simplex.f)], simplex.f.min())
        return state._replace(extra=NelderMeadState(starts, simplex, opening))

    def _around(self, x: Array, problem: Problem) -> Simplex:
        inwards = jnp.where(x - problem.low < problem.high - x, 1, -1)
        edges = self.size * inwards * (problem.high - problem.low)
        vertices = jnp.vstack([x, x + jnp.diag(edges)])
        return Simplex.of(vertices, jnp.full(len(vertices), jnp.inf, x.dtype), evaluated=False)


def move(
    state: State, simplex: Simplex, problem: Problem, *, adaptive: bool = False
) -> tuple[State, Simplex]:
    """Evaluate the one point that the method asks for next, and act on its loss."""
    vertices, losses, unknown, phase, reflected_x, reflected_f = simplex
    index, dimensions = jnp.arange(len(losses)), len(losses) - 1
    # At two dimensions Gao and Han's coefficients are the classic ones.
    n = max(dimensions, 2) if adaptive else 2
    expansion, contraction, shrinkage = 1 + 2 / n, 0.75 - 1 / (2 * n), 1 - 1 / n

    best, worst = jnp.argmin(losses), dimensions - jnp.argmax(losses[::-1])
    centroid = jnp.sum(vertices, axis=0, where=(index != worst)[:, None]) / dimensions
    reach = jnp.array([1, expansion, contraction, -contraction])[phase]
    building, waiting = jnp.any(unknown), jnp.argmax(unknown)
    aim = jnp.where(building, vertices[waiting], centroid + reach * (centroid - vertices[worst]))
    state, x, f = problem.evaluate(state, aim, parent=centroid)

    reflecting = ~building & (phase == _REFLECT)
    second_worst = jnp.max(jnp.where(index == worst, -jnp.inf, losses))
    accepted = building | (
        reflecting & (f >= losses[best]) & (f < second_worst)
        | (phase == _EXPAND)
        | (phase == _CONTRACT_OUTSIDE) & (f <= reflected_f)
        | (phase == _CONTRACT_INSIDE) & (f < losses[worst])
    )
    overshot = (phase == _EXPAND) & (f >= reflected_f)
    x, f = jnp.where(overshot, reflected_x, x), jnp.where(overshot, reflected_f, f)
    contract = jnp.where(f < losses[worst], _CONTRACT_OUTSIDE, _CONTRACT_INSIDE)
    phase = jnp.where(
        reflecting & ~accepted, jnp.where(f < losses[best], _EXPAND, contract), _REFLECT
    )

    replaced = accepted & (index == jnp.where(building, waiting, worst))
    shrunk = ~accepted & ~reflecting & (index != best)
    nearer = vertices[best] + shrinkage * (vertices - vertices[best])
    vertices = jnp.where(replaced[:, None], x, jnp.where(shrunk[:, None], nearer, vertices))
    losses = jnp.where(replaced, f, jnp.where(shrunk, jnp.inf, losses))
    return state, Simplex(vertices, losses, unknown & ~replaced | shrunk, phase, x, f)
