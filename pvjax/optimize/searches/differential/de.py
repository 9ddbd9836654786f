"""Classic differential evolution, and the variants that change only its base, F or CR."""

from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
from jax import Array, random
from jax.typing import ArrayLike

from pvjax.optimize.operators import binomial_mask, clock, others
from pvjax.optimize.protocol import Problem, Search, State


@dataclass(frozen=True, kw_only=True)
class DifferentialEvolution(Search):
    """Differential evolution (Storn and Price 1997, doi:10.1023/A:1008202821328).

    N evaluations a step, generation by generation. A trial that only ties is rejected. The trials
    of both strategies are checked against those of SciPy's `rand1bin` and `best1bin`. SciPy redraws
    a coordinate that leaves the box, which here is `bound_rule="redraw"`.

    Three published variants are settings:

    - `pde` (Ishaque et al. 2012) is best/1 with F = 0.8 and CR = 1. Its "penalty" is the bound
      rule `nudge`. Reconstructed.
    - `iade` (Jiang, Maskell and Patra 2013) is best/1 with `rates="adaptive"`. Checked against
      E. W. Eriksen's Python version.
    - `ade_tao` (Tao et al. 2018) is known only to vary F with the generation. It is reconstructed
      with `rates="falling"`, the usual rule of that kind.

    Attributes:
        weight: F, the factor on the difference of two members.
        crossover: CR, the chance that a coordinate comes from the mutant.
        strategy: Whether the difference is added to a random member or to the best.
        rates: `falling` lowers F from twice `weight` to `weight` over the run. `adaptive` ignores
            `weight` and `crossover`, and draws both for each member as 2 ** (A u - 1), where A is
            the best loss divided by that of the generation before.
    """

    weight: float = 0.5
    crossover: float = 0.9
    strategy: Literal["rand", "best"] = "rand"
    rates: Literal["fixed", "falling", "adaptive"] = "fixed"
    bound_rule: str = "midpoint"

    def least_population(self, dimensions: int) -> int:
        return 4 if self.strategy == "rand" else 3

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=state.f.min()) if self.rates == "adaptive" else state

    def draw_rates(self, key: Array, state: State, problem: Problem) -> tuple[ArrayLike, ArrayLike]:
        """F and CR for this generation: numbers, or a column with a row for each member."""
        if self.rates == "falling":
            now, last = clock(state, problem, len(state.x))
            left = jnp.maximum(last + 1 - now, 1)
            return self.weight * 2 ** jnp.exp(1 - last / left), self.crossover
        if self.rates == "adaptive":
            best = state.f.min()
            ratio = jnp.where(best < state.extra, jnp.clip(best / state.extra, 0, 1), 1)
            weight, crossover = jnp.exp2(ratio * random.uniform(key, (2, len(state.x), 1)) - 1)
            return weight, crossover
        return self.weight, self.crossover

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_partners, k_cross, k_rates = random.split(key, 3)
        x = state.x
        weight, crossover = self.draw_rates(k_rates, state, problem)
        if self.strategy == "rand":
            base, plus, minus = others(k_partners, len(x), 3)
        else:
            base, (plus, minus) = jnp.argmin(state.f), others(k_partners, len(x), 2)
        if self.rates == "adaptive":
            state = state._replace(extra=state.f.min())
        mutant = x[base] + weight * (x[plus] - x[minus])
        return problem.greedy(state, cross(k_cross, x, mutant, crossover))


def cross(key: Array, x: Array, mutant: Array, rate: ArrayLike) -> Array:
    """The trials: binomial crossover of each member with its mutant."""
    return jnp.where(binomial_mask(key, (len(x), x.shape[1]), rate), mutant, x)
