"""The gravitational search algorithm."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import clock, ranks, shortfall
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.selection import move_all

_LAST_SHARE = 0.02  # of the agents still attract the others at the end


@dataclass(frozen=True, kw_only=True)
class Gravity(Search):
    """Gravitational search algorithm (Rashedi, Nezamabadi-Pour and Saryazdi 2009).

    doi:10.1016/j.ins.2009.03.004, Eqs. 7 to 21 and 28. Better agents are heavier, and ever fewer
    of the heaviest pull on the rest. N evaluations a step. Checked against copies of the authors'
    MATLAB code. One departure: the heaviest agent always pulls, where a small population would
    round down to none.

    Attributes:
        gravity: G0, the pull at the start, in the units of the coordinates.
        decay: Alpha: the pull falls by exp(-decay) over the run.
    """

    gravity: float = 100.0
    decay: float = 20.0
    bound_rule: str = "redraw"

    def init(self, key: Array, state: State, problem: Problem) -> State:
        return state._replace(extra=jnp.zeros_like(state.x))

    def step(self, key: Array, state: State, problem: Problem) -> State:
        k_pull, k_inertia = random.split(key)
        x, agents = state.x, len(state.x)
        now, last = clock(state, problem, agents)
        elapsed = now / last

        mass = jnp.where(jnp.isfinite(state.f.min()), 1 - shortfall(state.f), 1)
        pulling = jnp.floor(agents * (1 - (1 - _LAST_SHARE) * elapsed) + 0.5)
        mass = jnp.where(ranks(state.f) < jnp.maximum(pulling, 1), mass / mass.sum(), 0)

        towards = x.T[:, None, :] - x.T[:, :, None]  # [coordinate, pulled, pulling]
        pull = mass / (jnp.sqrt(sum(towards**2)) + jnp.finfo(x.dtype).eps)
        field = jnp.sum(random.uniform(k_pull, towards.shape) * pull * towards, axis=2).T
        velocity = random.uniform(k_inertia, x.shape) * state.extra
        velocity += self.gravity * jnp.exp(-self.decay * elapsed) * field
        return move_all(state._replace(extra=velocity), problem, x + velocity)
