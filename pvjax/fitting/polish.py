"""Polish every wanted row of a slab."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.fitting.norms import Shape
from pvjax.fitting.problem import Form
from pvjax.fitting.sample import Sample
from pvjax.optimize.polishes.protocol import Descent, Polish, advance
from pvjax.optimize.surface import Tolerance
from pvjax.runtime.compiled import reordered
from pvjax.runtime.tiles import iterate_rows, map_rows


class Progress(NamedTuple):
    """Where each row's polish began and where it stands, as held parameters."""

    origin: Any
    held: Any
    steps: Any

    @classmethod
    def at(cls, starts: Any) -> "Progress":
        return cls(starts, starts, np.zeros(len(starts), int))


class Polished(NamedTuple):
    """In scaled units. `loss_before` is the loss at the origin."""

    origin: Any
    held: Any
    steps: Any
    loss: Any
    loss_before: Any
    shape: Shape

    @property
    def progress(self) -> Progress:
        return Progress(*self[:3])


@reordered
def polish_rows(
    samples: Sample,
    progress: Progress,
    wanted: Array,
    limit: Array,
    tolerance: Tolerance,
    *,
    form: Form,
    polish: Polish | None,
    tiles: tuple[int, ...],
) -> Polished:
    """Go on to at most `limit` steps in all. No row ends worse than its origin."""
    chart, norm, tile = form.chart, form.objective.norm, tiles[0]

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
            # A row that has taken many steps will take more, so it is looked at less often.
            until = state.steps + jnp.maximum(polish.stride, state.steps // 4)
            surface = form.surface(sample, shape)._replace(tolerance=tolerance)
            return advance(polish, state, surface, until, allowed)

        def unfinished(state: Descent) -> Array:
            return wanted & ~state.done & (state.steps < allowed)

        state = iterate_rows(
            stride, unfinished, tiles, jax.vmap(polish.init)(x), samples, shapes, allowed
        )
        return state.x, steps + state.steps, shapes

    first = jax.vmap(enter)(progress.origin, samples)
    awake = jax.vmap(enter)(jax.vmap(chart.awake)(progress.held, samples), samples)
    start = (awake if polish else first, progress.steps, Shape(*jnp.ones((2, len(first)))))
    last, steps, shapes = lax.fori_loop(0, len(norm.stages), descend, start)

    def judge(
        first: Array, last: Array, sample: Sample, shape: Shape
    ) -> tuple[Array, Array, Array]:
        before, after = jax.vmap(form.surface(sample, shape).loss)(jnp.stack([first, last]))
        before = jnp.where(jnp.isnan(before), jnp.inf, before)
        better = (after < before) & (limit > 0)
        held = jnp.clip(chart.held(jnp.where(better, last, first), sample), sample.low, sample.high)
        held = jnp.abs(held)  # a conductance of -0 would be a shunt of -inf
        return held, jnp.where(better, after, before), before

    held, loss, before = map_rows(judge, wanted, tile, first, last, samples, shapes)
    return Polished(progress.origin, held, steps, loss, before, shapes)
