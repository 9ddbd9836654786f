"""Arrays to and from a device. Programs keep one shape, but only the rows in use travel."""

import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from pvjax.runtime.compiled import compiled
from pvjax.runtime.devices import current_device, is_accelerator

_ALIGNMENT = 64  # [B], at which XLA's CPU back end uses an array without copying it
# The points of a CPU's block: enough that what a block costs in pandas hardly counts.
BLOCK_SIZE = 2**21
# Fresh memory takes the system longer to map than the points take to copy, so some is kept.
_SPARE: deque[NDArray] = deque(maxlen=4)


def host_array(size: int) -> NDArray:
    """An unset array of floats, aligned so that a CPU device takes it over without a copy."""
    memory = None
    if size == BLOCK_SIZE:
        with suppress(IndexError):
            memory = _SPARE.pop()
    if memory is None:
        memory = np.empty(size + _ALIGNMENT // 8)
    # Through a memoryview, so that views of the array keep the array itself alive.
    array = np.asarray(memory[-memory.ctypes.data % _ALIGNMENT // 8 :][:size].data)
    if size == BLOCK_SIZE:
        weakref.finalize(array, _SPARE.append, memory)
    return array


def zeros_like_rows(tree: Any, rows: int) -> Any:
    return jax.tree.map(lambda a: np.zeros((rows, *a.shape[1:]), a.dtype), tree)


def set_rows(tree: Any, rows: NDArray, values: Any) -> None:
    """Fill these rows of each of a tree's NumPy arrays from the first rows of `values`."""
    in_a_run = len(rows) and (np.diff(rows) == 1).all()
    places = slice(rows[0], rows[-1] + 1) if in_a_run else rows  # a slice is much quicker
    for column, given in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        column[places] = given[: len(rows)]


def upload(tree: Any, rows: int) -> Any:
    """`tree` on this thread's device, where copies of the last row fill its arrays up to `rows`."""
    if is_accelerator(current_device()):  # a CPU's programs read NumPy's arrays as they are
        tree = jax.device_put(tree)
    return tree if _rows_of(tree) == rows else pad_rows(tree, rows=rows)


def download(tree: Any, rows: int) -> Any:
    """The first `rows` of each array, in NumPy."""
    tree = tree if _rows_of(tree) == rows else first_rows(tree, rows=rows)
    if is_accelerator(current_device()):
        return jax.device_get(tree)  # which has all arrays under way at once
    return jax.tree.map(np.asarray, tree)


@compiled
def pad_rows(tree: Any, *, rows: int) -> Any:
    return jax.tree.map(lambda a: a[jnp.minimum(jnp.arange(rows), len(a) - 1)], tree)


@compiled
def first_rows(tree: Any, *, rows: int) -> Any:
    return jax.tree.map(lambda a: a[:rows], tree)


def _rows_of(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])
