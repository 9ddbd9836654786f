"""The flow direction algorithm."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, random

from pvjax.optimize.operators import sweep
from pvjax.optimize.protocol import Problem, Search, State
from pvjax.optimize.searches.swarm.moves import elapsed, pick, uniforms


class Flow(NamedTuple):
    """One flow's draws. `scatter`, `speed` and `drift` are normal, the others uniform."""

    point: Array
    weights: Array
    other: Array
    scatter: Array
    speed: Array
    drift: Array


class FlowDirectionDraws(NamedTuple):
    exponent: Array  # normal
    width: Array
    flows: Flow


@dataclass(frozen=True, kw_only=True)
class FlowDirection(Search):
    """Flow direction algorithm (Karami et al. 2021, doi:10.1016/j.cie.2021.107224).

    Flows move in turn: along the slope to their best neighbour if it is lower, else about another
    flow or the best one. N (neighbours + 1) evaluations a step. Checked against the authors'
    `FDA.m`, whose square roots of the distance and reversal of a capped speed are kept. Departures:
    the flows are not sorted at the start, and a neighbour can be the point reported, though as in
    the program it never joins or leads the flows.

    Attributes:
        neighbours: Points tried around each flow, the paper's beta.
    """

    neighbours: int = 1

    def draw(self, key: Array, flows: int, dimensions: int) -> FlowDirectionDraws:
        k_uniform, k_normal, k_exponent = random.split(key, 3)
        around = (flows, self.neighbours)
        shapes = (2, dimensions), (*around, dimensions), (flows, 2, self.neighbours, 1), (flows,)
        width, point, weights, other = uniforms(k_uniform, *shapes)
        normal = random.normal(k_normal, (flows, self.neighbours + 1, dimensions))
        # A flow takes one of its three moves, so they can share draws.
        scatter, drift = normal[:, 1:], normal[:, 0]
        each = Flow(point, weights, other, scatter, drift[:, 0], drift)
        return FlowDirectionDraws(random.normal(k_exponent), width, each)

    def step(self, key: Array, state: State, problem: Problem) -> State:
        flows, span = len(state.x), problem.high - problem.low
        draws = self.draw(key, *state.x.shape)
        s = elapsed(state, problem, flows * (self.neighbours + 1))
        left = jnp.maximum(1 - s, jnp.finfo(span.dtype).eps)
        width = left ** (2 * draws.exponent) * s * draws.width[0] * draws.width[1]

        def run(state: State, i: Array, u: Flow) -> State:
            x, f = state.x[i], state.f[i]
            to_best = state.x[jnp.argmin(state.f)] - x
            heading = u.weights[0] * (problem.low + u.point * span) - u.weights[1] * x
            around = x + u.scatter * width * heading * jnp.linalg.norm(to_best)
            state, around, f_around = problem.evaluate(state, around, parent=x)

            lowest = jnp.argmin(f_around)
            way, drop = around[lowest] - x, f_around[lowest] - f
            root = jnp.sqrt(jnp.linalg.norm(way))
            speed = u.speed * drop / root
            speed = jnp.where(jnp.abs(speed) > span.max() / 10, -jnp.sign(speed) * span / 10, speed)

            other = pick(u.other, flows)
            to_other = u.drift * (state.x[other] - x)
            drift = jnp.where(state.f[other] <= f, to_other, u.speed * to_best)
            move = jnp.where((drop < 0) & (root > 0), speed * way / root, drift)
            return problem.greedy(state, x + move, member=i)

        return sweep(state, run, draws.flows)
