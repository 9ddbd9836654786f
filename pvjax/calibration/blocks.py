"""Run a program of the calibration over any number of rows."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pvjax.runtime.batching import in_batches

BLOCK = 256


def in_blocks(program: Callable[..., Any], *arguments: Any, **settings: Any) -> Any:
    """`program(*arguments)` in float64 and as NumPy arrays. Leaves have rows, or are scalars."""
    count = next(len(leaf) for leaf in jax.tree.leaves(arguments) if np.ndim(leaf))

    def column(leaf: Any) -> np.ndarray:
        return np.broadcast_to(np.asarray(leaf, np.float64), (count, *np.shape(leaf)[1:]))

    return in_batches(program, BLOCK, *jax.tree.map(column, arguments), **settings)
