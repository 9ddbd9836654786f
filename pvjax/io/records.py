"""Plain tables with named columns and one record a row: datasheets, conditions, key points."""

from __future__ import annotations

import os
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pvjax.errors import InputError, look_up
from pvjax.io.inference.fields import (
    OWN_UNITS,
    Field,
    assign,
    checked_unit,
    match,
    numbers_of,
    unit_of,
)
from pvjax.io.options import Options
from pvjax.io.parsing.dates import to_dates
from pvjax.io.parsing.documents import open_document
from pvjax.io.parsing.frames import from_frame
from pvjax.io.parsing.headers import Vocabulary
from pvjax.io.parsing.named import find_named_tables
from pvjax.io.parsing.table import Column, Table
from pvjax.io.sources import UNREADABLE, cannot_read, find_files, sha256
from pvjax.io.text import distinct, printable, quoted, snake_case

__all__ = ["Field", "Records", "read_records"]


class Records(NamedTuple):
    table: pd.DataFrame  # the fields that were found, and the other columns, in the input's order
    faults: np.ndarray  # what is wrong with each row, with its place; "" for a sound one
    name: str
    inputs: tuple[dict[str, str], ...]  # name and sha256; none for a DataFrame
    headings: dict[str, str]  # under which each field was found
    units: dict[str, str]  # of the fields whose unit the heading or the caller stated
    shares: dict[str, np.ndarray]  # by field, the rows that gave a share of another, as in %/K


class _Request(NamedTuple):
    fields: Sequence[Field]
    units: Mapping[str, str]
    given: Mapping[str, Any]
    options: Options

    def is_sought(self, text: str) -> bool:
        return not unit_of(text) and any(match(text, f) for f in self.fields if f.kind != "text")


def read_records(
    source: Any,
    fields: Sequence[Field],
    units: Mapping[str, str] | None = None,
    given: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Records:
    """Read one file or DataFrame, converting `fields` to their own units.

    Args:
        units: By field name; overrides the table's own.
        given: By field name, one value for every row, in place of the table's column.
        **keywords: `sheet`, `encoding`, `separator`, `decimal`, `skip_lines` and `date_order`,
            as for `read`.
    """
    if not isinstance(units, Mapping | None):
        raise InputError("units must be a dict, such as {'i_sc': 'mA'}.")
    request = _Request(fields, units or {}, given or {}, Options.from_keywords(keywords))
    for name, unit in request.units.items():
        measured = {field.name: field for field in fields if field.kind in OWN_UNITS}
        checked_unit(str(unit), look_up("column with a unit", name, measured))
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, request)
    if not isinstance(source, str | os.PathLike) or source == "":
        raise InputError(f"Cannot read a table from {quoted(source)}. Give a path or a DataFrame.")
    with ExitStack() as stack:
        file, *others = find_files([source], stack)
        if others:
            raise InputError(f"{printable(str(source))} stands for several files. Name one.")
        words = Vocabulary(request.is_sought, request.is_sought, lambda x: bool(unit_of(x)))
        tables: list[Table] = []
        try:
            with file.open() as stream:
                for part in open_document(stream, request.options.spelling):
                    tables += [part] if isinstance(part, Table) else find_named_tables(part, words)
            records = _join(tables, request)
        except (InputError, *UNREADABLE) as error:
            reason = str(error) if isinstance(error, InputError) else cannot_read(error)
            raise InputError(f"{file.name}: {reason}") from None
    inputs = ({"name": printable(file.path.name), "sha256": sha256(file.path)},)
    return records._replace(name=file.name, inputs=inputs)


def _from_frame(frame: pd.DataFrame, request: _Request) -> Records:
    down, across = (sum(request.is_sought(str(x)) for x in axis[:100]) for axis in frame.axes)
    if down > max(across, 1):  # as pvlib's `retrieve_sam` returns a library
        frame = frame.T.infer_objects()
    records = _join([from_frame(frame)], request)
    table = records.table.set_axis(frame.index)
    from_index = {"column_1", *frame.index.names} - {*frame.columns, *records.headings}
    table = table.drop(columns=table.columns.intersection(list(from_index)))
    if frame.columns.is_unique:  # the other columns keep their types
        others = table.columns.intersection(frame.columns).difference(list(records.headings))
        table = table.assign(**{name: frame[name].array for name in others})
    if table.columns.isin(frame.index.names).any():  # pandas refuses a name that is both
        table = table.rename_axis(index=[None] * frame.index.nlevels)
    return records._replace(table=table)


def _assign(table: Table, request: _Request) -> dict[str, tuple[Column, str]]:
    taken = assign(table.columns, [f for f in request.fields if f.name not in request.given])
    for field in (field for field in request.fields if field.name in request.given):
        value = request.given[field.name]
        one = Column([pa.array([str(value).strip()])], 0, field.name)
        numbers = numbers_of(one, field, request.units.get(field.name, ""))[0]
        if field.kind not in ("text", "time") and np.isnan(numbers).any():
            raise InputError(f"{field.name} must be one number, not {quoted(value)}.")
        cells = pa.repeat(one.pieces[0][0], table.size)
        taken[field.name] = Column([cells], 0, field.name), ""
    return taken


def _join(tables: list[Table], request: _Request) -> Records:
    """The records of every table that has the required fields."""
    found = [(table, _assign(table, request)) for table in tables]
    required = [field.name for field in request.fields if field.required]
    whole = [pair for pair in found if pair[1] and set(required) <= set(pair[1])]
    # A second table that lacks a heading is damaged, and leaving it out would lose its rows.
    partial = [p for p in found if p not in whole and p[0].size and 2 * len(p[1]) > len(required)]
    if not whole or (partial and required):
        table, taken = max(partial or found, key=lambda p: len(p[1]), default=(Table([], 0), {}))
        missing = [
            name for name in required or [f.name for f in request.fields] if name not in taken
        ]
        titles = ", ".join(quoted(column.title) for column in table.columns[:12])
        among = f" among {titles}{', ...' * (len(table.columns) > 12)}" if titles else ""
        raise InputError(
            f"Found no column for {', '.join(missing)}{among}. Give the columns those headings."
        )
    parts = [_read(table, taken, request) for table, taken in whole]
    parts = [part for part in parts if len(part.table)] or parts[:1]
    table = pd.concat([part.table for part in parts], ignore_index=True)
    shares = {
        name: np.concatenate([p.shares.get(name, np.zeros(len(p.table), bool)) for p in parts])
        for name in ChainMap(*(part.shares for part in parts))
    }
    return parts[0]._replace(
        table=table,
        faults=np.concatenate([part.faults for part in parts]),
        headings=dict(ChainMap(*(part.headings for part in parts))),
        units=dict(ChainMap(*(part.units for part in parts))),
        shares=shares,
    )


def _read(table: Table, taken: dict[str, tuple[Column, str]], request: _Request) -> Records:
    fields, units, _, options = request
    rows = np.arange(table.size)
    stated = {name: unit for name, (_, own) in taken.items() if (unit := units.get(name, own))}
    width = len(table.columns)
    problems = {
        row: "is cut short" if cells <= width else "has too many cells"
        for row, cells in table.misshapen.items()
    }
    values: dict[str, Any] = {}
    shares, unread = {}, {}
    for field in (field for field in fields if field.name in taken):
        column = taken[field.name][0]
        if field.kind == "text":
            values[field.name] = column.values(rows)
        elif field.kind == "time":
            written = column.values(rows)
            values[field.name] = to_dates(written, options.date_order).times
            if (values[field.name].isna() & written.notna()).any():  # unreadable or ambiguous
                unread[f"{field.name}_text"] = written.astype("string")
        else:
            unit = stated.get(field.name, "")
            values[field.name], shares[field.name], garbled = numbers_of(column, field, unit)
            spoiled = np.flatnonzero(garbled)
            for row, cell in zip(spoiled.tolist(), column.take(spoiled).to_pylist(), strict=True):
                problems.setdefault(row, f"has {quoted(cell)} where {field.name} should be")
        for row in np.flatnonzero(pd.isna(values[field.name]) & field.required).tolist():
            problems.setdefault(row, f"has no {field.name}")
    for field in (field for field in fields if field.share_of and field.name in shares):
        values[field.name] *= np.where(shares[field.name], values.get(field.share_of, np.nan), 1)

    faults = np.full(table.size, "", object)
    turned = any(column.line for column in table.columns)
    for row, problem in problems.items():
        faults[row] = f"{f'entry {row + 1}' if turned else table.place(row)} {problem}"
    headings = {name: column.title for name, (column, _) in taken.items()}
    frame = _in_order(table, {taken[name][0]: name for name in values}, values, fields)
    return Records(frame.assign(**unread), faults, "DataFrame", (), headings, stated, shares)


def _in_order(
    table: Table, wanted: dict[Column, str], values: dict[str, Any], fields: Sequence[Field]
) -> pd.DataFrame:
    """The fields and the other columns, which never take a field's name."""
    names, columns = [], []
    for column in dict.fromkeys([*table.columns, *wanted]):
        if column in wanted:
            name, cells = wanted[column], values[wanted[column]]
        else:
            name = column.name if column.typed else snake_case(column.name)
            cells = column.values(np.arange(table.size))
            if not (name or column.typed) and cells.isna().all():
                continue
            name = name or f"column_{column.position}"
            name += "_measured" * any(name == field.name for field in fields)
        names.append(name)
        columns.append(cells)
    return pd.DataFrame(dict(zip(distinct(names), columns, strict=True)))
