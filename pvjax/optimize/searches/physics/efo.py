"""Electromagnetic field optimization."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import anywhere, coin, indices, traced_headcount
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import challenge_worst

_GOLDEN_RATIO = (1 + 5**0.5) / 2


class FieldDraws(NamedTuple):
    """The draws for one new particle."""

    places: Array  # for each coordinate, a rank in the positive, neutral and negative fields
    force: Array
    copied: Array
    redrawn: Array
    fresh: Array


@dataclass(frozen=True, kw_only=True)
class ElectromagneticField(Search):
    """Electromagnetic field optimization (Abedinpourshotorban et al. 2016).

    doi:10.1016/j.swevo.2015.07.002. One particle at a time is built from three fields of the
    ranked population, and replaces the worst if it is better. A step makes N of them. Checked
    against a copy of the authors' MATLAB code. Departures: redrawn coordinates are independent,
    where that code gives them one draw, and every field keeps at least one member.

    Attributes:
        positive: The share of the members, the best, that attract.
        negative: The share, the worst, that repel.
        copying: The chance that a coordinate is simply copied from the positive field.
        mutation: The chance that one coordinate is redrawn. The coordinates take turns.
    """

    positive: float = 0.1
    negative: float = 0.45
    copying: float = 0.85
    mutation: float = 0.3
    bound_rule: str = "redraw"

    fewest_members = 3

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=jnp.zeros((), int))  # mutations so far

    def draw(self, key: Array, state: State, problem: Problem) -> FieldDraws:
        """The draws for a step's particles, one a row."""
        k_places, k_force, k_copied, k_mutated, k_fresh = random.split(key, 5)
        members, dimensions = state.x.shape
        neutral = jnp.minimum(traced_headcount(self.positive, members), members - 2)
        negative = traced_headcount(1 - self.negative, members, neutral + 2)
        edges = jnp.array([0, neutral, jnp.minimum(negative, members) - 1, members])[:, None]
        mutated = coin(k_mutated, (members,), self.mutation)
        turn = (state.extra + jnp.cumsum(mutated) - 1) % dimensions
        return FieldDraws(
            places=edges[:-1] + indices(k_places, (members, 3, dimensions), edges[1:] - edges[:-1]),
            force=random.uniform(k_force, (members,)),
            copied=coin(k_copied, state.x.shape, self.copying),
            redrawn=mutated[:, None] & (jnp.arange(dimensions) == turn[:, None]),
            fresh=anywhere(k_fresh, problem, (members,)),
        )

    def step(self, key: Array, state: State, problem: Problem) -> State:
        def build(fields: Array, new: FieldDraws) -> Array:
            positive, neutral, negative = fields
            pull = _GOLDEN_RATIO * (positive - neutral) + neutral - negative
            forced = neutral + new.force * pull
            return jnp.where(new.redrawn, new.fresh, jnp.where(new.copied, positive, forced))

        particles = self.draw(key, state, problem)
        state = challenge_worst(state, problem, build, particles)
        return state._replace(extra=state.extra + particles.redrawn.sum())
