"""Run a function of one row over the masked rows of a batch, a tile at a time, inside `jit`.

On a CPU a tile is small enough to stay in cache, and always of one size, so a row's result does
not depend on how many others there are.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.numerics.segments import IN_BOUNDS

Tree = TypeVar("Tree")

# A tile serves until at most one of so many of its rows is in use. Smaller tiles waste fewer rows,
# but run one after another, and each costs a GPU as many launches as a large one. The
# number is empirical; `tests/gpu/test_shapes.py` holds the share of rows that it wastes.
_MOST_WASTE = 3


def map_rows(function: Callable[..., Tree], row_mask: Array, tile: int, *arguments: Any) -> Tree:
    """`vmap(function)(*arguments)` on each tile up to the last masked row, and zeros after it.

    So the rows that are not masked must hold something that `function` can take.
    """
    rows = len(row_mask)
    tile = min(tile, rows)
    on_tile, blank = _traced_once(function, tile, arguments)
    along_rows: dict[str, Any] = {"axis": 0, "allow_negative_indices": False}

    def run(k: Array, table: Tree) -> Tree:
        take = partial(
            lax.dynamic_slice_in_dim, start_index=k * tile, slice_size=tile, **along_rows
        )
        put = partial(lax.dynamic_update_slice_in_dim, start_index=k * tile, **along_rows)
        return jax.tree.map(put, table, on_tile(*jax.tree.map(take, arguments)))

    last = jnp.max(jnp.where(row_mask, jnp.arange(rows), -tile))
    return lax.fori_loop(0, lax.div(last, tile) + 1, run, blank)


def map_few_rows(
    function: Callable[..., Tree], row_mask: Array, tile: int, *arguments: Any
) -> Tree:
    """`map_rows` on the masked rows alone, which are packed into tiles. The others get zeros."""
    on_tile, blank = _traced_once(function, tile, arguments)
    return _update(lambda _, rows: on_tile(*_take(arguments, rows)), blank, row_mask, tile)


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
        return _over_tile(advance, len(rows))(*_take((state, *arguments), rows))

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


def _traced_once(function: Callable[..., Tree], tile: int, arguments: Any) -> tuple[Callable, Tree]:
    """`function` for a tile, and a table of zeros for its results on all rows."""
    on_tile, rows = jax.jit(_over_tile(function, tile)), len(jax.tree.leaves(arguments)[0])
    given = jax.tree.map(lambda a: jax.ShapeDtypeStruct((tile, *a.shape[1:]), a.dtype), arguments)
    results = on_tile.trace(*given).out_info
    return on_tile, jax.tree.map(lambda a: jnp.zeros((rows, *a.shape[1:]), a.dtype), results)


def _over_tile(function: Callable[..., Tree], tile: int) -> Callable[..., Tree]:
    """`vmap`. A tile of one row does without, which takes much less time to trace."""

    def on_row(*arguments: Any) -> Tree:
        row = jax.tree.map(partial(jnp.squeeze, axis=0), arguments)
        return jax.tree.map(partial(jnp.expand_dims, axis=0), function(*row))

    return jax.vmap(function) if tile > 1 else on_row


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
            lambda old, new: old.at[rows].set(new, **IN_BOUNDS), table, on_tile(table, rows)
        )

    return lax.fori_loop(0, (jnp.sum(row_mask) + tile - 1) // tile, run, table)


def _take(tree: Tree, rows: Array) -> Tree:
    return jax.tree.map(lambda column: column.at[rows].get(**IN_BOUNDS), tree)
