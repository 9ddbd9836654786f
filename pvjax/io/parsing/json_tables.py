"""JSON: records, the orientations that pandas writes, and any other nest of named lists."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.errors import InputError
from pvjax.io import limits
from pvjax.io.parsing.arrays import is_list
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.frames import INTEGER, to_arrow, typed_table
from pvjax.io.parsing.members import QuantityOf
from pvjax.io.parsing.nodes import Array, Group, Node
from pvjax.io.parsing.stacks import AXES, LEAST_POINTS
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.trees import from_tree
from pvjax.io.text import printable

_Columns = list[tuple[Any, Sequence[Any]]]
_FRACTION = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?")
_TIME = re.compile(r"[0-9]{12,13}|[0-9]{4}-[0-9]{2}-[0-9]{2}T.*")  # milliseconds, or ISO 8601


def from_json(content: str, quantity_of: QuantityOf) -> Iterable[Text | Table]:
    """One value, or one record a line."""
    content = re.sub(r"(?m)^(//|```).*", "", content)
    try:
        try:
            value = json.loads(content)
        except json.JSONDecodeError as error:
            records, lines, broken = _json_lines(content)
            if len(records) < 2 or 2 * len(broken) >= len(records):
                raise error from None
            table = _table(_of_records(records), len(records))
            table.lines, table.misshapen = partial(np.array, lines), broken
            return [table]
        if columns := _as_columns(value, quantity_of):
            return [_table(columns, len(columns[0][1]))]
        return from_tree(_node(value), quantity_of)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"It starts as JSON, but: {printable(str(error))}.") from None


def from_json_rows(content: bytes, quantity_of: QuantityOf) -> Iterable[Text | Table]:
    """A list of lists, as pandas' orientation `values`. Nothing, if this is not JSON."""
    try:
        rows = json.loads(content)
    except (ValueError, RecursionError):
        return []
    try:
        node = _node(rows)
        if not _are_rows(rows, node):
            return from_tree(node, quantity_of)
        return [_table([("", cells) for cells in zip(*rows, strict=True)], len(rows))]
    except (UnicodeError, RecursionError) as error:
        raise InputError(f"It starts as JSON, but: {printable(str(error))}.") from None


def _are_rows(lists: list[Any], node: Node) -> bool:
    """Whether lists are the rows of a table, rather than a few sweeps or the pairs of curves."""
    if not all(isinstance(row, list) and len(row) == len(lists[0]) for row in lists):
        return False
    if all(isinstance(cell, list) and len(cell) in (2, 3) for cell in lists[0]):
        return False
    return not (isinstance(node, Array) and node.values.ndim == 2 and len(lists) < LEAST_POINTS)


def _json_lines(content: str) -> tuple[list[Any], list[int], dict[int, int]]:
    records: list[Any] = []
    lines, broken = [], {}
    for line, text in enumerate(re.split(r"\r\n?|\n", content), 1):
        if text.lstrip().startswith("{"):
            lines.append(line)
            try:
                records.append(json.loads(text.rstrip().removesuffix(",")))
            except ValueError:
                broken[len(records)] = 0
                records.append({})
    return records, lines, broken


def _table(columns: _Columns, size: int) -> Table:
    arrays = [(name, to_arrow(cells)) for name, cells in columns]
    return typed_table(arrays, size, own_units=False)


def _as_columns(value: Any, quantity_of: QuantityOf) -> _Columns | None:
    """The columns of a value that is one table, in any orientation but an object of lists."""
    if _is_records(value):
        return None if _has_deeper_lists(value[0]) else _of_records(value)
    if not isinstance(value, dict) or not value:
        return None
    if {"columns", "data"} <= value.keys() <= {"columns", "index", "data"}:
        with suppress(TypeError, ValueError):
            return _of_split(value)
    if value.keys() == {"schema", "data"} and _is_records(value["data"]):
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            return _of_schema(value["schema"], value["data"])
    outer = _in_order(list(value))
    inner = [value[key] for key in outer]
    if _is_records(inner) and (columns := _of_two_keys(outer, inner, quantity_of)):
        return columns
    # An envelope around the records.
    holding = [item for item in inner if _is_records(item) or _holds_lists(item)]
    if len(holding) == 1 and _is_records(holding[0]):
        shared = {k: v for k, v in value.items() if not isinstance(v, list | dict)}
        return _as_columns([shared | record for record in holding[0]], quantity_of)
    return None


def _of_records(records: Sequence[dict[str, Any]]) -> _Columns:
    flat = [dict(_flattened(x)) if dict in map(type, x.values()) else x for x in records]
    names = dict.fromkeys(name for record in flat for name in record)
    if len(names) > limits.COLUMNS:
        raise limits.LimitError(f"Its records have more than the limit of {limits.COLUMNS:,} keys.")
    limits.check_values(len(names) * len(flat))
    return [(name, [record.get(name) for record in flat]) for name in names]


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The record's own values first, and then those of the objects in it."""
    yield from ((prefix + k, item) for k, item in record.items() if not isinstance(item, dict))
    for key, item in record.items():
        if isinstance(item, dict):
            yield from _flattened(item, f"{prefix}{key} ")


def _of_split(value: dict[str, Any]) -> _Columns:
    names = [tuple(name) if isinstance(name, list) else name for name in value["columns"]]
    cells = zip(*value["data"], strict=True) if value["data"] else [()] * len(names)
    columns: _Columns = list(zip(names, cells, strict=True))
    index = value.get("index", [])
    return _with_index(index, columns) if len(index) == len(value["data"]) > 0 else columns


def _of_schema(schema: dict[str, Any], records: list[dict[str, Any]]) -> _Columns:
    columns = dict(_of_records(records))
    for field in schema["fields"]:
        if field.get("tz") and field["name"] in columns:  # the times are written in UTC
            times = pd.to_datetime(pd.Series(columns[field["name"]]), utc=True, format="ISO8601")
            columns[field["name"]] = times.dt.tz_convert(field["tz"])
    if schema.get("primaryKey") == ["index"] and "index" in columns:  # it had no name
        index = columns.pop("index")
        if isinstance(index, pd.Series):
            return [
                ("timestamp" if "timestamp" not in columns else "index", index),
                *columns.items(),
            ]
        return _with_index(index, list(columns.items()))
    return list(columns.items())


def _of_two_keys(
    outer: list[str], objects: list[dict[str, Any]], quantity_of: QuantityOf
) -> _Columns | None:
    """Objects with the same keys, as the orientation `columns` or `index`."""
    inner = _in_order(list(objects[0]))
    if not inner or any(own.keys() != objects[0].keys() for own in objects):
        return None

    def evidence(names: list[str], index: list[str]) -> tuple[int, bool]:
        quantities = {quantity_of(name) for name in names[:200]}
        return len(quantities & {*AXES, "pairs"}), all(map(_is_index, index[:200]))

    by_columns, by_index = evidence(outer, inner), evidence(inner, outer)
    if by_columns == by_index:  # a column has values of one kind
        is_index = any(len(_kinds(own.values())) > 1 for own in objects)
    else:
        is_index = by_index > by_columns
    if is_index:
        lists = [name for name in inner if _holds_lists(objects[0][name])]
        plain = len(outer) > 1 and all(quantity_of(name) in AXES for name in lists)
        return _with_index(outer, _of_records(objects)) if by_index[1] or plain else None
    if not by_columns[1] and any(len(_kinds(own.values())) > 1 for own in objects):
        return None
    cells = [[own[key] for key in inner] for own in objects]
    return _with_index(inner, list(zip(outer, cells, strict=True)))


def _in_order(keys: list[str]) -> list[str]:
    """Undo a sorting of the rows' numbers as text, which puts 10 before 2."""
    sorted_as_text = all(map(INTEGER.fullmatch, keys)) and keys == sorted(keys)
    return sorted(keys, key=int) if sorted_as_text else keys


def _kinds(values: Iterable[Any]) -> set[type]:
    return {float if type(value) is int else type(value) for value in values if value is not None}


def _is_index(key: str) -> bool:
    return bool(_FRACTION.fullmatch(key) or _TIME.fullmatch(key) or key.startswith("("))


def _with_index(index: Sequence[Any], columns: _Columns) -> _Columns:
    """The columns, after their index if that says more than the number of the row."""
    texts, names = list(map(str, index)), [name for name, _ in columns]
    whole = all(map(INTEGER.fullmatch, texts))
    cells: list[Any] = list(map(int, texts)) if whole else texts
    if all(map(_TIME.fullmatch, texts)):
        name = "timestamp"
    elif any(isinstance(cell, list) for _, own in columns for cell in list(own[:20])):
        name = "curve_id"  # of one curve a row
    elif whole:
        name = "index"
        if 2 * np.count_nonzero(np.diff(cells)) >= len(cells):  # an id rests for several rows
            return columns
    elif all(map(_FRACTION.fullmatch, texts)) and 2 * len(set(texts[:4])) > len(texts[:4]):
        name, cells = "", list(map(float, texts))  # perhaps the voltage
    else:
        name = "index"
    if name in names:
        return columns if whole and name == "curve_id" else [("index", cells), *columns]
    return [(name, cells), *columns]


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, dict) for x in value)


def _holds_lists(value: Any) -> bool:
    """Whether there is a list in `value` that could be points, or holds others."""
    if isinstance(value, dict):
        return any(map(_holds_lists, value.values()))
    if not isinstance(value, list) or not value or isinstance(value[0], str):
        return False
    return len(value) >= LEAST_POINTS or any(map(_holds_lists, value))


def _has_deeper_lists(record: dict[str, Any]) -> bool:
    return any(_is_records(item) and _holds_lists(item[0]) for item in record.values())


def _node(value: Any) -> Node:
    if isinstance(value, dict):
        return Group({key: _node(item) for key, item in value.items()}, is_table=True)
    if not isinstance(value, list):
        return Array(value)
    kinds = _kinds(value)
    if dict not in kinds and list not in kinds:
        return Array(to_arrow(value) if kinds else np.full(len(value), np.nan))
    if kinds == {list}:
        cells = to_arrow(value)
        kind = cells.type
        while hasattr(kind, "value_type"):
            kind = kind.value_type
        if is_list(cells) and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
            with suppress(ValueError, TypeError):  # unless its lists differ in length
                return Array(np.array(value, np.float64))
    return list(map(_node, value))
