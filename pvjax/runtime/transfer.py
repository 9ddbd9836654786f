"""Arrays to and from a device. Programs keep one shape, but only the rows in use travel."""

from typing import Any

import jax
import jax.numpy as jnp

from pvjax.runtime.compiled import compiled


def upload(tree: Any, rows: int) -> Any:
    """`tree` on this thread's device, where zeros fill its arrays up to `rows`."""
    tree = jax.device_put(tree)
    return tree if _rows_of(tree) == rows else pad_rows(tree, rows=rows)


def download(tree: Any, rows: int) -> Any:
    """The first `rows` of each array, in NumPy."""
    return jax.device_get(tree if _rows_of(tree) == rows else first_rows(tree, rows=rows))


@compiled
def pad_rows(tree: Any, *, rows: int) -> Any:
    return jax.tree.map(lambda a: jnp.pad(a, [(0, rows - len(a))] + [(0, 0)] * (a.ndim - 1)), tree)


@compiled
def first_rows(tree: Any, *, rows: int) -> Any:
    return jax.tree.map(lambda a: a[:rows], tree)


def _rows_of(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])
