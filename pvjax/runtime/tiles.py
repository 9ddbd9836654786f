"""Run a function of one row over the masked rows of a batch, a tile at a time, inside `jit`.

On a CPU a tile is small enough to stay in cache, and always of one size, so a row's result does
not depend on how many others there are. Rows that are not masked cost nothing.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")

# A tile serves until at most one of so many of its rows is in use. Smaller tiles waste fewer rows,
# but run one after another, and each costs a GPU as many launches as a large one. The
# number is empirical; `tests/gpu/test_shapes.py` holds the share of rows that it wastes.
_MOST_WASTE = 3


def map_rows(function: Callable[..., Tree], row_mask: Array, tile: int, *arguments: Any) -> Tree:
    """`vmap(function)(*arguments)` on the masked rows, and zeros on the others."""
    batched = jax.jit(jax.vmap(function))  # so that one trace serves the shapes and the loop
    shapes = jax.eval_shape(batched, *_take(arguments, jnp.zeros(tile, int)))
    blank = jax.tree.map(lambda s: jnp.zeros((len(row_mask), *s.shape[1:]), s.dtype), shapes)
    return _update(lambda _, rows: batched(*_take(arguments, rows)), blank, row_mask, tile)


def iterate_rows(
    advance: Callable[..., Tree],
    unfinished: Callable[[Tree], Array],
    tiles: Sequence[int],
    state: Tree,
    *arguments: Any,
) -> Tree:
    """Repeat `state = advance(state, *arguments)` on each row until none is `unfinished`.

    Unfinished rows are packed into fresh tiles after every round. Under a plain `vmap` each would
    wait for the slowest. `tiles` lists their sizes, largest first, for ever fewer rows.
    """

    def on_tile(state: Tree, rows: Array) -> Tree:
        return jax.vmap(advance)(*_take((state, *arguments), rows))

    def more_than(least: int, state: Tree) -> Array:
        return jnp.sum(unfinished(state)) > least

    def one_round(tile: int, state: Tree) -> Tree:
        return _update(on_tile, state, unfinished(state), tile)

    if len(tiles) > 1:
        advance = jax.jit(advance)  # so that one trace serves every size
    for tile in tiles:
        least = 0 if tile == tiles[-1] else tile // _MOST_WASTE
        state = lax.while_loop(partial(more_than, least), partial(one_round, tile), state)
    return state


def _update(
    on_tile: Callable[[Tree, Array], Tree], table: Tree, row_mask: Array, tile: int
) -> Tree:
    """`table` with its masked rows replaced. The last of them fills up the last tile."""
    index = jnp.arange(len(row_mask))
    last = jnp.max(jnp.where(row_mask, index, 0))
    place = jnp.where(row_mask, jnp.cumsum(row_mask) - 1, len(row_mask) + tile)
    queue = jnp.full(len(row_mask) + tile, last).at[place].set(index, mode="drop")

    def run(k: Array, table: Tree) -> Tree:
        rows = lax.dynamic_slice(queue, (k * tile,), (tile,))
        return jax.tree.map(
            lambda old, new: old.at[rows].set(new, mode="promise_in_bounds"),
            table,
            on_tile(table, rows),
        )

    return lax.fori_loop(0, (jnp.sum(row_mask) + tile - 1) // tile, run, table)


def _take(tree: Tree, rows: Array) -> Tree:
    return jax.tree.map(lambda column: column.at[rows].get(mode="promise_in_bounds"), tree)
