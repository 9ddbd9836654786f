"""Polish every wanted row of a slab."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.fitting.norms import Shape
from pvjax.fitting.problem import Form
from pvjax.fitting.sample import Sample
from pvjax.optimize.polishes.protocol import Descent, Polish, advance
from pvjax.runtime.compiled import compiled
from pvjax.runtime.tiles import iterate_rows, map_rows


class Polished(NamedTuple):
    """Held parameters, in scaled units like the losses. The arrays are JAX's or NumPy's."""

    held: Any
    loss: Any
    loss_before: Any
    steps: Any
    shape: Shape


@compiled
def polish_rows(
    samples: Sample,
    starts: Array,
    wanted: Array,
    limit: Array,
    *,
    form: Form,
    polish: Polish | None,
    tile: int,
) -> Polished:
    """At most `limit` steps from the held parameters `starts`. No row ends worse than it began."""
    chart, norm = form.chart, form.objective.norm

    def enter(held: Array, sample: Sample) -> Array:
        return jnp.clip(chart.point(held, sample), *chart.box(sample))

    def shapes_at(x: Array, stage: Array) -> Shape:
        def shape(x: Array, sample: Sample) -> Shape:
            return norm.shape(form.errors(x, sample), sample.weight, stage)

        if len(norm.stages) == 1:
            return Shape(*jnp.ones((2, len(x))))
        return map_rows(shape, wanted, tile, x, samples)

    def descend(k: Array, carry: tuple[Array, Array, Shape]) -> tuple[Array, Array, Shape]:
        x, steps, _ = carry
        shapes = shapes_at(x, jnp.array(norm.stages)[k])
        if polish is None:
            return x, steps, shapes
        allowed = (limit - steps) // (len(norm.stages) - k)

        def stride(state: Descent, sample: Sample, shape: Shape, allowed: Array) -> Descent:
            until = state.steps + polish.stride
            return advance(polish, state, form.surface(sample, shape), until, allowed)

        def unfinished(state: Descent) -> Array:
            return wanted & ~state.done & (state.steps < allowed)

        state = iterate_rows(
            stride, unfinished, tile, jax.vmap(polish.init)(x), samples, shapes, allowed
        )
        return state.x, steps + state.steps, shapes

    first = jax.vmap(enter)(starts, samples)
    awake = jax.vmap(enter)(jax.vmap(chart.awake)(starts, samples), samples) if polish else first
    start = (awake, jnp.zeros(len(first), int), Shape(*jnp.ones((2, len(first)))))
    last, steps, shapes = lax.fori_loop(0, len(norm.stages), descend, start)

    def judge(
        first: Array, last: Array, sample: Sample, shape: Shape
    ) -> tuple[Array, Array, Array]:
        before, after = jax.vmap(form.surface(sample, shape).loss)(jnp.stack([first, last]))
        before = jnp.where(jnp.isnan(before), jnp.inf, before)
        better = (after < before) & (limit > 0)
        held = jnp.clip(chart.held(jnp.where(better, last, first), sample), sample.low, sample.high)
        return held, jnp.where(better, after, before), before

    return Polished(*map_rows(judge, wanted, tile, first, last, samples, shapes), steps, shapes)
