"""The moves of Nelder and Mead, one evaluation at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.protocol import Problem, State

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
