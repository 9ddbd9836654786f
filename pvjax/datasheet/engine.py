"""Run a method, which is a function of one row, over many."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from pvjax.circuits.solvers.parallel import ParallelDiodes
from pvjax.curves import Curves
from pvjax.datasheet.blocks import BLOCK_POINTS, Block, blocks
from pvjax.datasheet.solve.conditions import Sheet, Solution, Trace
from pvjax.datasheet.solve.methods import Method
from pvjax.optimize.protocol import Optimizer
from pvjax.runtime.batching import full_batch, in_batches
from pvjax.runtime.compiled import compiled

_TILE, _SEARCH_TILE, _TILE_POINTS = 256, 8, 2**13  # on a CPU
_NO_POINTS = Block(np.zeros(0, int), *np.zeros((3, 0, 64)))


@compiled
def _each_row(*rows: Any, function: Callable, search: Optimizer | None) -> Any:
    return jax.vmap(partial(function, search=search) if search else function)(*rows)


def _map(function: Callable, tile: int, *arguments: Any, search: Optimizer | None = None) -> Any:
    return in_batches(
        _each_row, tile, *arguments, one_shape=search is not None, function=function, search=search
    )


def _take(tree: Any, rows: NDArray) -> Any:
    return jax.tree.map(lambda column: column[rows], tree)


def _scatter(parts: Iterable[tuple[NDArray, Any]], size: int) -> Any:
    """The results of some rows as those of all; the others are NaN, or False."""
    rows, results = zip(*parts, strict=True)

    def whole(*pieces: NDArray) -> NDArray:
        column = np.full(size, False if pieces[0].dtype == bool else np.nan)
        column[np.concatenate(rows)] = np.concatenate(pieces)
        return column

    return jax.tree.map(whole, *results)


def _on_curves(
    run: Callable[[NDArray, Trace, int], Any], sheet: Sheet, curves: Curves, wanted: NDArray
) -> Any:
    def of_block(block: Block) -> tuple[NDArray, Any]:
        rows, voltage, current, mask = block
        weight = mask / mask.sum(axis=1, keepdims=True)
        scaled: Any = voltage / sheet.volts[rows, None], current / sheet.amperes[rows, None], weight
        return rows, run(rows, Trace(*scaled), max(_TILE_POINTS // mask.shape[1], 1))

    size = max(BLOCK_POINTS, full_batch(_TILE_POINTS))
    some = blocks(curves, wanted, size) if wanted.any() else [_NO_POINTS]
    return _scatter(map(of_block, some), len(wanted))


def solve(
    method: Method, search: Optimizer | None, sheet: Sheet, curves: Curves | None, wanted: NDArray
) -> Solution:
    """The method's answer for each wanted row, in NumPy and in units of Voc and Isc."""

    def run(rows: NDArray, trace: Trace | None = None, tile: int = _TILE) -> Solution:
        tile = min(tile, _SEARCH_TILE) if search else tile
        return _map(method.solve, tile, _take(sheet, rows)._replace(trace=trace), search=search)

    if curves is not None and method.uses("curve"):
        return _on_curves(run, sheet, curves, wanted)
    rows = np.flatnonzero(wanted)
    return _scatter([(rows, run(rows))], len(wanted))


def key_points(network: ParallelDiodes) -> dict[str, NDArray]:
    return _map(ParallelDiodes.key_points, _TILE, network)._asdict()


def _errors(network: ParallelDiodes, trace: Trace) -> dict[str, Array]:
    errors = jnp.abs(network.current(trace.voltage) - trace.current)
    return {
        "rmse": jnp.sqrt(trace.weight @ errors**2),
        "mae": trace.weight @ errors,
        "max_error": errors.max(),
    }


def errors(
    network: ParallelDiodes, sheet: Sheet, curves: Curves, wanted: NDArray
) -> dict[str, NDArray]:
    """Of the solved current at the measured voltages [A]."""

    def run(rows: NDArray, trace: Trace, tile: int) -> dict[str, NDArray]:
        return _map(_errors, tile, _take(network, rows), trace)

    found = _on_curves(run, sheet, curves, wanted)
    return {name: found[name] * sheet.amperes for name in ("rmse", "mae", "max_error")}
