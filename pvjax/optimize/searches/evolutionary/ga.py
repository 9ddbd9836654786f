"""The real-coded genetic algorithm, with fixed or adaptive rates."""

from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import coin, indices
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import next_generation

_LEAST_MUTATION = 0.005  # Srinivas and Patnaik's floor under the adaptive rate


@dataclass(frozen=True, kw_only=True)
class Genetic(Search):
    """Genetic algorithm (Goldberg 1989), generational and coded in real numbers.

    The name fixes no operators, so these are textbook ones, reconstructed: binary tournaments,
    blend crossover (Eshelman and Schaffer 1993), non-uniform mutation (Michalewicz 1992), and one
    elite. N evaluations a step. Each pair has one child, and a child without a loss leaves the old
    member in place.

    Attributes:
        crossover: The chance that a pair is crossed. Otherwise the child copies its first parent.
        mutation: The chance that a coordinate mutates.
        blend: Alpha: how far beyond its parents a child may lie, as a share of their distance.
        narrowing: Michalewicz's b. The higher it is, the sooner mutations become small.
        rates: `adaptive` lowers both chances for parents that beat the mean, to almost nothing
            for the best (Srinivas and Patnaik 1994, doi:10.1109/21.286385). That rule agrees with
            the `rusty_genes` library's, but the paper's operators are binary. A child mutates at
            its first parent's rate, since its own loss is not yet known.
    """

    crossover: float = 0.9
    mutation: float = 0.1
    blend: float = 0.5
    narrowing: float = 5.0
    rates: Literal["fixed", "adaptive"] = "fixed"

    def breed(self, key: Array, x: Array, f: Array, problem: Problem, progress: Array) -> Array:
        """As many children as there are rows in `x`, whose losses are `f`. Evaluates nothing."""
        k_rivals, k_crossed, k_mutated, k_genes = random.split(key, 4)
        one, other = indices(k_rivals, (2, 2, len(x)), len(x))
        first, second = jnp.where(f[one] <= f[other], one, other)
        mix, side, reach = random.uniform(k_genes, (3, *x.shape))
        share = _disruption(f) if self.rates == "adaptive" else jnp.ones_like(f)

        rate = self.crossover * jnp.minimum(share[first], share[second])
        crossed = coin(k_crossed, f.shape, rate)
        mix = crossed[:, None] * ((1 + 2 * self.blend) * mix - self.blend)
        child = x[first] + mix * (x[second] - x[first])

        least = jnp.minimum(self.mutation, _LEAST_MUTATION)
        chance = jnp.maximum(self.mutation * share[first], least)
        mutated = coin(k_mutated, x.shape, chance[:, None])
        room = jnp.where(side < 0.5, problem.low, problem.high) - child
        stride = -jnp.expm1(jnp.log(reach) * jnp.maximum(1 - progress, 0) ** self.narrowing)
        return jnp.where(mutated, child + stride * room, child)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        children = self.breed(key, state.x, state.f, problem, problem.progress(state))
        return next_generation(state, problem, children, elites=1)


def _disruption(f: Array) -> Array:
    """0 for the best loss, rising to 1 at the mean and beyond; 1 for all if all are equal."""
    mean = jnp.mean(f, where=jnp.isfinite(f))
    return jnp.where(f < mean, (f - f.min()) / (mean - f.min()), 1)
