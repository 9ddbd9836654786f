"""The best point that each member of a swarm has visited."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class Bests(NamedTuple):
    """Personal bests, (members, dimensions), and their losses."""

    x: Array
    f: Array

    def updated(self, x: Array, f: Array) -> "Bests":
        """These bests, each replaced where its member's new point is strictly better."""
        return Bests(jnp.where((f < self.f)[:, None], x, self.x), jnp.minimum(f, self.f))
