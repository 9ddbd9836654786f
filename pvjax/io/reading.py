"""`read`: from whatever the user has to `Curves`."""

from __future__ import annotations

import os
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvjax.curves import Curves, Provenance, assemble, concatenate
from pvjax.errors import InputError
from pvjax.io.cells.numbers import to_numbers
from pvjax.io.sources import File, find_files, sha256


def read(source: Any, **options: Any) -> Curves:
    """Curves from a file, several files, a folder, a glob, an archive or a DataFrame."""
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(source, Curves):
        return source
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "DataFrame", given)
    paths = [source] if isinstance(source, str | os.PathLike) else list(source)
    with ExitStack() as stack:
        return concatenate([_read_file(file, given) for file in find_files(paths, stack)])


def _from_frame(frame: pd.DataFrame, name: str, given: dict[str, Any]) -> Curves:
    columns = frame.drop(columns=["voltage", "current"]).assign(**({"source": name} | given))
    return Curves.from_arrays(list(frame["voltage"]), list(frame["current"]), **columns)


def _read_file(file: File, given: dict[str, Any]) -> Curves:
    with file.open() as stream:
        head = stream.read(4096)
        stream.seek(0)
        kinds = ("unknown", "unknown")
        if head.startswith(b"PAR1"):
            curves = _from_frame(pd.read_parquet(stream), file.name, given)
        elif head.startswith(b"PV module identifier"):
            curves, kinds = _nrel(stream, file.name, given), ("back surface", "plane of array")
        elif head.split(b"\n")[0].count(b",") == 3:
            lines = stream.read().decode().splitlines()
            facts, v, i = ([np.array(x.split(","), float) for x in lines[k::3]] for k in (2, 3, 4))
            names = "i_sc i_mp v_mp v_oc poa_irradiance temperature irradiance".split()  # noqa: SIM905
            columns = dict(zip(names, np.transpose(facts), strict=True))
            columns |= {"cells_in_series": int(lines[0].split(",")[0]), "source": file.name}
            curves, kinds = Curves.from_arrays(v, i, **(columns | given)), ("cell", "effective")
        else:
            try:
                v, i = pd.read_csv(stream).to_numpy(float).T
            except ValueError:
                raise InputError(f"{file.name}: Found no curves.") from None
            curves = Curves.from_arrays(v, i, source=file.name, **given)
    inputs = ({"name": file.name, "sha256": sha256(file.path)},)
    return replace(curves, _provenance=Provenance(inputs, *kinds))


def _nrel(stream: Any, name: str, given: dict[str, Any]) -> Curves:
    _, site, _ = (stream.readline().decode().split(",") for _ in range(3))
    voltages, currents, counts, tables = [], [], [], []
    while lines := stream.readlines(2**22):
        rows = pc.split_pattern(pc.utf8_trim_whitespace(pa.array(lines, pa.string())), ",")
        fields = {"irradiance": 1, "temperature": 3, "i_sc": 5, "p_mp": 7, "v_oc": 13}
        table = {key: to_numbers(pc.list_element(rows, k))[0] for key, k in fields.items()}
        tables.append(pd.DataFrame(table | {"timestamp": pc.list_element(rows, 0).to_pandas()}))
        count = to_numbers(pc.list_element(rows, 41))[0].astype(int)
        points = to_numbers(pc.list_slice(rows, 42).flatten())[0]
        is_current = np.repeat(np.tile([True, False], len(count)), np.repeat(count, 2))
        voltages.append(points[~is_current])
        currents.append(points[is_current])
        counts.append(count)
    joined = pd.concat(tables, ignore_index=True).replace(-9999, np.nan)
    zone = timezone(timedelta(hours=float(site[3])))
    joined["timestamp"] = pd.to_datetime(joined["timestamp"]).dt.tz_localize(zone)
    joined = joined.assign(device_id=site[0], **given)
    return assemble(*map(np.concatenate, (voltages, currents, counts)), joined, source=name)  # type: ignore[call-overload]
