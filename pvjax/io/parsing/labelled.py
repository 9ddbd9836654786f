"""xarray's Dataset and DataArray, whose dimensions say which values belong to which curve."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.frames import to_arrow
from pvjax.io.parsing.nodes import Array, Group, Node
from pvjax.io.parsing.stacks import as_lists, as_rows, axis_of_points
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.trees import QuantityOf, from_tree


def from_xarray(data: Any, quantity_of: QuantityOf) -> Iterable[Text | Table]:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name="values" if data.name is None else data.name)
    data = data.reset_index([name for name in data.dims if _is_stacked(data, name)])
    variables = {str(name): variable for name, variable in data.variables.items()}
    voltages = [x for name, x in variables.items() if quantity_of(name) == "voltage" and x.ndim]
    currents = [x for name, x in variables.items() if quantity_of(name) == "current" and x.ndim]
    if not currents and len(data.data_vars) == 1:
        currents = [x.variable for x in data.data_vars.values()]
    sizes = dict(voltages[0].sizes) | dict(currents[0].sizes) if voltages and currents else {}
    across = sizes
    if len(sizes) > 1:
        voltage, current = (x[0].set_dims(sizes).values for x in (voltages, currents))
        point = (
            voltages[0].dims[0]
            if voltages[0].ndim == 1
            else list(sizes)[axis_of_points(voltage, current) or 0]
        )
        across = {name: size for name, size in sizes.items() if name != point}
        sizes = across | {point: sizes[point]}
        keep = ~np.all(
            [
                np.isnan(as_rows(x.set_dims(sizes).values, -1))
                for x in currents
                if {*x.dims} <= {*sizes}
            ],
            axis=0,
        )

    members: dict[str, Node] = {}
    for name, variable in variables.items():
        values, dims = variable.values, {*variable.dims}
        if len(sizes) > 1 and dims and dims <= {*across}:
            values = variable.set_dims(across).values.ravel()
        elif len(sizes) > 1 and dims and dims <= {*sizes}:
            quantity = quantity_of(name)
            if name in data.dims and quantity not in ("voltage", "current"):
                continue  # it only numbers the points
            rows = as_rows(variable.set_dims(sizes).values, -1)
            if quantity in ("irradiance", "temperature") and rows.dtype.kind in "iuf":
                known = keep & ~np.isnan(rows)
                values = np.sum(rows, 1, where=known) / np.where(known.any(1), known.sum(1), np.nan)
            elif rows.dtype.kind in "iuf" and quantity in (None, "voltage", "current"):
                values = as_lists(rows, keep)
            else:  # a name or a time, which is taken at the curve's first point
                values = rows[np.arange(len(rows)), keep.argmax(axis=1)]
        elif name in data.indexes and variable.ndim == 1:
            values = to_arrow(data.indexes[name].to_series()) if len(sizes) < 2 else values
        members[name] = Array(values, attributes=_constants(variable.attrs))
    members |= {name: x for name, x in _constants(data.attrs).items() if name not in members}
    return from_tree(Group(members, is_table=True), quantity_of, own_units=True)


def _is_stacked(data: Any, dimension: str) -> bool:
    return dimension in data.indexes and data.indexes[dimension].nlevels > 1


def _constants(attributes: dict[Any, Any]) -> dict[str, Node]:
    plain = (str, int, float, np.integer, np.floating)
    return {str(k): Array(np.asarray(x)) for k, x in attributes.items() if isinstance(x, plain)}
