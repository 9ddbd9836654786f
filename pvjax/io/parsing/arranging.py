"""Which arrays of one group make a table together."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pyarrow as pa

from pvjax.io.parsing.arrays import is_text
from pvjax.io.parsing.frames import to_arrow
from pvjax.io.parsing.members import (
    Arrays,
    Names,
    has_numbers,
    is_column,
    is_constant,
    is_list_column,
    is_stack,
    joined,
    shape_of,
    title,
    to_numpy,
)
from pvjax.io.parsing.nodes import Array
from pvjax.io.parsing.stacks import (
    AXES,
    DRIFTING,
    LEAST_POINTS,
    as_lists,
    as_rows,
    averages,
    axis_of_points,
    measured,
)
from pvjax.io.text import distinct, quoted

_VALUES_JUDGED = 1000


@dataclass
class Arranged:
    """A table, before it has the columns that hold for all its rows."""

    columns: Arrays
    is_named: bool  # its names say which columns are points
    titles: list[str] = field(default_factory=list)  # of its arrays, for a message
    constants: Arrays = field(default_factory=dict)
    path: str = ""

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())).values)

    def kind(self) -> object:
        """Equal for tables that can be joined: those with one curve a row, and the same columns."""
        if not any(map(is_list_column, self.columns.values())):
            return object()
        types = [(name, x.unit, x.values.type) for name, x in self.columns.items()]
        return types, [(name, x.unit) for name, x in self.constants.items()]


class Arranger:
    """Takes tables out of a group's arrays. Those that find no place stay in `unused`."""

    def __init__(self, arrays: Arrays, names: Names, path: str, left_out: list[str]) -> None:
        self.unused = dict(arrays)
        self._arrays, self._names, self._path, self._left_out = arrays, names, path, left_out

    def tables(self, is_table: bool) -> Iterator[Arranged]:
        while columns := self._one_curve_a_row():
            yield self._arranged(columns)
        for name, array in list(self.unused.items()):
            if is_stack(array) and self._names.could_be_points(name, array):
                yield from self._by_itself(name, array)
        by_length: dict[int, Arrays] = {}
        for name, array in self.unused.items():
            if is_column(array):
                by_length.setdefault(len(array.values), {})[name] = array
        for length, columns in by_length.items():
            both = all(self._names.of_axis(columns, axis) for axis in AXES)
            numeric = sum(map(has_numbers, columns.values()))
            if both or (numeric > 1 and (is_table or length >= LEAST_POINTS)):
                for name in columns:
                    del self.unused[name]
                if both and not is_table:
                    self._report_unknown(columns)
                yield self._arranged(columns)

    def _arranged(self, columns: Arrays) -> Arranged:
        """A table, with those attributes of its arrays on which they agree."""
        arrays, quantity_of = {k: self._arrays[k] for k in columns}, self._names.quantity_of
        stated: dict[str, list[Array]] = {}
        for array in arrays.values():
            for key, value in self._names.constants(array.attributes).items():
                if quantity_of(key):
                    stated.setdefault(key, []).append(value)
        agreed = {k: own[0] for k, own in stated.items() if len({x.values for x in own}) == 1}
        for key in sorted(stated.keys() - agreed.keys()):
            self._left_out.append(f"the attribute {quoted(key)} differs within one table")
        titles = [title(self._path, name, x) for name, x in arrays.items() if has_numbers(x)]
        sizable = any(is_list_column(x) or len(x.values) >= LEAST_POINTS for x in columns.values())
        is_named = any(quantity_of(name) in (*AXES, "pairs") for name in columns)
        return Arranged(columns, is_named, titles if sizable else [], agreed, self._path)

    def _report_unknown(self, columns: Arrays) -> None:
        """Beside a voltage and a current, arrays that vary from point to point are passed over."""
        for name, array in columns.items():
            if pa.types.is_floating(array.values.type) and not self._names.quantity_of(name):
                values = to_numpy(array)[:_VALUES_JUDGED]
                if 2 * len(np.unique(values)) > max(len(values), LEAST_POINTS):
                    self._left_out.append(unnamed(title(self._path, name, array)))

    def _one_curve_a_row(self) -> Arrays | None:
        """Take out a voltage and a current that make lists, with all that has one value a list."""
        numeric = {name: x for name, x in self.unused.items() if has_numbers(x)}
        voltages, currents = (list(self._names.of_axis(numeric, axis)) for axis in AXES)
        stacks = [k for k, x in numeric.items() if is_stack(x) and not self._names.quantity_of(k)]
        currents = currents or (stacks if len(stacks) == 1 else [])
        for i, v in product(currents, voltages):
            pair = numeric[v], numeric[i]
            if any(map(is_list_column, pair)):
                columns = self._of_lists(v, i)
            elif any(map(is_stack, pair)):
                columns = self._of_matrices(v, i)
            else:
                columns = self._of_one_curve(v, i) if len(voltages) == len(currents) == 1 else None
            if columns:
                is_shared = voltages == [v] and not is_stack(pair[0]) and {*currents} - {*columns}
                for name in columns.keys() - ({v} if is_shared else set()):
                    del self.unused[name]
                return columns
        return None

    def _of_one_curve(self, v: str, i: str) -> Arrays | None:
        """Nothing if other arrays have a value for each point, and so make a long table."""
        arrays = self.unused
        shapes = [shape_of(array) for array in arrays.values()]
        if shape_of(arrays[v]) == shape_of(arrays[i]) and shapes.count(shape_of(arrays[v])) > 2:
            return None
        return {
            k: replace(x, values=as_lists(to_numpy(x)[None]))
            for k, x in arrays.items()
            if k in (v, i)
        }

    def _of_lists(self, v: str, i: str) -> Arrays | None:
        arrays = self.unused
        count = len(arrays[v if is_list_column(arrays[v]) else i].values)
        columns = {name: x for name, x in arrays.items() if shape_of(x) == (count,)}
        for name in (v, i):
            if not is_list_column(array := arrays[name]):  # shared, or of one length in all curves
                rows = np.tile(to_numpy(array), (count, 1)) if is_column(array) else array.values
                if rows.shape[:-1] != (count,):
                    return None
                columns[name] = replace(array, values=as_lists(rows))
        return columns if {v, i} <= columns.keys() else None

    def _of_matrices(self, v: str, i: str) -> Arrays | None:
        arrays, quantity_of = self.unused, self._names.quantity_of
        voltage, current = to_numpy(arrays[v]), to_numpy(arrays[i])
        if (axis := axis_of_points(voltage, current)) is None:
            return None
        shape = max(voltage.shape, current.shape, key=len)
        across = shape[:axis] + shape[axis + 1 :]
        rows = {
            k: as_rows(x.values, axis)
            for k, x in arrays.items()
            if shape_of(x) == shape and has_numbers(x)
        }
        for name, values in ((v, voltage), (i, current)):
            if name not in rows:
                rows[name] = np.broadcast_to(values, (int(np.prod(across)), shape[axis]))
        currents = [x for name, x in rows.items() if name == i or quantity_of(name) == "current"]
        keep = measured(currents)
        columns = {}
        for name, array in arrays.items():
            own, quantity = shape_of(array), quantity_of(name)
            if name in rows:
                cells = (averages if quantity in DRIFTING else as_lists)(rows[name], keep)
            elif quantity in AXES:
                continue
            elif own == across:
                cells = array.values if is_column(array) else to_arrow(array.values.ravel())
            elif is_column(array) and across.count(own[0]) == 1:
                cells = array.values.take(np.indices(across)[across.index(own[0])].ravel())
            else:
                continue
            columns[name] = replace(array, values=cells)
        return columns

    def _by_itself(self, name: str, array: Array) -> Iterator[Arranged]:
        """The tables of an array whose columns, or rows, are voltages, currents and the like."""
        if (matrices := self._matrices(array)) is None:
            return
        del self.unused[name]
        titles = [title(self._path, name, array)] if max(matrices.shape[1:]) >= LEAST_POINTS else []
        matrices = matrices if matrices.shape[1] < matrices.shape[2] else matrices.swapaxes(1, 2)
        headings, units = self._headings(array, matrices.shape[1])
        is_named = bool(headings) or self._names.quantity_of(name) == "pairs"
        headings = distinct(headings) or [f"column_{k + 1}" for k in range(len(units))]
        for matrix in matrices:
            cells = zip(headings, matrix, units, strict=True)
            columns = {heading: Array(to_arrow(x), unit) for heading, x, unit in cells}
            stated = self._names.constants(array.attributes)
            yield Arranged(columns, is_named, titles, stated, joined(self._path, name))

    def _matrices(self, array: Array) -> np.ndarray | None:
        """None if another array could hold the currents of which this one has the voltages."""
        shape = shape_of(array)
        alike = sum(is_stack(x) and shape_of(x) == shape for x in self._arrays.values())
        if is_list_column(array):
            if alike > 1 or shape != (2,):
                return None
            first, second = (np.array(x or [], np.float64) for x in array.values.to_pylist())
            return np.array([[first, second]]) if len(first) == len(second) > 0 else None
        if len(shape) > 3 or (alike > 1 and min(shape) >= LEAST_POINTS):
            return None
        return array.values.reshape(-1, *shape[-2:])

    def _headings(self, array: Array, count: int) -> tuple[list[str], list[str]]:
        """The names and the units of a matrix's columns, from texts beside it."""
        headings: list[str] = []
        units = [""] * count
        for key, texts in (self.unused | array.attributes).items():
            if isinstance(texts, Array) and not is_constant(texts) and shape_of(texts) == (count,):
                cells = texts.values.fill_null("").to_pylist() if is_text(texts.values) else []
                if cells and "unit" in key.lower():
                    units = cells
                elif {*map(self._names.quantity_of, cells)} & {*AXES}:
                    headings = cells
        return headings, units


def unnamed(array_title: str) -> str:
    return f"{array_title} is named as neither a voltage nor a current"
