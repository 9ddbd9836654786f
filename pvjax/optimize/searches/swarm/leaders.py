"""The running records that lead wolves and vultures."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pvjax.optimize.protocol import State


class Leaders(NamedTuple):
    """The best record, the second and so on, as the authors' programs keep them.

    Members are read in order, and a beaten leader is overwritten and not demoted, so these are not
    exactly the best points seen.
    """

    x: Array
    f: Array

    @classmethod
    def vacant(cls, state: State, count: int) -> "Leaders":
        """Places that nobody holds yet. They stand at the best point, not at the origin."""
        return cls(jnp.tile(state.best_x, (count, 1)), jnp.full(count, jnp.inf, state.f.dtype))

    def updated(self, state: State) -> "Leaders":
        """The records after every member has challenged them."""

        def challenge(held: Array, f: Array) -> tuple[Array, Array]:
            above = jnp.concatenate([jnp.array([-jnp.inf], held.dtype), held[:-1]])
            wins = (above < f) & (f < held)
            return jnp.where(wins, f, held), wins

        f, wins = lax.scan(challenge, self.f, state.f)
        winner = jnp.max(jnp.where(wins, jnp.arange(len(wins))[:, None], -1), axis=0)
        x = jnp.where((winner >= 0)[:, None], state.x[winner], self.x)
        # In a hybrid the best point may be another search's, and not in the population.
        return Leaders(x.at[0].set(state.best_x), f.at[0].set(state.best_f))
