"""Where a local method starts, and starts again when it has finished with budget to spare."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimize.operators import anywhere, order
from pvjax.optimize.protocol import Problem, State
from pvjax.optimize.selection import replace_where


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

    def following(
        self, key: Array, state: State, problem: Problem, finished: Array
    ) -> tuple["Starts", Array, Array, Array]:
        """The round for the next step, whether it begins anew, its start, and the loss there.

        The loss is infinite if it is not known.
        """
        first = (self.turn < 0) | (state.f.min() < self.lowest)
        queue = jnp.where(first, order(state.f), self.queue)
        starts = Starts(queue, jnp.where(first, 0, self.turn + finished), self.lowest)
        fresh, known = first | finished, starts.turn < len(queue)
        x = jnp.where(known, state.x[starts.member], anywhere(key, problem))
        x = jnp.clip(x, problem.low, problem.high)
        return starts, fresh, x, jnp.where(known, state.f[starts.member], jnp.inf)

    def keep(self, state: State, x: Array, f: Array) -> tuple["Starts", State]:
        """Give `x` to the present member if it is better."""
        row = (jnp.arange(len(state.f)) == self.member) & (f < state.f)
        state = replace_where(state, row, x, f)
        return self._replace(lowest=state.f.min()), state
