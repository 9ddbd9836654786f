"""Cat swarm optimisation."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, vmap

from pvjax.optimize.operators import order, ranks, roulette
from pvjax.optimize.protocol import Problem, Search, State, StaticFloat
from pvjax.optimize.searches.swarm.moves import side, uniforms


class CatDraws(NamedTuple):
    shuffle: Array
    pull: Array
    axes: Array
    sign: Array
    choice: Array


@dataclass(frozen=True, kw_only=True)
class Cats(Search):
    """Cat swarm optimisation (Chu, Tsai and Pan 2006; for PV, Guo et al. 2016).

    A few random cats trace the best point. The others seek: each draws, by roulette, its own place
    or a copy with some coordinates scaled. One evaluation for each tracer and each copy. Checked
    against NiaPy's `CatSwarmOptimization`, and mealpy's `OriginalCSO` for a sign drawn for each
    coordinate. Guo's constants are not known; these are typical ones, and the speed limit is ours.
    Tracers start at rest and follow the best point as it was at the start of the step.

    Attributes:
        tracers: MR, their share of the cats; at least one traces and one seeks.
        copies: Changed copies of each seeker, SMP - 1.
        changed: CDC, the share of a copy's coordinates that are scaled.
        scaling: SRD, the share by which they grow or shrink.
        pull: c, on a tracer.
        speed_limit: A tracer's largest move along each axis, as a share of the box.
    """

    tracers: StaticFloat = 0.1
    copies: int = 4
    changed: float = 0.8
    scaling: float = 0.2
    pull: float = 2.0
    speed_limit: float = 0.2

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=jnp.zeros_like(state.x))

    def draw(self, key: Array, cats: int, dimensions: int) -> CatDraws:
        tracers = min(max(round(self.tracers * cats), 1), cats - 1)
        copies = (cats - tracers, self.copies, dimensions)
        return CatDraws(*uniforms(key, (cats,), (tracers, dimensions), copies, copies, copies[:1]))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        x, u, dimensions = state.x, self.draw(key, *state.x.shape), state.x.shape[1]
        tracers, seekers = jnp.split(order(u.shuffle), [len(u.pull)])
        limit = self.speed_limit * (problem.high - problem.low)
        velocity = state.extra[tracers] + self.pull * u.pull * (state.best_x - x[tracers])
        velocity = jnp.clip(velocity, -limit, limit)
        scaled = ranks(u.axes) < jnp.maximum(jnp.round(self.changed * dimensions), 1)
        copies = x[seekers, None] * (1 + self.scaling * side(u.sign) * scaled)

        tried = jnp.concatenate([x[tracers] + velocity, copies.reshape(-1, dimensions)])
        parents = x[jnp.concatenate([tracers, jnp.repeat(seekers, self.copies)])]
        state, tried, f = problem.evaluate(state, tried, parent=parents)
        traced, copied = slice(len(tracers)), slice(len(tracers), None)

        places = jnp.hstack([x[seekers, None], tried[copied].reshape(copies.shape)])
        losses = jnp.hstack([state.f[seekers, None], f[copied].reshape(copies.shape[:2])])
        chosen = jnp.arange(len(seekers)), vmap(roulette)(u.choice, vmap(appeal)(losses))
        return state._replace(
            x=x.at[tracers].set(tried[traced]).at[seekers].set(places[chosen]),
            f=state.f.at[tracers].set(f[traced]).at[seekers].set(losses[chosen]),
            extra=state.extra.at[tracers].set(velocity),
        )


def appeal(losses: Array) -> Array:
    """Roulette weights: how far each loss is below the worst finite one, or even if none is."""
    finite = jnp.isfinite(losses)
    margin = jnp.where(finite, jnp.max(losses, where=finite, initial=-jnp.inf) - losses, 0)
    return jnp.where(margin.any(), margin, finite | ~finite.any())
