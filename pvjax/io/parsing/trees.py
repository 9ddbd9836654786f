"""Nested arrays as tables.

The arrays of a group that fit each other's shape make a table, and its constants hold for all the
tables in and under it. A group without points, such as `settings`, counts as part of its parent.
An array that finds no table is reported.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.parsing.arranging import Arranged, Arranger, unnamed
from pvjax.io.parsing.contents import Contents
from pvjax.io.parsing.frames import to_arrow, typed_table
from pvjax.io.parsing.members import (
    Arrays,
    Names,
    QuantityOf,
    count_of,
    has_numbers,
    is_column,
    is_constant,
    is_list_column,
    is_stack,
    joined,
    shape_of,
    tidied,
    title,
    with_units,
)
from pvjax.io.parsing.nodes import Array, Group, Node, Unreadable
from pvjax.io.parsing.stacks import AXES, LEAST_POINTS
from pvjax.io.parsing.table import Table
from pvjax.io.text import distinct, option, quoted

# A group with such a name adds nothing to the meaning of its members' names.
_WRAPPER = re.compile(r"(?i)meta(data)?|info|header|attr(ibute)?s|conditions|param(eter)?s|data")


def from_tree(root: Node, quantity_of: QuantityOf, own_units: bool = False) -> Contents:
    """The tables that the arrays under `root` make, and words for those that make none."""
    walk, top = _TreeWalk(Names(quantity_of)), _as_group(tidied(root))
    with np.errstate(all="ignore"):
        found = list(walk.visit(top, "", {}, {}))
    if any(each.is_named for each in found):  # then numbers of no known kind are no curves
        walk.left_out += [unnamed(x) for each in found if not each.is_named for x in each.titles]
        found = [each for each in found if each.is_named]
    elif not found and walk.left_out:
        raise InputError(
            f"Found no curves: {'; '.join(walk.left_out[:3])}. If arrays have unusual names, give "
            f"them with {option('voltage_column')} and --current-column."
        )
    elif not found:  # one record, whose points may be written as text
        constants = {k: x for k, x in walk.members(top, "")[0].items() if is_constant(x)}
        if not (row := {k: replace(x, values=to_arrow([x.values])) for k, x in constants.items()}):
            raise InputError("Found no curves: it has no arrays of numbers.")
        found = [Arranged(row, is_named=False)]
    label = ""
    if len({each.path for each in found}) > 1:
        taken = {name for each in found for name in (*each.columns, *each.constants)}
        label = distinct([*taken, "group"])[-1]
        for each in found:
            each.constants[label] = Array(each.path)
    tables = [_table(list(alike), own_units) for _, alike in groupby(found, Arranged.kind)]
    return Contents(tables, apart=True, label=label, left_out=walk.left_out)


def _table(alike: list[Arranged], own_units: bool) -> Table:
    first, sizes = alike[0], [each.size for each in alike]
    limits.check_values(sum(sizes) * (len(first.columns) + len(first.constants)))
    owners = np.repeat(np.arange(len(alike)), sizes)
    columns = {k: pa.concat_arrays([x.columns[k].values for x in alike]) for k in first.columns}
    for name in (name for name in first.constants if name not in columns):
        columns[name] = to_arrow([each.constants[name].values for each in alike]).take(owners)
    units = {name: array.unit for name, array in (first.constants | first.columns).items()}
    return typed_table(list(columns.items()), sum(sizes), own_units, units)


class _TreeWalk:
    def __init__(self, names: Names) -> None:
        self.names = names
        self.left_out: list[str] = []

    def visit(
        self, group: Group, path: str, constants: Arrays, voltages: Arrays
    ) -> Iterator[Arranged]:
        """The tables of a group, given the constants and the voltages of the groups above it."""
        members, children = self.members(group, path)
        constants = constants | self.names.constants(members)
        arrays = {name: x for name, x in members.items() if not is_constant(x)}
        own_voltages, currents = (self.names.of_axis(arrays, axis) for axis in AXES)
        if currents and not own_voltages:
            arrays = voltages | arrays
        elif own_voltages and any(map(self._lacks_voltage, children.values())):
            voltages = own_voltages
            arrays = {name: x for name, x in arrays.items() if currents or name not in voltages}

        arranger = Arranger(arrays, self.names, path, self.left_out)
        for table in arranger.tables(group.is_table):
            yield replace(table, constants=constants | table.constants)
        unused = dict(arranger.unused)
        for name, child in children.items():
            items = self._as_groups(child) if isinstance(child, list) else [child]
            beside = {  # which have one value for each item
                key: (x, x.values.to_pylist())
                for key, x in arranger.unused.items()
                if shape_of(x) == (len(items),) and not is_stack(x)
            }
            unused = {key: x for key, x in unused.items() if key not in beside}
            for k, item in enumerate(items):
                own = {key: replace(x, values=cells[k]) for key, (x, cells) in beside.items()}
                own = constants | self.names.constants(own)
                yield from self.visit(item, joined(path, name), own, voltages)
        for name, array in unused.items():
            if has_numbers(array) and count_of(array) >= LEAST_POINTS:
                self.left_out.append(f"{title(path, name, array)} fits no voltage and current")

    def members(self, group: Group, path: str) -> tuple[Arrays, dict[str, Group | list[Node]]]:
        """A group's arrays, with those of its groups that have no points; and the other groups."""
        arrays: Arrays = {}
        children: dict[str, Group | list[Node]] = {}
        for name, node in group.members.items():
            if isinstance(node, Unreadable):
                self.left_out.append(f"{quoted(joined(path, name))} was not read: {node.reason}")
            elif isinstance(node, Array):
                arrays[name] = self._as_constant(name, node)
            elif isinstance(node, list) or self._has_points(node):
                children[name] = node
            else:
                for key, array in self.members(node, joined(path, name))[0].items():
                    bare = _WRAPPER.fullmatch(name) and key not in (*group.members, *arrays)
                    arrays[key if bare else f"{name} {key}"] = array
        return with_units(arrays), children

    def _as_constant(self, name: str, array: Array) -> Array:
        """HDF5 often has a constant as an array of one value, and MATLAB a blank as one of none."""
        if is_column(array) and len(array.values) < 2 and not is_list_column(array):
            cells = array.values.to_pylist() or [None]
            return array if self.names.is_points(name, array) else replace(array, values=cells[0])
        return array

    def _has_points(self, group: Group) -> bool:
        """Whether it can hold curves by itself."""
        possible = 0
        for name, node in group.members.items():
            if isinstance(node, Array):
                if self.names.is_points(name, node):
                    return True
                if self.names.could_be_points(name, node) and count_of(node) >= LEAST_POINTS:
                    possible += 2 if is_stack(node) else 1
            elif isinstance(node, list):
                possible += 2 * any(self._has_points(_as_group(item)) for item in node)
            elif isinstance(node, Group):
                possible += 2 * self._has_points(node)
        return possible > 1

    def _lacks_voltage(self, node: Node) -> bool:
        if not isinstance(node, Group):
            return isinstance(node, list) and any(map(self._lacks_voltage, node))
        voltages, currents = (self.names.of_axis(node.members, axis) for axis in AXES)
        return bool(currents and not voltages) or any(
            map(self._lacks_voltage, node.members.values())
        )

    def _as_groups(self, items: list[Node]) -> list[Group]:
        """The items of a list. Among curves, a lone voltage and current are a curve too."""
        groups = list(map(_as_group, items))
        having = list(map(self._has_points, groups))
        for group, has_points in zip(groups, having, strict=True) if any(having) else ():
            for name, x in {} if has_points else group.members.items():
                if isinstance(x, Array) and self.names.quantity_of(name) in AXES:
                    group.members[name] = _as_column(x)
        return groups


def _as_group(node: Node) -> Group:
    return node if isinstance(node, Group) else Group({"": node})


def _as_column(constant: Array) -> Array:
    cells = pa.array([], pa.float64()) if constant.values is None else to_arrow([constant.values])
    return replace(constant, values=cells)
