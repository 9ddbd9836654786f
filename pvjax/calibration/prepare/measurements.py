"""What `calibrate`, `trend` and `correct` take in: curves, their fits, or a table of key points."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.curves import UTC_OFFSET, Curves, assemble, utc_offsets, zones_differ
from pvjax.errors import FieldError, InputError
from pvjax.io import read_fits
from pvjax.io.fields import Field
from pvjax.io.inference.conditions import kind_of
from pvjax.io.objects import as_frame
from pvjax.io.overwriting import guarding_inputs
from pvjax.io.reading import checked_options, read_sources
from pvjax.io.records import Records, read_records
from pvjax.io.sources import find_files
from pvjax.io.weather.join import Weather
from pvjax.joint.observations import KINDS
from pvjax.schema.tables import Provenance, metadata_of

_CONDITIONS = ("irradiance", "temperature", "cells_in_series")
_KEY_POINTS = {"i_sc": "current", "v_oc": "voltage", "i_mp": "current", "v_mp": "voltage"}
_OTHERS = {"p_mp": "power", "irradiance": "power density", "temperature": "temperature"}
_OTHERS |= {"cells_in_series": "number", "device_id": "text", "timestamp": "time"}
_FIELDS = tuple(
    Field(name, quantity, required=all(name in kind.required for kind in KINDS))
    for name, quantity in (_KEY_POINTS | _OTHERS).items()
)
_FOR_TABLES = ("sheet", "encoding", "separator", "decimal", "skip_lines", "date_order")
_FOR_CURVES = {"layout", "voltage_column", "current_column", "id_column"}


class Measurements(NamedTuple):
    table: pd.DataFrame  # with the standard columns of `Curves.table`
    damaged: NDArray
    provenance: Provenance
    curves: Curves | None = None

    def take(self, chosen: NDArray) -> "Measurements":
        table = self.table[chosen].reset_index(drop=True)
        curves = None if self.curves is None else self.curves[chosen]
        return Measurements(table, self.damaged[chosen], self.provenance, curves)

    @property
    def noun(self) -> str:
        return "rows" if self.curves is None else "curves"


class Unread(NamedTuple):
    """Files with the options of `read`, so that bad options of a job are refused before reading."""

    source: Any
    reading: dict[str, Any]


MeasurementSource = Curves | pd.DataFrame | str | os.PathLike | Sequence[str | os.PathLike] | Unread


@guarding_inputs()  # so that the weather's file may lie among the others
def load(given: Any) -> Measurements:
    """Curves if `given` holds any, and otherwise key points."""
    data, reading = given if isinstance(given, Unread) else (given, {})
    options = checked_options(reading)  # a bad option is no sign of a table
    weather = Weather.of(options)
    try:
        curves = read_sources(data, options)
    except InputError:
        sources = _one_by_one(data)
        if reading.keys() & _FOR_CURVES or not (sources and _has_key_points(sources[0], reading)):
            raise
        rows, damaged = _from_tables(sources, reading)
        rows = weather.join_all(rows, "rows") if weather else rows
        return Measurements(rows.table, damaged, rows._provenance)
    curves = weather.join_all(curves) if weather else curves
    damaged = (curves._remarks["fault"] != "").to_numpy()
    return Measurements(curves.table, damaged, curves._provenance, curves)


def records_of(source: Any, fields: tuple[Field, ...], reading: dict[str, Any]) -> Records:
    units = {"temperature": reading["temperature_unit"]} if "temperature_unit" in reading else {}
    for field in fields:
        if unit := reading.get(f"{field.kind}_unit"):
            units[field.name] = unit
    spelling = {name: reading[name] for name in _FOR_TABLES if name in reading}
    return read_records(source, fields, units, **spelling)


def _one_by_one(data: Any) -> list[Any]:
    """The DataFrames and files that `data` stands for."""
    sources = list(data) if isinstance(data, list | tuple) else [data]
    if not all(isinstance(source, str | os.PathLike) and source for source in sources):
        return list(map(as_frame, sources))
    with ExitStack() as stack:
        return list(dict.fromkeys(file.path for file in find_files(sources, stack)))


def _has_key_points(source: Any, reading: dict[str, Any]) -> bool:
    """Whether to read `source` as a table, and report its faults as a table's."""
    try:
        records = records_of(source, tuple(replace(f, required=False) for f in _FIELDS), reading)
    except FieldError as error:
        return bool(error.fields & _KEY_POINTS.keys())
    except InputError:
        return False
    return len(records.headings.keys() & _KEY_POINTS) >= 2


def _from_tables(sources: Any, reading: dict[str, Any]) -> tuple[Curves, NDArray]:
    """The rows, as curves without points, and which of them are damaged."""
    parts = [records_of(source, _FIELDS, reading) for source in sources]
    provenance = Provenance.merge(list(map(provenance_of, sources, parts)))
    tables = [part.table.assign(source=part.table.get("source", part.name)) for part in parts]
    table = pd.concat(tables, ignore_index=True)
    if zones_differ(tables):
        table[UTC_OFFSET] = pd.concat(map(utc_offsets, tables), ignore_index=True)
    table = table.assign(**{name: reading[name] for name in _CONDITIONS if name in reading})
    rows = assemble([], [], np.zeros(len(table)), table, provenance=provenance)
    if "timezone" in reading and rows.table["timestamp"].dt.tz is None:
        rows.table["timestamp"] = localized(rows.table["timestamp"], reading["timezone"])
    return rows, np.concatenate([part.faults for part in parts]) != ""


def localized(clock: pd.Series, zone: Any) -> pd.Series:
    """Times on the wall as instants, also in the hours that daylight saving skips or repeats."""
    first = np.ones(len(clock), bool)
    return clock.dt.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")


def provenance_of(source: Any, records: Records) -> Provenance:
    """A table of fits remembers which temperature and irradiance its curves had."""
    stored = metadata_of(source) if isinstance(source, pd.DataFrame) else {}
    if isinstance(source, str | os.PathLike) and "status" in records.table:
        with suppress(InputError):
            stored = metadata_of(read_fits(source))
    temperature, irradiance = (
        stored.get(f"{name}_kind") or kind_of(name, records.headings.get(name, ""))
        for name in ("temperature", "irradiance")
    )
    return Provenance(records.inputs or tuple(stored.get("inputs", ())), temperature, irradiance)
