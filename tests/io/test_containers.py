"""JSON, MATLAB, HDF5 and the rarer workbooks."""

import io
import json
import struct
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest

from pvjax.errors import InputError
from pvjax.io import limits, read
from pvjax.io.parsing.native import process
from tests.io.containers import (
    WRITERS,
    cell,
    datasets,
    hdf5,
    long,
    matlab5,
    matlab7,
    ods,
    simulated,
    struct_array,
    xls,
    xlsx,
)
from tests.io.curve_texts import DARK, DIM, LIGHT, V, assert_curves, diode, flags, rows

ONE, TWO = [(V, LIGHT)], [(V, LIGHT), (V, DIM)]
PAIRS = np.column_stack([V, LIGHT])
ARRAYS = pytest.mark.parametrize("save", [matlab5, matlab7, datasets])


def assert_same(curves, table):
    assert_curves(curves, *zip(table["voltage"], table["current"], strict=True))
    for name in ("curve_id", "device_id", "irradiance"):
        assert curves.table[name].tolist() == table[name].tolist()


@pytest.mark.parametrize("name", WRITERS)
def test_curves_points_and_names_come_out_as_they_went_in(name, read_text):
    for seed in range(4):
        table = simulated(seed, ragged=bool(seed % 2))
        curves = read_text(WRITERS[name](table))
        assert_same(curves, table)
        assert flags(curves) == (set() if name == "parquet" else {"units_assumed"})


@pytest.mark.parametrize("name", ["json columns, long", "matlab5 struct array", "hdf5 columns"])
def test_more_curves_than_a_buffer_holds(name, read_text):
    table = simulated(0, count=1200)
    assert_same(read_text(WRITERS[name](table)), table)


@pytest.mark.parametrize(
    "name", ["json index", "json lists", "matlab5 struct array", "matlab5 cells", "hdf5 groups"]
)
def test_a_curve_without_points_keeps_its_row(name, read_text):
    table = simulated(1, count=4)
    for axis in ("voltage", "current"):
        table[axis] = cell([x[:n] for x, n in zip(table[axis], (0, 99, 1, 99), strict=True)])
    assert_same(read_text(WRITERS[name](table)), table)


@pytest.mark.parametrize("shape", [lambda table: table, long])
def test_json_values_have_no_names(shape, read_text):
    table = simulated(2)
    curves = read_text(shape(table).to_json(orient="values"))
    assert_curves(curves, *zip(table["voltage"], table["current"], strict=True))
    assert "columns_assumed" in flags(curves)
    assert curves.table["column_2"].tolist() == table["device_id"].tolist()


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("orient", ["columns", "index", "records", "split", "table"])
def test_times_in_json(orient, read_text):
    table = simulated(3, count=3).drop(columns="curve_id")
    times = pd.date_range("2024-06-21 12:00:00.250", periods=3, freq="h", tz="Europe/Oslo")
    frames = [table.assign(timestamp=times), long(table.assign(timestamp=times))]
    for frame in frames if orient == "records" else [*frames, table.set_axis(times)]:
        assert read_text(frame.to_json(orient=orient)).table["timestamp"].tolist() == list(times)


@pytest.mark.parametrize("orient", ["columns", "index"])
def test_json_whose_keys_were_sorted(orient, read_text):
    value = json.loads(long(table := simulated(0)).to_json(orient=orient))
    assert_same(read_text(json.dumps(value, sort_keys=True)), table)


def test_whole_numbers_stay_whole_as_names(read_text):
    for ids in ([1, None, 3], [1.0, None, 3.0]):
        records = [{"device_id": k, "V": list(V), "I": list(LIGHT)} for k in ids]
        devices = read_text(json.dumps(records)).table["device_id"]
        assert devices.fillna("").tolist() == ["1", "", "3"]


def _sweep(current, **more):
    return {"V": list(V), "I": list(current), **more}


@pytest.mark.parametrize(
    ("value", "expected", "columns"),
    [
        ({"1.10": _sweep(LIGHT), "1.1": _sweep(DIM)}, TWO, {"curve_id": ["1.10", "1.1"]}),
        ({"meta": {"device": "007"}, "data": _sweep(LIGHT)}, ONE, {"device_id": ["007"]}),
        ({"V": list(V), "I": [list(LIGHT), list(DIM)], "G": [9, 5]}, TWO, {"irradiance": [9, 5]}),
        (_sweep(LIGHT, sensors=[{"kind": "a"}, {"kind": "b"}]), ONE, {}),
        (_sweep(1e3 * LIGHT, units={"V": "V", "I": "mA"}), ONE, {}),
        (
            {
                "V": {"unit": "mV", "values": list(1e3 * V)},
                "I": {"unit": "A", "values": list(LIGHT)},
            },
            ONE,
            {},
        ),
        (
            {"cells": [{"device": "a", "runs": [_sweep(LIGHT), _sweep(DIM)]}]},
            TWO,
            {"device_id": ["a", "a"]},
        ),
        ({"temperature": 30, "points": PAIRS.tolist()}, ONE, {"temperature": [30]}),
        ({"V": ";".join(map(str, V)), "I": ";".join(map(str, LIGHT))}, ONE, {}),
        (PAIRS.tolist(), ONE, {}),
        (PAIRS.T.tolist(), ONE, {}),
        ([PAIRS.tolist(), np.column_stack([V, DIM]).tolist()], TWO, {}),
        ([[list(V), list(LIGHT)], [list(V), list(DIM)]], TWO, {}),
    ],
)
def test_other_json(value, expected, columns, read_text):
    curves = read_text(json.dumps(value))
    assert_curves(curves, *expected)
    assert "table_skipped" not in flags(curves)
    assert {name: curves.table[name].tolist() for name in columns} == columns


@ARRAYS
@pytest.mark.parametrize(
    ("arrays", "expected"),
    [
        ({"V": V, "I": LIGHT, "temperature": 30.0}, ONE),
        ({"data": PAIRS}, ONE),
        ({"IV": PAIRS.T}, ONE),
        ({"cell_1": PAIRS, "sweep2": np.column_stack([V, DIM])}, TWO),
        ({"V": V, "A": LIGHT}, ONE),
        ({"a": PAIRS, "b": np.column_stack([V, DIM])}, TWO),
        ({"V": V, "I": np.array([LIGHT, DIM])}, TWO),
        ({"V": V, "I": np.array([LIGHT, DIM]).T}, TWO),
        ({"V": V, "measured": np.array([LIGHT, DIM])}, TWO),
        ({"V": V, "I": np.array([[LIGHT, DIM], [LIGHT, DIM]])}, TWO + TWO),
        ({"V": V, "I1": LIGHT, "I2": DIM}, TWO),
        ({"V1": V, "I1": LIGHT, "V2": V[2:], "I2": DIM[2:]}, [(V, LIGHT), (V[2:], DIM[2:])]),
        ({"data": PAIRS[:, ::-1] * [1e3, 1], "colheaders": cell(["I (mA)", "U (V)"])}, ONE),
    ],
)
def test_plain_arrays(save, arrays, expected, read_text):
    curves = read_text(save(arrays))
    assert_curves(curves, *expected)
    assert "table_skipped" not in flags(curves)


@pytest.mark.parametrize("turned", [False, True])
def test_as_many_curves_as_points(turned, read_text):
    currents = np.array([diode(V, x) for x in np.random.default_rng(0).uniform(0.02, 0.035, 32)])
    for voltages in (V, np.tile(V, (32, 1))):
        arrays = {"V": voltages, "I": currents}
        curves = read_text(datasets({k: x.T if turned else x for k, x in arrays.items()}))
        assert_curves(curves, *((V, current) for current in currents))


def test_cell_arrays_and_structs_of_matrices(read_text):
    both = [PAIRS, np.column_stack([V, DIM])]
    grid = np.array([cell([V, LIGHT]), cell([V, DIM])])
    table = pd.DataFrame({"data": cell(both), "G": [900, 500]})
    for variables in (
        {"scans": cell(both), "G": table["G"].to_numpy()},
        {"s": struct_array(table)},
    ):
        curves = read_text(matlab5(variables))
        assert_curves(curves, *TWO)
        assert curves.table["irradiance"].tolist() == [900, 500]
    assert_curves(read_text(matlab5({"scans": grid})), *TWO)


def test_groups_attributes_and_units(read_text):
    def fill(file):
        file.attrs["temperature"], file["voltage"] = 41.5, 1e3 * V
        file["voltage"].attrs["units"] = "mV"
        for name, current, light in (("1.10", DIM, 500), ("1.1", LIGHT, 900)):
            file[f"{name}/current"] = 1e3 * current
            file[f"{name}/current"].attrs.update(unit=np.bytes_("mA"), irradiance=[light])

    curves = read_text(hdf5(fill))
    assert_curves(curves, *TWO)
    assert flags(curves) == set()
    found = curves.table[["curve_id", "irradiance", "temperature"]].to_numpy().tolist()
    assert found == [["1.1", 900, 41.5], ["1.10", 500, 41.5]]


def test_numbers_packed_as_netcdf_does(read_text):
    def fill(file):
        file["V"], file["I"] = V, np.where(V[3] == V, -1, np.round(LIGHT * 1e9)).astype(">i4")
        file["I"].attrs.update(scale_factor=1e-9, _FillValue=-1)

    assert_curves(read_text(hdf5(fill)), (V, np.where(V[3] == V, np.nan, LIGHT)))


@ARRAYS
@pytest.mark.parametrize("extra", [np.column_stack([V, DARK])[3:], DARK, DARK[3:]])
def test_no_array_is_dropped_silently(save, extra, read_text):
    curves = read_text(save({"V": V, "I": LIGHT, "extra": extra}))
    assert_curves(curves, *ONE)
    assert "table_skipped" in flags(curves)
    assert "'extra'" in curves._remarks["message"][0]


def test_arrays_that_make_no_curve(read_text):
    with pytest.raises(InputError, match="Found no"):
        read_text('{"name": "a", "gain": 2.5, "note": null}')
    content = matlab5({"x": np.tile(V, (6, 1)), "y": np.tile(LIGHT, (6, 1))})
    with pytest.raises(InputError, match=r"'x' \(6 x 32\).*--voltage-column"):
        read_text(content)
    assert_curves(read_text(content, voltage_column="x", current_column="y"), *ONE * 6)
    uneven = read_text(matlab5({"V": V, "I": LIGHT[1:]}))
    assert "32 voltages but 31 currents" in uneven._remarks["fault"][0]
    with pytest.raises(InputError, match=r"'I' was not read.*real numbers"):
        read_text(matlab5({"V": V, "I": LIGHT * 1j}))


@pytest.mark.parametrize("kind", ["link", "soft link", "storage", "virtual"])
def test_hdf5_reads_no_other_file(kind, read_text, tmp_path):
    other, raw = tmp_path / "other.h5", tmp_path / "other.bin"
    other.write_bytes(datasets({"I": LIGHT}))
    LIGHT.tofile(raw)

    def fill(file):
        file["V"] = V
        if kind == "link":
            file["I"] = h5py.ExternalLink(str(other), "I")
        elif kind == "soft link":
            file["out"], file["I"] = h5py.ExternalLink(str(other), "/"), h5py.SoftLink("/out/I")
        elif kind == "storage":
            file.create_dataset("I", V.shape, float, external=[(str(raw), 0, LIGHT.nbytes)])
        else:
            layout = h5py.VirtualLayout(V.shape, float)
            layout[:] = h5py.VirtualSource(str(other), "I", V.shape)
            file.create_virtual_dataset("I", layout)

    with pytest.raises(InputError, match="'I' was not read: it refers to other files"):
        read_text(hdf5(fill))


def test_links_within_hdf5_give_each_curve_once(read_text):
    def fill(file):
        file["a/V"], file["a/I"], file["b/I"] = V, LIGHT, DIM
        file["b/V"], file["latest"] = h5py.SoftLink("../a/V"), h5py.SoftLink("/b")
        file["a/loop"] = file

    assert_curves(read_text(hdf5(fill)), *TWO)


def _repeated_cells():
    """An .ods file in which a few bytes stand for 100,000,000 cells."""
    content = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(ods([[1]]))) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            for tag, kind in ((b"<table:table-row", b"rows"), (b"<table:table-cell", b"columns")):
                part = part.replace(tag, tag + b' table:number-%s-repeated="10000"' % kind)
            new.writestr(name, part)
    return content.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: hdf5(lambda f: f.create_dataset("V", (10**11,), float, chunks=(999,))), "unpacks"),
        (lambda: datasets({"V": np.zeros(2**20)}, compression="gzip"), "unpacks"),
        (lambda: matlab5({"V": np.zeros(2**20)}, do_compression=True), "unpacks"),
        (lambda: xls([[1, 2]] * 600), "sheet spans"),
        (_repeated_cells, "limit"),
    ],
)
def test_limits(make, cause, read_text, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_FREELY", 2**16)
    monkeypatch.setattr(limits, "SHEET_CELLS", 1000)
    with pytest.raises(InputError, match=cause):
        read_text(make())


def test_a_parser_that_is_ended_costs_one_file(read_text, monkeypatch):
    content = WRITERS["hdf5 groups"](simulated(0, count=200))
    with monkeypatch.context() as patch:
        patch.setattr(limits, "PARSER_SECONDS", 1e-3)
        with pytest.raises(InputError, match="limit of time"):
            read_text(content)
    assert len(read_text(content)) == 200


def test_a_missing_library_is_named_with_its_extra(read_text, monkeypatch):
    monkeypatch.setitem(process._FORMATS, "hdf5", ("HDF5 file", "no_such_library", "hdf5"))
    with pytest.raises(InputError, match=r"pip install .*\[hdf5\]"):
        read_text(datasets({"V": V, "I": LIGHT}))


@pytest.mark.parametrize(
    "name",
    [
        *("json columns", "json split", "json table", "json lists", "xls", "ods"),
        *("matlab5 struct array", "matlab5 compressed", "matlab7 cells", "hdf5 compound"),
    ],
)
def test_damage_gives_no_other_error(name, read_text, monkeypatch):
    monkeypatch.setattr(limits, "PARSER_SECONDS", 3)
    content, rng = WRITERS[name](simulated(0, count=2)), np.random.default_rng(0)
    with pytest.raises(InputError, match=r"scan\.csv"):
        read_text(content[: len(content) // 2])
    for _ in range(20):
        damaged = bytearray(content)
        for place in rng.integers(len(content), size=3):
            damaged[place] = rng.choice(list(b'[]{}",:0e' if "json" in name else range(256)))
        try:
            assert len(read_text(bytes(damaged))) >= 1
        except InputError as error:
            assert "scan.csv" in str(error)
            assert "does not expect" not in str(error)


def test_a_matlab_file_with_a_type_that_does_not_exist(read_text):
    content = matlab5({"V": V, "I": LIGHT})
    tag = struct.pack("<II", 9, V.nbytes)
    with pytest.raises(InputError, match="MATLAB file is damaged"):
        read_text(content.replace(tag, struct.pack("<II", 11, V.nbytes)))


def test_hidden_sheets_of_an_old_workbook(read_text):
    shown, hidden = ([("V", "I"), *zip(V, x, strict=True)] for x in (LIGHT, DIM))
    assert_curves(read_text(xls(shown, hidden)), *ONE)
    assert_curves(read_text(xls(shown, hidden), sheet="hidden"), (V, DIM))


def test_formulas_without_values_are_named(read_text):
    lines = [(v, i, f"=B{k}/1000") for k, (v, i) in enumerate(zip(V, LIGHT, strict=True), 2)]
    with pytest.raises(InputError, match=r"32 of the workbook's formulas, such as .* in cell B2"):
        read_text(xlsx([("V", "I"), *((v, formula) for v, _, formula in lines)]))
    curves = read_text(xlsx([("V", "I", "P"), *lines]))
    assert_curves(curves, *ONE)
    assert "'=B2/1000' in cell C2" in curves._remarks["message"][0]


@pytest.mark.parametrize("save", [xlsx, xls, ods])
def test_a_name_in_a_workbook_is_spelled_as_in_a_text(save, tmp_path):
    name = "Su\u0308d\xa02"
    (tmp_path / "a.csv").write_text("device,V,I\n" + rows(name, V, LIGHT), encoding="utf-8")
    lines = [("device", "V", "I"), *zip([name] * 32, V, DIM, strict=True)]
    (tmp_path / "b").write_bytes(save(lines))
    assert read(tmp_path).table["device_id"].tolist() == ["Süd 2"] * 2
