"""The same simulated curves, saved in every container and arrangement."""

import io
import json

import h5py
import numpy as np
import openpyxl
import pandas as pd
import scipy.io
import xlwt

from tests.io.curve_texts import diode

NAMES = ["1.10", "1.1", "007", "7", "Süd 2", "1e3"]


def simulated(seed, count=None, ragged=True):
    """A table with one curve a row."""
    rng = np.random.default_rng(seed)
    count = count or int(rng.integers(2, 9))
    sizes = rng.integers(12, 40, count if ragged else 1) * np.ones(count, int)
    light = np.round(rng.uniform(200, 1100, count), 1)
    voltages = [np.round(np.linspace(0, rng.uniform(0.6, 0.63), size), 6) for size in sizes]
    return pd.DataFrame(
        {
            "curve_id": 3 * rng.permutation(count) + 1,
            "device_id": [NAMES[k % len(NAMES)] for k in rng.permutation(max(count, 6))[:count]],
            "irradiance": light,
            "voltage": voltages,
            "current": [diode(v, 3.5e-5 * g) for v, g in zip(voltages, light, strict=True)],
        }
    )


def long(table):
    points = table.explode(["voltage", "current"], ignore_index=True)
    return points.astype({"voltage": float, "current": float})


def padded(column):
    """One curve a row, filled out with NaN."""
    size = max(map(len, column))
    return np.array([np.append(x, [np.nan] * (size - len(x))) for x in column])


def matlab5(variables, **options):
    content = io.BytesIO()
    scipy.io.savemat(content, variables, **options)
    return content.getvalue()


def cell(items):
    cells = np.empty(len(items), object)
    for k, item in enumerate(items):
        cells[k] = item
    return cells


def struct_array(table):
    return np.array(list(table.itertuples(index=False, name=None)), [(k, object) for k in table])


def hdf5(fill, **options):
    content = io.BytesIO()
    with h5py.File(content, "w", **options) as file:
        fill(file)
    return content.getvalue()


def datasets(arrays, **options):
    def fill(file):
        for name, values in arrays.items():
            file.create_dataset(name, data=values, **options)

    return hdf5(fill)


def matlab7(variables):
    """In the layout of MATLAB's `save -v7.3`."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, member in value.items():
                put(item, key, member)
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
            item, kind = group.create_dataset(name, data=codes[:, None]), "char"
        elif (value := np.asarray(value)).dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in value.dtype.names:
                references(item, key, value[key])
        elif value.dtype == object:
            item, kind = references(group, name, value), "cell"
        else:
            data = np.atleast_2d(value).astype(float).T
            item, kind = group.create_dataset(name, data=data), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    def references(group, name, values):
        store = group.file.require_group("#refs#")
        targets = [[put(store, str(len(store)), value).ref] for value in values]
        return group.create_dataset(name, data=targets, dtype=h5py.ref_dtype)

    content = hdf5(lambda f: [put(f, *each) for each in variables.items()], userblock_size=512)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM" + content[128:]


def xlsx(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def xls(rows, hidden=()):
    book, content = xlwt.Workbook(), io.BytesIO()
    for name, lines in (("shown", rows), ("hidden", hidden)):
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "hidden")
        for r, row in enumerate(lines):
            for c, value in enumerate(row):
                sheet.write(r, c, value)
    book.save(content)
    return content.getvalue()


def ods(rows):
    content = io.BytesIO()
    pd.DataFrame(rows).to_excel(content, engine="odf", header=False, index=False)
    return content.getvalue()


def sheet_rows(table):
    points = long(table)
    return [list(points), *points.to_numpy(object).tolist()]


def _vectors(table):
    return {k: cell(table[k]) if k == "device_id" else table[k].to_numpy() for k in table}


def _stacks(table, turned=False):
    stacks = {k: padded(table[k]) for k in ("voltage", "current")}
    return _vectors(table) | {k: x.T if turned else x for k, x in stacks.items()}


def _groups(table):
    def fill(file):
        for k, row in enumerate(table.to_dict("records")):
            group = file.create_group(f"run/sweep_{k}")
            group["voltage"], group["current"] = row.pop("voltage"), row.pop("current")
            group.attrs.update(row)

    return hdf5(fill)


def _compound(table):
    kinds = {"device_id": h5py.string_dtype()}
    return datasets({"points": long(table).to_records(index=False, column_dtypes=kinds)})


def _variable_length(table):
    def fill(file):
        for name, values in _vectors(table).items():
            if name in ("voltage", "current"):
                stored = file.create_dataset(name, len(values), h5py.vlen_dtype(float))
                for k, points in enumerate(values):
                    stored[k] = points
            else:
                file[name] = values

    return hdf5(fill)


def _json(table, orient):
    if orient == "lists":
        return json.dumps(table.to_dict("list"), default=np.ndarray.tolist).encode()
    lines = orient == "lines"
    return table.to_json(orient="records" if lines else orient, lines=lines).encode()


_MATLAB = {
    "long": lambda table: _vectors(long(table)),
    "rows": _stacks,
    "columns": lambda table: _stacks(table, turned=True),
    "cells": _vectors,
    "struct": lambda table: {"scan": _stacks(table)},
    "struct array": lambda table: {"scans": struct_array(table)},
    "struct of points": lambda table: {"points": struct_array(long(table))},
}
ORIENTS = ("columns", "index", "records", "lines", "split", "table", "lists")
WRITERS = {
    **{f"json {x}": lambda table, x=x: _json(table, x) for x in ORIENTS},
    **{f"json {x}, long": lambda table, x=x: _json(long(table), x) for x in ORIENTS},
    **{f"matlab5 {k}": lambda table, f=f: matlab5(f(table)) for k, f in _MATLAB.items()},
    **{f"matlab7 {k}": lambda t, f=f: matlab7(f(t)) for k, f in list(_MATLAB.items())[1:-1]},
    "matlab5 compressed": lambda table: matlab5(_stacks(table), do_compression=True),
    "hdf5 long": lambda table: datasets(_vectors(long(table))),
    "hdf5 rows": lambda table: datasets(_stacks(table), compression="gzip"),
    "hdf5 columns": lambda table: datasets(_stacks(table, turned=True)),
    "hdf5 groups": _groups,
    "hdf5 compound": _compound,
    "hdf5 variable length": _variable_length,
    "parquet": lambda table: table.to_parquet(),
    "xlsx": lambda table: xlsx(sheet_rows(table)),
    "xls": lambda table: xls(sheet_rows(table)),
    "ods": lambda table: ods(sheet_rows(table)),
}
