"""Sources in Python other than paths."""

import gzip
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import pvjax
from pvjax.errors import InputError
from pvjax.io import read
from tests.io.containers import WRITERS, long, padded, simulated
from tests.io.curve_texts import DIM, LIGHT, V, assert_curves, flags, rows
from tests.io.test_containers import assert_same

TEXT = "V,I\n" + rows(V, LIGHT)


def _polars(table):
    return pl.from_arrow(pa.table(table))


def _dataset(table):
    points = {k: (("curve_id", "point"), padded(table[k])) for k in ("voltage", "current")}
    others = {k: ("curve_id", table[k].to_numpy()) for k in ("curve_id", "device_id", "irradiance")}
    return xr.Dataset(points, others)


TABLES = {
    "arrow": pa.table,
    "arrow, long": lambda table: pa.table(long(table)),
    "arrow batches": lambda table: pa.table(long(table)).to_reader(7),
    "polars": _polars,
    "polars, long": lambda table: _polars(long(table)),
    "polars, lazy": lambda table: _polars(table).lazy(),
    "polars, categories": lambda table: _polars(long(table)).cast({"device_id": pl.Categorical}),
    "xarray": _dataset,
    "xarray, turned": lambda table: _dataset(table).transpose(),
    "xarray, long": lambda table: long(table).to_xarray(),
    "xarray, lists": lambda table: table.to_xarray(),
    "frames": lambda table: [table[:1], long(table[1:])],
    "curves": lambda table: [read(table[:1]), read(table[1:])],
}


@pytest.mark.parametrize("name", TABLES)
def test_curves_points_and_names_come_out_as_they_went_in(name):
    for seed in range(4):
        table = simulated(seed, ragged=bool(seed % 2))
        curves = read(TABLES[name](table))
        assert_same(curves, table)
        assert flags(curves) == set()


def test_the_coordinates_of_a_data_array():
    times = pd.date_range("2024-06-21", periods=2, tz="Europe/Oslo")
    values = 1e3 * np.array([[LIGHT, DIM], [DIM, LIGHT]])
    coordinates = {"device": ["1.1", "1.10"], "time": times, "voltage": V}
    array = xr.DataArray(values, coordinates, attrs={"units": "mA", "temperature": 30})
    for data in (array, array.transpose("voltage", ...), array.stack(n=["device", "time"])):
        curves = read(data)
        assert_curves(curves, *((V, x) for x in (LIGHT, DIM, DIM, LIGHT)))
        assert curves.table["device_id"].tolist() == ["1.1", "1.1", "1.10", "1.10"]
        assert curves.table["timestamp"].tolist() == [*times, *times]
        assert curves.table["temperature"].tolist() == [30] * 4
    assert_curves(read(array[0, 0]), (V, LIGHT))


def test_a_list_has_unique_keys_and_leaves_its_curves_alone(tmp_path):
    (tmp_path / "a.csv").write_text("Date,2024-06-21T12:00Z\n" + TEXT)
    own = pvjax.Curves.from_arrays(V, DIM, timestamp="2024-06-21 13:00")
    before, frame = own.table.copy(), pd.DataFrame({"voltage": V, "current": LIGHT})
    curves = read([own, own, tmp_path / "a.csv", frame, frame])
    assert_curves(curves, *[(V, DIM)] * 2, *[(V, LIGHT)] * 3)
    assert not curves.table.duplicated(["source", "curve_id"]).any()
    pd.testing.assert_frame_equal(own.table, before)
    assert flags(own) == set()
    with pytest.raises(InputError, match="DataFrame 2: Found no"):
        read([frame, pd.DataFrame({"a": ["x"]})])
    with pytest.raises(InputError, match="to_frame"):
        read([own], temperature=25)


def test_a_column_of_paths_is_no_table(tmp_path):
    (path := tmp_path / "a.csv").write_text(TEXT)
    for paths in (pd.Series([str(path)]), pl.Series([str(path)]), tmp_path.glob("*")):
        assert_curves(read(paths), (V, LIGHT))


def test_open_files(tmp_path):
    (path := tmp_path / "a.csv").write_text(TEXT, encoding="utf-16")
    with path.open("rb") as binary, path.open(encoding="utf-16") as text:
        for file in (binary, text):
            curves = read(file, device_from="file")
            assert_curves(curves, (V, LIGHT))
            assert curves.table.loc[0, ["source", "device_id"]].tolist() == ["a.csv", "a"]
            assert not file.closed
    for file in (io.StringIO(TEXT), io.BytesIO(gzip.compress(TEXT.encode()))):
        assert_curves(read(file), (V, LIGHT))
    for name in ("parquet", "hdf5 rows"):
        assert_same(read(io.BytesIO(WRITERS[name](simulated(0)))), simulated(0))
    with pytest.raises(InputError, match="closed"):
        read(binary)
    with path.open(encoding="utf-8") as text, pytest.raises(InputError, match="'rb'"):
        read(text)


def test_masked_cells_keep_their_mask():
    masked = np.ma.array(np.where(V[4] == V, 99, LIGHT), mask=V[4] == V)
    frame = pd.DataFrame({"voltage": [V, V], "current": [masked, DIM], "T": [np.ma.masked, 30]})
    curves = read(frame)
    assert_curves(curves, (V, masked.filled(np.nan)), (V, DIM))
    assert curves.table["temperature"].fillna(0).tolist() == [0, 30]


def test_fit_and_report_take_them(tmp_path):
    table = simulated(0, count=2)
    given = [_polars(table[:1]), _dataset(table[1:])]
    fits = pvjax.fit(given)
    np.testing.assert_allclose(fits["photocurrent"], 3.5e-5 * table["irradiance"], rtol=1e-3)
    for number, curves in enumerate((given, read(given))):
        pvjax.write_report(fits, tmp_path / f"{number}.html", curves=curves)
    assert (tmp_path / "0.html").stat().st_size == (tmp_path / "1.html").stat().st_size
