"""The protocol of a search: `init` and `step` on a `State`, given a `Problem`.

A search is written for one problem. The driver adds the loop, `vmap` and `jit`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array, random, vmap
from jax.typing import ArrayLike

from pvjax.numerics.linalg import Quadratic
from pvjax.optimize.bound_rules import repair
from pvjax.optimize.bounded_problem import BoundedProblem

DEFAULT_POPULATION = 30


class State(NamedTuple):
    """What every search carries. Change `x`, `f` and `extra` with `state._replace`.

    Attributes:
        x: The population, (members, dimensions).
        f: Its losses, (members,).
        best_x: The best point evaluated so far; kept by `Problem.evaluate`, as are the next two.
        best_f: Its loss.
        evals: Evaluations spent.
        extra: The search's own memory: any pytree whose shapes and dtypes stay the same.
    """

    x: Array
    f: Array
    best_x: Array
    best_f: Array
    evals: Array
    extra: Any = ()


@dataclass(frozen=True)
class Problem:
    """The box, the budget, and the only way to the loss."""

    _surface: BoundedProblem
    _key: Array  # for the bound rule
    _first: Array  # evaluations spent when this stage began
    _last: Array  # and when it ends
    _rule: str = "clip"
    _forced_rule: str | None = None  # the user's, in place of each search's own

    @property
    def low(self) -> Array:
        """The lower corner of the box: zeros, unless the coordinates are raw."""
        return self._surface.low

    @property
    def high(self) -> Array:
        """The upper corner of the box: ones, unless the coordinates are raw."""
        return self._surface.high

    @property
    def budget(self) -> Array:
        """The evaluations that this search's steps may spend in all."""
        return self._last - self._first

    def progress(self, state: State) -> Array:
        """The share of the budget that is spent, from 0 at the first step to 1."""
        return (state.evals - self._first) / jnp.maximum(self.budget, 1)

    def evaluate(
        self, state: State, x: Array, active: ArrayLike = True, *, parent: Array | None = None
    ) -> tuple[State, Array, Array]:
        """Bring candidates into the box, evaluate and count them, and update the best.

        Args:
            state: The current state.
            x: One candidate, or one a row.
            active: Which rows to evaluate. The others, rows past the budget and rows whose loss
                is NaN get an infinite loss.
            parent: Where the candidates came from, for the midpoint rule. By default the
                population if the shapes agree, else the best point.

        Returns:
            The state with its count and best updated, the candidates as evaluated, their losses.
        """
        if parent is None:
            parent = state.x if x.shape == state.x.shape else state.best_x
        key = random.fold_in(self._key, state.evals)
        x = repair(self._rule, key, x, parent, self.low, self.high)
        rows = jnp.atleast_2d(x)
        counted = jnp.broadcast_to(active, len(rows))
        if self._rule == "skip":
            counted &= jnp.all((rows >= self.low) & (rows <= self.high), axis=1)
        counted &= state.evals + jnp.cumsum(counted) <= self._last
        f = vmap(self._surface.loss)(rows)
        f = jnp.where(counted & ~jnp.isnan(f), f, jnp.inf)
        winner = jnp.argmin(f)
        state = state._replace(
            best_x=jnp.where(f[winner] < state.best_f, rows[winner], state.best_x),
            best_f=jnp.minimum(f[winner], state.best_f),
            evals=state.evals + jnp.sum(counted),
        )
        return state, x, f.reshape(x.shape[:-1])

    def greedy(
        self, state: State, x: Array, active: ArrayLike = True, *, member: ArrayLike | None = None
    ) -> State:
        """Evaluate one candidate for each member, or for `member` alone; keep the better ones."""
        rows = slice(None) if member is None else member
        state, x, f = self.evaluate(state, x, active, parent=state.x[rows])
        better = f < state.f[rows]
        x, f = jnp.where(better[..., None], x, state.x[rows]), jnp.minimum(f, state.f[rows])
        if member is None:
            return state._replace(x=x, f=f)
        return state._replace(x=state.x.at[member].set(x), f=state.f.at[member].set(f))

    def _linearize(self, state: State, x: Array) -> tuple[State, Quadratic]:
        """The local model at `x`, charged as one evaluation a dimension, as differences cost."""
        evals = jnp.minimum(state.evals + len(x), self._last)
        return state._replace(evals=evals), self._surface.quadratic(x)

    def _for(self, search: "Optimizer") -> "Problem":
        """This problem under the bound rule of `search`."""
        return replace(self, _rule=self._forced_rule or getattr(search, "bound_rule", "clip"))

    def _stage(self, first: Array, last: Array) -> "Problem":
        """This problem with progress running from `first` to `last` evaluations."""
        return replace(self, _first=first, _last=last)


@runtime_checkable
class Optimizer(Protocol):
    """All that a search must have. Make it a frozen dataclass, so that it compiles once."""

    def init(self, key: Array, state: State, problem: Problem) -> State:
        """Set up `state.extra`. The population is already drawn and evaluated."""

    def step(self, key: Array, state: State, problem: Problem) -> State:
        """One iteration."""


@dataclass(frozen=True, kw_only=True)
class Search:
    """The optional attributes of an `Optimizer`, with their defaults. Built-in searches extend it.

    Attributes:
        population: Members, unless the caller says otherwise.
        bound_rule: A key of `BOUND_RULES`.
    """

    population: int = DEFAULT_POPULATION
    bound_rule: str = "clip"

    def least_population(self, dimensions: int) -> int:
        """The fewest members with which the moves are defined."""
        return 2

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state

    def step(self, key: Array, state: State, problem: Problem) -> State:
        raise NotImplementedError
