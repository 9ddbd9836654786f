"""The protocol of a search: `init` and `step` on a `State`, given a `Problem`.

A search is written for one problem. The driver adds the loop, `vmap` and `jit`.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array, random, vmap
from jax.typing import ArrayLike

from pvjax.numerics.linalg import Quadratic
from pvjax.optimize.bound_rules import repair
from pvjax.optimize.bounded_problem import BoundedProblem

DEFAULT_POPULATION = 30

# In a built-in search a `float` setting is traced and an `int` is static, unless it has one of
# these types. See `lifting`.
StaticFloat = Annotated[float, "fixes a shape"]
TracedInt = Annotated[int, "fixes no shape"]


class State(NamedTuple):
    """The population of a search on one curve, and what the search remembers between steps.

    A search changes `x`, `f` and `extra` with `state._replace`. `Problem.evaluate` keeps the other
    three up to date.

    Attributes:
        x: The population, of shape (members, dimensions), in the coordinates of the problem's box.
        f: The members' losses, of shape (members,). A loss that is not known is infinite.
        best_x: The best point evaluated so far, which need not be in the population.
        best_f: The loss of that point.
        evals: The number of evaluations spent.
        extra: The search's own memory. It may be any pytree whose shapes and dtypes stay the same.
    """

    x: Array
    f: Array
    best_x: Array
    best_f: Array
    evals: Array
    extra: Any = ()


@dataclass(frozen=True)
class Problem:
    """What a search is given: the box, the budget, and the only way to evaluate the loss.

    pvjax makes it and passes it to an `Optimizer`, which has an example. You never make one.

    Attributes:
        low: The lower corner of the box, of shape (dimensions,).
        high: The upper corner. The box is the unit cube, unless `coordinates` is `"raw"`.
        budget: The number of evaluations that the search's steps may spend in all.
    """

    _surface: BoundedProblem  # the function and its box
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
        """Say how far the search has come, for a schedule.

        Args:
            state: The current state.

        Returns:
            The share of the budget that is spent, from 0 at the first step to 1. It starts again
            with each stage of a `chain`.
        """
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
        """Evaluate candidates, and let each replace its member if its loss is strictly lower.

        Args:
            state: The current state.
            x: One candidate for each member, or one for `member`.
            active: Which candidates to evaluate. The other members stay as they are.
            member: The index of the one member that is challenged, or an array of indices.

        Returns:
            The state with its population, count and best point updated.
        """
        rows = slice(None) if member is None else member
        state, x, f = self.evaluate(state, x, active, parent=state.x[rows])
        better = f < state.f[rows]
        x, f = jnp.where(better[..., None], x, state.x[rows]), jnp.minimum(f, state.f[rows])
        if member is None:
            return state._replace(x=x, f=f)
        return state._replace(x=state.x.at[member].set(x), f=state.f.at[member].set(f))

    def _linearize(self, state: State, x: Array) -> tuple[State, Quadratic]:
        """The quadratic at `x`, charged as one evaluation a dimension, as differences cost."""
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
    """What a search of your own must have: the methods `init` and `step`.

    Write them in JAX for one curve. pvjax draws and evaluates the first population, repeats `step`
    until the budget is spent, and batches over curves and runs. Make the class a frozen dataclass,
    so that equal settings share one compilation. It need not inherit from this class.

    Three attributes are optional: `population` (30 by default), `bound_rule` (`"clip"`), and the
    method `least_population(dimensions)` (2).

    Examples:
        This search can be given to `fit`, `compare` or `chain`, in place of a name.

        >>> from dataclasses import dataclass
        >>> from jax import random
        >>> @dataclass(frozen=True)
        ... class Shrink:
        ...     width: float = 0.3
        ...
        ...     def init(self, key, state, problem):
        ...         return state
        ...
        ...     def step(self, key, state, problem):
        ...         size = self.width * (1 - problem.progress(state)) * (problem.high - problem.low)
        ...         noise = random.normal(key, state.x.shape)
        ...         return problem.greedy(state, state.best_x + size * noise)
        >>> isinstance(Shrink(), pvjax.Optimizer)
        True
    """

    def init(self, key: Array, state: State, problem: Problem) -> State:
        """Return `state` with `extra` set up. The population is already drawn and evaluated."""

    def step(self, key: Array, state: State, problem: Problem) -> State:
        """Return the state after one iteration. `key` is a new random key each time."""


@dataclass(frozen=True, kw_only=True)
class Search:
    """The optional attributes of an `Optimizer`, with their defaults. Built-in searches extend it.

    Attributes:
        population: Members, unless the caller says otherwise.
        bound_rule: A key of `BOUND_RULES`.
        fewest_members: The least population, where that is a constant. It is not a setting.
    """

    population: int = DEFAULT_POPULATION
    bound_rule: str = "clip"
    fewest_members: ClassVar[int] = 2

    def least_population(self, dimensions: int) -> int:
        """The fewest members with which the moves are defined."""
        return self.fewest_members

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state

    def step(self, key: Array, state: State, problem: Problem) -> State:
        raise NotImplementedError
