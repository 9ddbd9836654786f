"""Loops over a long array in segments of one width, so that one program serves any length."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

Carry = TypeVar("Carry")

# For `.at[]` with places that need no check. Each check is more to compile and to run.
IN_BOUNDS: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class SegmentLoop(NamedTuple):
    """Visits `turns` segments. If that is None there is one, and no loop.

    A *source* gives each segment's arrays. It is a function of the segment's number, or what
    `store` has returned.
    """

    turns: Array | None = None

    @classmethod
    def over(cls, length: Array, width: int) -> "SegmentLoop":
        """Under `vmap` all rows take as many turns as the longest, so padding must add nothing."""
        return cls(_largest(lax.div(length + (width - 1), jnp.asarray(width, length.dtype))))

    def fold(
        self, step: Callable[[Carry, Any], Carry], start: Carry, source: Any, reverse: bool = False
    ) -> Carry:
        """`step(carry, segment)` for each segment in turn."""
        read, count = self._reader(source), self.turns
        if count is None:
            return step(start, read(0))
        return lax.fori_loop(
            0, count, lambda k, carry: step(carry, read(count - 1 - k if reverse else k)), start
        )

    def total(self, function: Callable[[Any], Carry], source: Any, add: Any = jnp.add) -> Carry:
        """The sum of `function(segment)` over the segments."""
        read = self._reader(source)
        if self.turns is None:
            return function(read(0))
        of_segment, zeros = self._traced_once(lambda k: function(read(k)))
        return self.fold(partial(jax.tree.map, add), zeros(), of_segment)

    def store(self, function: Callable[[Any], Any], source: Any, most: int) -> Any:
        """`function(segment)` for each of at most `most` segments, as a source."""
        read = self._reader(source)
        if self.turns is None:
            return function(read(0))
        of_segment, zeros = self._traced_once(lambda k: function(read(k)))

        def write(k: Array, stored: Any) -> Any:
            return jax.tree.map(
                lambda old, new: old.at[k].set(new, **IN_BOUNDS), stored, of_segment(k)
            )

        return lax.fori_loop(0, self.turns, write, zeros(most))

    def _reader(self, source: Any) -> Callable[[Any], Any]:
        if callable(source):
            return source
        if self.turns is None:
            return lambda _: source
        take = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
        return lambda k: jax.tree.map(lambda stored: take(stored, k), source)

    def _traced_once(self, function: Callable[[Any], Any]) -> tuple[Callable, Callable]:
        """`function` of a segment's number, and a maker of zeros like its result."""
        once = jax.jit(function)
        shapes = jax.eval_shape(once, self.turns)

        def zeros(*leading: int) -> Any:
            return jax.tree.map(lambda a: jnp.zeros((*leading, *a.shape), a.dtype), shapes)

        return once, zeros


@custom_vmap
def _largest(count: Array) -> Array:
    """The largest of the rows of a `vmap`."""
    return count


@_largest.def_vmap
def _(size: int, batched: Any, counts: Array) -> tuple[Array, bool]:
    return _largest(jnp.max(counts, axis=0)), False
