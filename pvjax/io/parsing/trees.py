"""Nested arrays as tables.

The arrays of a group that fit each other's shape make a table, and its constants hold for all the
tables in and under it. A group without points, such as `settings`, counts as part of its parent.
An array that finds no table is reported.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.parsing.arrays import is_list, is_text
from pvjax.io.parsing.contents import Contents
from pvjax.io.parsing.frames import to_arrow, typed_table
from pvjax.io.parsing.members import (
    has_numbers,
    is_column,
    is_constant,
    shape_of,
    tidied,
    to_numpy,
    with_units,
)
from pvjax.io.parsing.nodes import Array, Group, Node, Unread
from pvjax.io.parsing.stacks import AXES, LEAST_POINTS, as_lists, as_rows, axis_of_points
from pvjax.io.parsing.table import Table
from pvjax.io.text import distinct, option, quoted

QuantityOf: TypeAlias = Callable[[str], str | None]
_Arrays: TypeAlias = dict[str, Array]

_DRIFTING = ("irradiance", "temperature")  # averaged over a sweep
_LONGEST_CONSTANT = 1000  # characters; a longer text would be repeated in every row
# A group with such a name adds nothing to the meaning of its members' names.
_WRAPPER = re.compile(r"(?i)meta(data)?|info|header|attr(ibute)?s|conditions|param(eter)?s|data")


@dataclass
class _Found:
    """A table, before it has the columns that hold for all its rows."""

    columns: _Arrays
    is_named: bool  # its names say which columns are points
    titles: list[str] = field(default_factory=list)  # of its arrays, for a message
    constants: _Arrays = field(default_factory=dict)
    path: str = ""

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())).values)

    def kind(self) -> object:
        """Equal for tables that can be joined: those with one curve a row, and the same columns."""
        types = [(name, x.unit, x.values.type) for name, x in self.columns.items()]
        if not any(is_list(x.values) for x in self.columns.values()):
            return object()
        return types, [(name, x.unit) for name, x in self.constants.items()]


def from_tree(root: Node, quantity_of: QuantityOf, own_units: bool = False) -> Contents:
    """The tables that the arrays under `root` make, and words for those that make none."""
    walk, root = _Walk(quantity_of), tidied(root)
    with np.errstate(all="ignore"):
        found = list(walk.visit(root if isinstance(root, Group) else Group({"": root}), "", {}, {}))
    if any(each.is_named for each in found):
        for each in found:
            for title in [] if each.is_named else each.titles:
                walk.left_out.append(f"{title} is named as neither a voltage nor a current")
        found = [each for each in found if each.is_named]
    elif not found and walk.left_out:
        raise InputError(
            f"Found no curves: {'; '.join(walk.left_out[:3])}. If arrays have unusual names, give "
            f"them with {option('voltage_column')} and --current-column."
        )
    elif not found:
        constants = walk.members(root, "")[0] if isinstance(root, Group) else {}
        row = {
            k: replace(x, values=to_arrow([x.values]))
            for k, x in constants.items()
            if is_constant(x)
        }
        if not row:
            raise InputError("Found no curves: it has no arrays of numbers.")
        found = [_Found(row, False)]
    label = ""
    if len({each.path for each in found}) > 1:
        taken = {name for each in found for name in (*each.columns, *each.constants)}
        label = distinct([*taken, "group"])[-1]
        for each in found:
            each.constants[label] = Array(each.path)
    tables = [_table(list(alike), own_units) for _, alike in groupby(found, _Found.kind)]
    return Contents(tables, apart=True, label=label, left_out=walk.left_out)


def _table(alike: list[_Found], own_units: bool) -> Table:
    first, sizes = alike[0], [each.size for each in alike]
    limits.check_values(sum(sizes) * (len(first.columns) + len(first.constants)))
    owners = np.repeat(np.arange(len(alike)), sizes)
    columns = {
        k: pa.concat_arrays([each.columns[k].values for each in alike]) for k in first.columns
    }
    for name in (name for name in first.constants if name not in columns):
        columns[name] = to_arrow([each.constants[name].values for each in alike]).take(owners)
    units = {name: array.unit for name, array in (first.constants | first.columns).items()}
    return typed_table(list(columns.items()), sum(sizes), own_units, units)


class _Walk:
    def __init__(self, quantity_of: QuantityOf) -> None:
        self.quantity_of = quantity_of
        self.left_out: list[str] = []

    def visit(
        self, group: Group, path: str, constants: _Arrays, voltages: _Arrays
    ) -> Iterator[_Found]:
        """The tables of a group, given the constants and the voltages of the groups above it."""
        members, children = self.members(group, path)
        arrays = {name: x for name, x in members.items() if not is_constant(x)}
        for name, array in list(arrays.items()):
            if shape_of(array) in ((0,), (1,)) and not self._is_points(name, array):
                if not is_list(array.values):  # HDF5 often has a constant as an array of one
                    cells = arrays.pop(name).values.to_pylist()
                    members[name] = replace(array, values=cells[0] if cells else None)
        constants = constants | self._constants(members)
        own = self._named(arrays, "voltage")
        if self._named(arrays, "current") and not own:
            arrays = voltages | arrays
        elif (
            own
            and not self._named(arrays, "current")
            and any(map(self._lacks_voltage, children.values()))
        ):
            voltages, arrays = own, {k: x for k, x in arrays.items() if k not in own}

        unused = dict(arrays)
        for found in self._arranged(unused, group.is_table, path):
            found.constants, found.path = constants | found.constants, found.path or path
            yield found
        for name, child in children.items():
            items = child if isinstance(child, list) else [child]
            beside = {
                k: x for k, x in unused.items() if is_column(x) and len(x.values) == len(items)
            }
            for k, item in enumerate(self._as_groups(items)):
                each = {key: replace(x, values=x.values[k].as_py()) for key, x in beside.items()}
                yield from self.visit(
                    item, _joined(path, name), constants | self._constants(each), voltages
                )
            arrays = {k: x for k, x in arrays.items() if k not in beside or is_list(x.values)}
        for name, array in unused.items():
            size = (
                np.prod(shape_of(array))
                if not is_list_column(array)
                else len(array.values.flatten())
            )
            if name in arrays and has_numbers(array) and size >= LEAST_POINTS:
                self.left_out.append(f"{_title(path, name, array)} fits no voltage and current")

    def members(self, group: Group, path: str) -> tuple[_Arrays, dict[str, Group | list[Node]]]:
        """A group's arrays, with those of its groups that have no points; and the other groups."""
        arrays: _Arrays = {}
        children: dict[str, Group | list[Node]] = {}
        for name, node in group.members.items():
            if isinstance(node, Unread):
                self.left_out.append(f"{quoted(_joined(path, name))} was not read: {node.reason}")
            elif isinstance(node, Array):
                arrays[name] = node
            elif isinstance(node, list) or self._has_points(node):
                children[name] = node
            else:
                for key, array in self.members(node, _joined(path, name))[0].items():
                    bare = _WRAPPER.fullmatch(name) and key not in (*group.members, *arrays)
                    arrays[key if bare else f"{name} {key}"] = array
        return with_units(arrays), children

    def _has_points(self, group: Group) -> bool:
        """Whether it can hold curves by itself."""
        unnamed = 0
        for name, node in group.members.items():
            if isinstance(node, list) or (isinstance(node, Group) and self._has_points(node)):
                return True
            if isinstance(node, Array) and self._is_points(name, node):
                return True
            if isinstance(node, Array) and has_numbers(node) and not self.quantity_of(name):
                several = is_list_column(node) or not is_column(node)
                unnamed += 2 if several else len(node.values) >= LEAST_POINTS
        return unnamed > 1

    def _lacks_voltage(self, node: Node) -> bool:
        if not isinstance(node, Group):
            return isinstance(node, list) and any(map(self._lacks_voltage, node))
        arrays = {name: x for name, x in node.members.items() if isinstance(x, Array)}
        lacks = self._named(arrays, "current") and not self._named(arrays, "voltage")
        return bool(lacks) or any(map(self._lacks_voltage, node.members.values()))

    def _is_points(self, name: str, array: Array) -> bool:
        return not is_constant(array) and self.quantity_of(name) in (*AXES, "pairs")

    def _named(self, arrays: _Arrays, axis: str) -> _Arrays:
        return {
            k: x for k, x in arrays.items() if not is_constant(x) and self.quantity_of(k) == axis
        }

    def _constants(self, members: _Arrays) -> _Arrays:
        """Without any voltage or current, which is a setting and would be taken for points."""
        return {
            name: array
            for name, array in members.items()
            if is_constant(array)
            and not isinstance(array.values, list)
            and len(str(array.values)) <= _LONGEST_CONSTANT
            and self.quantity_of(name) not in AXES
        }

    def _as_groups(self, items: list[Node]) -> Iterator[Group]:
        """The items of a list. Among curves, a lone voltage and current are a curve too."""
        for item in items:
            if not isinstance(item, Group):
                yield Group({"": item})
            elif len(items) == 1 or self._has_points(item):
                yield item
            else:
                members = dict(item.members)
                for name, x in item.members.items():
                    if isinstance(x, Array) and is_constant(x) and self.quantity_of(name) in AXES:
                        members[name] = replace(x, values=to_arrow([x.values]))
                yield Group(members, item.is_table)

    def _arranged(self, arrays: _Arrays, is_table: bool, path: str) -> Iterator[_Found]:
        """The tables that a group's arrays make. Those that find a place leave `arrays`."""
        before = dict(arrays)
        while columns := self._one_curve_a_row(arrays):
            yield self._found(columns, before, path)
        for name, array in list(arrays.items()):
            if self.quantity_of(name) in (None, "pairs") and has_numbers(array):
                yield from self._by_itself(name, arrays, path)
        by_length: dict[int, _Arrays] = {}
        for name, array in arrays.items():
            if is_column(array):
                by_length.setdefault(len(array.values), {})[name] = array
        for length, columns in by_length.items():
            axes = {self.quantity_of(name) for name in columns} & {*AXES}
            numeric = [name for name, array in columns.items() if has_numbers(array)]
            if len(axes) == 2 or (len(numeric) > 1 and (is_table or length >= LEAST_POINTS)):
                for name in columns:
                    del arrays[name]
                if len(axes) == 2 and not is_table:
                    self._report_unknown(columns, path)
                yield self._found(columns, before, path)

    def _found(self, columns: _Arrays, arrays: _Arrays, path: str) -> _Found:
        """A table, with those attributes of its arrays on which they agree."""
        stated: dict[str, list[Array]] = {}
        for name in columns:
            for key, value in arrays[name].attributes.items():
                if isinstance(value, Array) and is_constant(value) and self.quantity_of(key):
                    stated.setdefault(key, []).append(value)
        agreed = {k: own[0] for k, own in stated.items() if len({x.values for x in own}) == 1}
        for key in sorted(stated.keys() - agreed.keys()):
            self.left_out.append(f"the attribute {quoted(key)} differs between arrays of one table")
        titles = [_title(path, name, arrays[name]) for name in columns if has_numbers(arrays[name])]
        named = any(self.quantity_of(name) in AXES for name in columns)
        sizable = any(is_list_column(x) or len(x.values) >= LEAST_POINTS for x in columns.values())
        return _Found(columns, named, titles if sizable else [], self._constants(agreed))

    def _report_unknown(self, columns: _Arrays, path: str) -> None:
        """Beside a voltage and a current, arrays that vary from point to point are passed over."""
        for name, array in columns.items():
            if pa.types.is_floating(array.values.type) and not self.quantity_of(name):
                values = to_numpy(array)[:1000]
                if 2 * len(np.unique(values)) > max(len(values), LEAST_POINTS):
                    title = _title(path, name, array)
                    self.left_out.append(f"{title} is named as neither a voltage nor a current")

    def _one_curve_a_row(self, arrays: _Arrays) -> _Arrays | None:
        """Take out a voltage and a current that make lists, with all that has one value a list."""
        voltages, currents = (
            {k: x for k, x in self._named(arrays, axis).items() if has_numbers(x)} for axis in AXES
        )
        unknown = {k: x for k, x in arrays.items() if has_numbers(x) and not self.quantity_of(k)}
        stacked = {k: x for k, x in unknown.items() if is_list_column(x) or not is_column(x)}
        if len(stacked) == 1 and not currents:
            currents = stacked
        for i, current in currents.items():
            for v, voltage in voltages.items():
                if columns := self._rows(arrays, v, i):
                    break
                flat = all(is_column(x) and not is_list_column(x) for x in (voltage, current))
                rivals = [
                    k
                    for k, x in arrays.items()
                    if shape_of(x) == shape_of(voltage) == shape_of(current)
                ]
                if flat and len(voltages) == len(currents) == 1 and len(rivals) <= 2:
                    columns = {k: _one_list(arrays[k]) for k in arrays if k in (v, i)}
                    break
            else:
                continue
            shared = is_column(voltage) and any(k not in columns for k in currents)
            for name in columns:
                if not (shared and name == v and len(voltages) == 1):
                    del arrays[name]
            return columns
        return None

    def _rows(self, arrays: _Arrays, v: str, i: str) -> _Arrays | None:
        """The table of a voltage and a current of which one at least holds several curves."""
        pair = arrays[v], arrays[i]
        if ragged := [x for x in pair if is_list_column(x)]:
            count = len(ragged[0].values)
            columns = {k: x for k, x in arrays.items() if shape_of(x) == (count,)}
            for name, array in ((v, pair[0]), (i, pair[1])):
                if not is_list_column(array):  # shared by all curves, or of one length in all
                    rows = to_numpy(array)
                    rows = np.tile(rows, (count, 1)) if rows.ndim == 1 else rows
                    if rows.ndim != 2:
                        return None
                    columns[name] = replace(array, values=as_lists(rows, np.ones(rows.shape, bool)))
            fits = all(k in columns and len(columns[k].values) == count for k in (v, i))
            return columns if fits else None
        if all(map(is_column, pair)):
            return None
        voltage, current = map(to_numpy, pair)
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
            rows.setdefault(
                name,
                np.broadcast_to(values, (int(np.prod(across)), shape[axis]))
                if values.ndim == 1
                else values,
            )
        # NaN fills out the shorter curves.
        keep = ~np.all(
            [np.isnan(x) for k, x in rows.items() if k == i or self.quantity_of(k) == "current"],
            axis=0,
        )
        columns = {}
        for name, array in arrays.items():
            own, quantity = shape_of(array), self.quantity_of(name)
            if name in rows and quantity in _DRIFTING:
                known = keep & ~np.isnan(rows[name])
                values = pa.array(
                    np.sum(rows[name], 1, where=known) / known.sum(1), from_pandas=True
                )
            elif name in rows:
                values = as_lists(rows[name], keep)
            elif quantity in AXES:
                continue
            elif own == across:
                values = array.values if is_column(array) else to_arrow(array.values.ravel())
            elif is_column(array) and across.count(own[0]) == 1:
                values = array.values.take(np.indices(across)[across.index(own[0])].ravel())
            else:
                continue
            columns[name] = replace(array, values=values)
        return columns

    def _by_itself(self, name: str, arrays: _Arrays, path: str) -> Iterator[_Found]:
        """An array whose columns, or rows, are voltages and currents and perhaps more."""
        array = arrays[name]
        if is_list_column(array):
            if sum(map(is_list_column, arrays.values())) > 1 or len(array.values) != 2:
                return
            first, second = (np.array(x, np.float64) for x in array.values.to_pylist())
            if len(first) != len(second):
                return
            tables = np.array([[first, second]])
        elif is_column(array) or array.values.ndim > 3:
            return
        elif (
            any(x is not array and shape_of(x) == shape_of(array) for x in arrays.values())
            and not 2 <= min(shape_of(array)) < LEAST_POINTS
        ):
            return  # perhaps the voltages of many curves, and the other their currents
        else:
            tables = array.values if array.values.ndim == 3 else array.values[None]
        if not tables.size:
            return
        del arrays[name]
        titles = [_title(path, name, array)] if max(tables.shape[1:]) >= LEAST_POINTS else []
        texts = {
            k: x
            for k, x in (arrays | array.attributes).items()
            if isinstance(x, Array) and is_column(x) and is_text(x.values)
        }
        for matrix in tables:
            rows = matrix if matrix.shape[0] < matrix.shape[1] else matrix.T
            names, units = [""] * len(rows), [""] * len(rows)
            for key, text in texts.items():
                if len(cells := text.values.fill_null("").to_pylist()) == len(rows):
                    if "unit" in key.lower():
                        units = cells
                    elif {*map(self.quantity_of, cells)} & {*AXES}:
                        names = cells
            is_named = any(names)
            keys = distinct(names) if is_named else [f"column_{k + 1}" for k in range(len(rows))]
            columns = {
                k: Array(to_arrow(x), unit) for k, x, unit in zip(keys, rows, units, strict=True)
            }
            stated = self._constants(
                {k: x for k, x in array.attributes.items() if isinstance(x, Array)}
            )
            is_named = is_named or self.quantity_of(name) == "pairs"
            yield _Found(columns, is_named, titles, stated, _joined(path, name))


def is_list_column(array: Array) -> bool:
    return is_column(array) and is_list(array.values)


def _one_list(array: Array) -> Array:
    points = array.values.cast(pa.float64(), safe=False)
    return replace(array, values=pa.LargeListArray.from_arrays([0, len(points)], points))


def _joined(path: str, name: str) -> str:
    return f"{path}/{name}" if path and name else path or name


def _title(path: str, name: str, array: Array) -> str:
    shape = " x ".join(map(str, shape_of(array)))
    return f"the array {quoted(_joined(path, name))} ({shape})"
