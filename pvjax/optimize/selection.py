"""Which points a population keeps, where a search does more than `Problem.greedy`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.operators import order, sweep
from pvjax.optimize.protocol import Problem, State


class Bests(NamedTuple):
    """Points that a search remembers, (members, dimensions), and their losses."""

    x: Array
    f: Array

    def updated(self, x: Array, f: Array) -> "Bests":
        """Personal bests: each is replaced where its member's new point is strictly better."""
        return Bests(jnp.where((f < self.f)[:, None], x, self.x), jnp.minimum(f, self.f))


def best_of_both(state: State, x: Array, f: Array) -> Bests:
    """The best N of the N members and the points `x` together, in rising order of loss."""
    x, f = jnp.concatenate([state.x, x]), jnp.concatenate([state.f, f])
    kept = order(f)[: len(state.x)]
    return Bests(x[kept], f[kept])


def move_all(state: State, problem: Problem, x: Array) -> State:
    """Evaluate `x` and make it the population, better or not."""
    state, x, f = problem.evaluate(state, x)
    return state._replace(x=x, f=f)


def replace_where(state: State, mask: Array, x: Array, f: Array) -> State:
    """Replace the members in `mask` by an evaluated point, or each by its own row of `x`."""
    return state._replace(x=jnp.where(mask[:, None], x, state.x), f=jnp.where(mask, f, state.f))


def replace_rows(state: State, rows: Array, x: Array, f: Array) -> State:
    """Put `x` in place of the members `rows`, better or not, except where it has no loss."""
    rows = jnp.where(jnp.isfinite(f), rows, len(state.x))
    return state._replace(
        x=state.x.at[rows].set(x, mode="drop"), f=state.f.at[rows].set(f, mode="drop")
    )


def set_rows(state: State, rows: Array, x: Array, f: Array) -> State:
    """Put `x` in place of the members `rows`, whatever its loss."""
    return state._replace(x=state.x.at[rows].set(x), f=state.f.at[rows].set(f))


def share_best(state: State) -> State:
    """Move the best member to the best point evaluated so far."""
    return set_rows(state, jnp.argmin(state.f), state.best_x, state.best_f)


def next_generation(state: State, problem: Problem, children: Array, elites: int) -> State:
    """Replace each member by its child, and the worst children by the best of the old members."""
    state, x, f = problem.evaluate(state, children)
    new = replace_rows(state, jnp.arange(len(x)), x, f)
    best, worst = order(state.f)[:elites], order(-new.f)[:elites]
    return replace_rows(new, worst, state.x[best], state.f[best])


def challenge_worst(
    state: State, problem: Problem, build: Callable[[Array, Any], Array], draws: Any
) -> State:
    """Build one point for each row of `draws` in turn. It replaces the worst member if better.

    `draws.places` holds ranks, with one for each coordinate along its last axis. `build` gets that
    coordinate of the member of that rank, and the row of draws.
    """
    places, axes = jnp.arange(len(state.x)), jnp.arange(state.x.shape[1])

    def challenge(state: State, _: Array, draw: Any) -> State:
        ranking, worst = state.extra, state.extra[-1]
        candidate = build(state.x[ranking[draw.places], axes], draw)
        state = problem.greedy(state, candidate, member=worst)
        # Only the worst member can have changed, so the ranking is mended, not made again.
        place = jnp.sum(state.f <= state.f[worst]) - 1
        moved_down = jnp.where(places == place, worst, jnp.roll(ranking, 1))
        return state._replace(extra=jnp.where(places < place, ranking, moved_down))

    ranked = state._replace(extra=order(state.f))
    return sweep(ranked, challenge, draws)._replace(extra=state.extra)
