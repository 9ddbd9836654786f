"""xarray's Dataset and DataArray, whose dimensions say which values belong to which curve."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.io.parsing.arrays import Mask
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.frames import to_arrow
from pvjax.io.parsing.members import QuantityOf
from pvjax.io.parsing.nodes import Array, Group, Node
from pvjax.io.parsing.stacks import (
    AXES,
    DRIFTING,
    as_lists,
    as_rows,
    averages,
    axis_of_points,
    measured,
)
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.trees import from_tree

_Sizes = dict[Any, int]  # by dimension


def from_xarray(data: Any, quantity_of: QuantityOf) -> Iterable[Text | Table]:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="values" if data.name is None else data.name)
    data = data.reset_index(
        [name for name, index in data.indexes.items() if name in data.dims and index.nlevels > 1]
    )
    variables = {str(name): variable for name, variable in data.variables.items()}
    voltages, currents = (
        [x for name, x in variables.items() if quantity_of(name) == axis and _has_numbers(x)]
        for axis in AXES
    )
    if not currents and len(data.data_vars) == 1:
        currents = [x.variable for x in data.data_vars.values() if _has_numbers(x)]
    values = {name: _column(x) if x.ndim == 1 else x.values for name, x in variables.items()}
    if voltages and currents and len(sizes := _sizes(voltages[0], currents[0])) > 1:
        *across, point = sizes
        keep = measured([_rows(x, sizes) for x in currents if {*x.dims} <= {*sizes}])
        for name, x in variables.items():
            if name == point and quantity_of(name) not in AXES:  # it only numbers the points
                del values[name]
            elif x.dims and {*x.dims} <= {*across}:
                values[name] = _first_values(x, sizes, keep)
            elif x.dims and {*x.dims} <= {*sizes}:
                values[name] = _of_points(x, quantity_of(name), sizes, keep)
    members: dict[str, Node] = {
        name: Array(own, attributes=_constants(variables[name].attrs))
        for name, own in values.items()
    }
    members |= {name: x for name, x in _constants(data.attrs).items() if name not in members}
    return from_tree(Group(members, is_table=True), quantity_of, own_units=True)


def _has_numbers(variable: Any) -> bool:
    return bool(variable.ndim and variable.size) and variable.dtype.kind in "iuf"


def _sizes(voltage: Any, current: Any) -> _Sizes:
    """The dimensions of both, with that of the points last."""
    sizes = dict(current.sizes) | dict(voltage.sizes)
    point = voltage.dims[0]
    if voltage.ndim > 1:
        point = voltage.dims[axis_of_points(voltage.values, voltage.values)]
    sizes[point] = sizes.pop(point)
    return sizes


def _rows(variable: Any, sizes: _Sizes) -> np.ndarray:
    return as_rows(variable.set_dims(sizes).values, -1)


def _column(variable: Any) -> pa.Array:
    """All its values. Only pandas' own arrays keep a time zone."""
    in_numpy = isinstance(variable.dtype, np.dtype)
    return to_arrow(variable.values.ravel() if in_numpy else pd.Series(variable.to_index()))


def _first_values(variable: Any, sizes: _Sizes, keep: Mask) -> pa.Array:
    """The value at each curve's first point."""
    numbered = variable.to_base_variable().copy(
        data=np.arange(variable.size).reshape(variable.shape)
    )
    return _column(variable).take(_rows(numbered, sizes)[np.arange(len(keep)), keep.argmax(axis=1)])


def _of_points(variable: Any, quantity: str | None, sizes: _Sizes, keep: Mask) -> pa.Array:
    if not _has_numbers(variable) or quantity not in (None, *AXES, *DRIFTING):
        return _first_values(variable, sizes, keep)
    return (averages if quantity in DRIFTING else as_lists)(_rows(variable, sizes), keep)


def _constants(attributes: dict[Any, Any]) -> dict[str, Node]:
    plain = (str, int, float, np.integer, np.floating)
    return {str(k): Array(np.asarray(x)) for k, x in attributes.items() if isinstance(x, plain)}
