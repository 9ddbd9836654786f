"""How one generation gives way to the next, where children need not beat their parents."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.operators import order
from pvjax.optimize.protocol import Problem, State


def succeed(state: State, problem: Problem, children: Array, elites: int) -> State:
    """Replace each member by its child, and the worst children by the best of the old members."""
    state, x, f = problem.evaluate(state, children)
    heirs = settle(state, jnp.arange(len(x)), x, f)
    best, worst = order(state.f)[:elites], order(-heirs.f)[:elites]
    return settle(heirs, worst, state.x[best], state.f[best])


def settle(state: State, rows: Array, x: Array, f: Array) -> State:
    """Put `x` in place of the members `rows`, better or not, except where it has no loss."""
    rows = jnp.where(jnp.isfinite(f), rows, len(state.x))
    return state._replace(
        x=state.x.at[rows].set(x, mode="drop"), f=state.f.at[rows].set(f, mode="drop")
    )
