"""Where a local method starts, and starts again when it has finished with budget to spare."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.operators import anywhere, order
from pvjax.optimize.protocol import Problem, State


class Starts(NamedTuple):
    """The members from the best down, and after them uniform points.

    When another search improves on the whole population, the round begins again from there.
    """

    queue: Array
    turn: Array
    lowest: Array  # the population's best loss when this search last touched it

    @classmethod
    def of(cls, state: State) -> "Starts":
        """The round before its first start."""
        return cls(order(state.f), jnp.full((), -1, int), state.f.min())

    @property
    def member(self) -> Array:
        """The member that receives the outcome of the present start."""
        return self.queue[self.turn % len(self.queue)]

    def following(self, state: State, finished: Array) -> tuple["Starts", Array]:
        """The round for the next step, and whether that step begins from a new start."""
        first = (self.turn < 0) | (state.f.min() < self.lowest)
        queue = jnp.where(first, order(state.f), self.queue)
        return Starts(
            queue, jnp.where(first, 0, self.turn + finished), self.lowest
        ), first | finished

    def point(self, key: Array, state: State, problem: Problem) -> tuple[Array, Array]:
        """The present start, and its loss: infinite if that is not known."""
        known = self.turn < len(self.queue)
        x = jnp.where(known, state.x[self.member], anywhere(key, problem))
        x = jnp.clip(x, problem.low, problem.high)
        return x, jnp.where(known, state.f[self.member], jnp.inf)

    def keep(self, state: State, x: Array, f: Array) -> tuple["Starts", State]:
        """Give `x` to the present member if it is better."""
        row = (jnp.arange(len(state.f)) == self.member) & (f < state.f)
        state = state._replace(x=jnp.where(row[:, None], x, state.x), f=jnp.where(row, f, state.f))
        return self._replace(lowest=state.f.min()), state
