"""Run a program over any number of rows, in batches of few shapes, so that it seldom compiles."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from pvjax.runtime.devices import current_device, is_accelerator, power_of_two
from pvjax.runtime.fallback import with_fallback

# A CPU's batch stays in cache. An accelerator's is so many times larger, within so many bytes.
_LARGER, _MOST_BYTES = 64, 2**24
_FEW_BATCHES = 4  # of the CPU's size: no reason to send an accelerator a large one
SMALL_BATCH = 256  # rows; empirical: a larger one wastes more on padding, a smaller one on calls


def full_batch(rows: int) -> int:
    """What this thread's device takes at once, where a CPU takes `rows`."""
    return rows * _LARGER if is_accelerator(current_device()) else rows


def in_batches(
    program: Callable[..., Any],
    rows: int,
    *arguments: Any,
    one_shape: bool = False,
    **settings: Any,
) -> Any:
    """`program(*arguments, **settings)` in float64 and as NumPy arrays. A CPU takes `rows` at once.

    With `one_shape` a few rows get a full batch too, so that not even a row's last bits depend on
    its company. A search needs that, since rounding can send it elsewhere.
    """
    leaves, structure = jax.tree.flatten(arguments)
    count = len(leaves[0])
    row_bytes = sum(leaf.itemsize * np.prod(leaf.shape[1:], dtype=int) for leaf in leaves)

    def run(_: Any) -> Any:
        size = rows
        if one_shape or count > _FEW_BATCHES * rows:
            size = max(power_of_two(_MOST_BYTES // row_bytes, full_batch(rows)), rows)
        batches = (
            jax.tree.unflatten(structure, [_filled(leaf[k : k + size], size) for leaf in leaves])
            for k in range(0, max(count, 1), size)
        )
        with jax.enable_x64(True):
            parts = [program(*batch, **settings) for batch in batches]
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *parts)

    return with_fallback(run)


def broadcast_in_batches(program: Callable[..., Any], *arguments: Any, **settings: Any) -> Any:
    """`in_batches` of `SMALL_BATCH` rows, with every leaf as float64 and scalars in every row."""
    count = next(len(leaf) for leaf in jax.tree.leaves(arguments) if np.ndim(leaf))

    def column(leaf: Any) -> NDArray:
        return np.broadcast_to(np.asarray(leaf, np.float64), (count, *np.shape(leaf)[1:]))

    return in_batches(program, SMALL_BATCH, *jax.tree.map(column, arguments), **settings)


def _filled(column: NDArray, size: int) -> NDArray:
    """With copies of the last row, which take no more steps than it does."""
    if len(column) == size:
        return column
    last = column[-1:] if len(column) else np.zeros((1, *column.shape[1:]), column.dtype)
    return np.concatenate([column, np.repeat(last, size - len(column), axis=0)])
