"""One spelling for the nodes of all containers: constants, columns, matrices and their units."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.io.parsing.arrays import is_list, is_numeric, is_text
from pvjax.io.parsing.frames import to_arrow
from pvjax.io.parsing.nodes import Array, Group, Node
from pvjax.io.parsing.stacks import AXES
from pvjax.io.text import quoted

QuantityOf: TypeAlias = Callable[[str], str | None]
Arrays: TypeAlias = dict[str, Array]

_LONGEST_CONSTANT = 1000  # characters; a longer text would be repeated in every row
_TITLES = ("pairs", "curve_id", "device_id", "direction", "power")  # as in `cell_3` or `at_800W`
_UNIT = re.compile(r"(?i)units?")
_UNIT_OF = re.compile(r"(?i)(?P<before>.+?)[ _]?units?|units?[ _](?P<after>.+)")


class Names(NamedTuple):
    """What arrays' names say of them."""

    quantity_of: QuantityOf

    def of_axis(self, members: Mapping[str, Node], axis: str) -> Arrays:
        arrays = {k: x for k, x in members.items() if isinstance(x, Array) and not is_constant(x)}
        return {name: x for name, x in arrays.items() if self.quantity_of(name) == axis}

    def is_points(self, name: str, array: Array) -> bool:
        return not is_constant(array) and self.quantity_of(name) in (*AXES, "pairs")

    def could_be_points(self, name: str, array: Array) -> bool:
        quantity = self.quantity_of(name)
        return has_numbers(array) and (not quantity or (is_stack(array) and quantity in _TITLES))

    def constants(self, members: Mapping[str, Node]) -> Arrays:
        """Without any voltage or current, which is a setting and would be taken for points."""
        return {
            name: x
            for name, x in members.items()
            if isinstance(x, Array)
            and is_constant(x)
            and len(str(x.values)) <= _LONGEST_CONSTANT
            and self.quantity_of(name) not in AXES
        }


def joined(path: str, name: str) -> str:
    return f"{path}/{name}" if path and name else path or name


def title(path: str, name: str, array: Array) -> str:
    """For a message."""
    return f"the array {quoted(joined(path, name))} ({' x '.join(map(str, shape_of(array)))})"


def is_constant(node: Node) -> bool:
    return isinstance(node, Array) and not isinstance(node.values, np.ndarray | pa.Array)


def is_column(node: Node) -> bool:
    return isinstance(node, Array) and isinstance(node.values, pa.Array)


def is_list_column(array: Array) -> bool:
    return is_column(array) and is_list(array.values)


def is_stack(array: Array) -> bool:
    """Whether it has several rows of values."""
    return is_list_column(array) or isinstance(array.values, np.ndarray)


def count_of(array: Array) -> int:
    return len(array.values.flatten()) if is_list_column(array) else int(np.prod(shape_of(array)))


def has_numbers(array: Array) -> bool:
    values = array.values
    if isinstance(values, pa.Array):
        return is_numeric(values) or is_list(values)
    return isinstance(values, np.ndarray) and values.dtype.kind in "iuf"


def shape_of(array: Array) -> tuple[int, ...]:
    return (len(array.values),) if is_column(array) else np.shape(array.values)


def to_numpy(array: Array) -> np.ndarray:
    return array.values.to_numpy(zero_copy_only=False) if is_column(array) else array.values


def tidied(node: Node) -> Node:
    """`node` with columns in Arrow, and with lists of constants, columns or records as columns."""
    if isinstance(node, Array):
        return _tidied_array(node)
    if isinstance(node, Group):
        members = {name: tidied(member) for name, member in node.members.items()}
        members = {k: v for k, v in members.items() if not (isinstance(v, Group) and not v.members)}
        units = [name for name in members if _UNIT.fullmatch(name) and _text(members[name])]
        others = [member for name, member in members.items() if name not in units]
        if units and len(others) == 1 and isinstance(others[0], Array):  # a value and its unit
            return replace(others[0], unit=_text(members[units[0]]))
        return Group(members, node.is_table)
    return _tidied_list(list(map(tidied, node))) if isinstance(node, list) else node


def with_units(members: Arrays) -> Arrays:
    """Give a text such as `current_unit` to the array that it names."""
    names, members = {name.lower(): name for name in members}, dict(members)
    for name in [name for name in members if "unit" in name.lower()]:
        if (match := _UNIT_OF.fullmatch(name)) and (unit := _text(members[name])):
            owner = names.get((match["before"] or match["after"]).lower())
            if owner in members and not members[owner].unit:
                members[owner] = replace(members[owner], unit=unit)
                del members[name]
    return members


def _text(node: Node) -> str:
    return node.values if isinstance(node, Array) and isinstance(node.values, str) else ""


def _tidied_array(array: Array) -> Array:
    values, unit = array.values, array.unit
    attributes = {name: tidied(value) for name, value in array.attributes.items()}
    for name in list(attributes):
        if _UNIT.fullmatch(name) and _text(attributes[name]):
            unit = _text(attributes.pop(name))
    if isinstance(values, np.ndarray):
        if values.ndim > 1:
            values = np.atleast_1d(values.squeeze()) if values.size else values.ravel()
        if values.ndim == 0:
            values = pd.Timestamp(values[()]) if values.dtype.kind == "M" else values.item()
        elif values.ndim == 1:
            values = to_arrow(values)
    return Array(values, unit, attributes)


def _tidied_list(items: list[Node]) -> Node:
    arrays = [item for item in items if isinstance(item, Array)]
    groups = [item for item in items if isinstance(item, Group)]
    if len(arrays) == len(items):
        filled = [x for x in arrays if x.values is not None and shape_of(x) != (0,)]
        first = filled[0] if filled else Array(None)
        if all(is_constant(x) or (is_column(x) and _is_one_text(x)) for x in filled):
            return replace(first, values=to_arrow(list(map(_one_value, arrays))))
        if all(len(shape_of(x)) < 2 and _is_plain(x) for x in filled):
            lists = [np.atleast_1d([] if x.values is None else to_numpy(x)) for x in arrays]
            offsets = np.cumsum([0, *map(len, lists)])
            points = np.concatenate(lists).astype(np.float64)
            return replace(first, values=pa.LargeListArray.from_arrays(offsets, points))
    if len(groups) == len(items) > 1:
        fields = [member for group in groups for member in group.members.values()]
        if all(isinstance(x, Array) and shape_of(x) in ((), (0,)) for x in fields):
            names = dict.fromkeys(name for group in groups for name in group.members)
            columns = {k: [group.members.get(k, Array(None)) for group in groups] for k in names}
            return Group({k: _tidied_list(cells) for k, cells in columns.items()}, is_table=True)
    return items


def _is_plain(array: Array) -> bool:
    values = array.values
    return is_numeric(values) if is_column(array) else isinstance(values, int | float)


def _is_one_text(array: Array) -> bool:
    return len(array.values) == 1 and is_text(array.values)


def _one_value(array: Array) -> Any:
    if not is_column(array):
        return array.values
    return array.values[0].as_py() if len(array.values) else None
