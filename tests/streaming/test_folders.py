"""What a file's place says, and files that must not end a folder's job; whole and streamed."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pvjax
from pvjax.errors import InputError
from pvjax.io import joining, limits, reading
from tests.io.containers import WRITERS, long, simulated
from tests.io.curve_texts import LIGHT, V, assert_curves, rows
from tests.streaming.inputs import curves

TEXT = "device,V (V),I (A)\n" + rows("own", V, LIGHT)


def folder(files):
    for name, content in files.items():
        (path := Path("in", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return "in"


@pytest.mark.parametrize("keys", [["device_id"], ["curve_id"], ["site", "device_id", "irradiance"]])
@pytest.mark.parametrize("shape", [lambda table: table, long])
def test_partitions_become_columns(keys, shape):
    table = simulated(0, count=8).assign(site=["a/b=c", "100%"] * 4)
    table.loc[0, "device_id"] = None
    pq.write_to_dataset(pa.table(shape(table)), "in", keys, use_threads=False)
    with zipfile.ZipFile("in.zip", "w") as archive:
        for path in Path("in").rglob("*.parquet"):
            archive.write(path)
    for source in ("in", "in.zip"):
        curves = pvjax.read(source)
        curves = curves[pd.Index(curves.table["curve_id"]).get_indexer(table["curve_id"])]
        assert_curves(curves, *zip(table["voltage"], table["current"], strict=True))
        for name in ("curve_id", "device_id", "irradiance", "site"):
            assert curves.table[name].fillna("").tolist() == table[name].fillna("").tolist()


@pytest.mark.parametrize("shape", [lambda table: table, long])
def test_a_large_partition_is_read_in_pieces(shape, check):
    table = simulated(1, count=600).assign(device_id="1.10", year=2024)
    pq.write_to_dataset(pa.table(shape(table)), "in", ["year", "device_id"], use_threads=False)
    fits = check("in", cut=True)
    for name in ("curve_id", "device_id", "year"):
        assert fits[name].tolist() == table[name].tolist()
    assert set(check("in", cut=True, device_from="folder")["device_id"]) == {"device_id=1.10"}


def test_a_partition_is_not_cut_within_a_curve(check):
    points = long(simulated(1, count=600))[["voltage", "current"]]
    assert len(check(folder({"device_id=a/0.parquet": points.to_parquet()}), cut=False)) == 600


def test_devices_are_named_after_files_or_folders(check):
    files = {"1.10/cell_1.10.csv": TEXT, "1.10/x.y.csv.gz": gzip.compress(TEXT.encode())}
    folder(files | {"east/007": TEXT, "east/notes.txt": "Sunny.\n"})
    with zipfile.ZipFile("in/west.zip", "w") as archive:
        archive.writestr("a.csv", TEXT)
        archive.writestr("roof.2/b.csv", TEXT)
    names = check("in", device_from="file")["device_id"].tolist()
    assert names == ["cell_1.10", "x.y", "007", "notes", "a", "b"]
    names = check("in", device_from="folder")["device_id"].tolist()
    assert names == ["1.10", "1.10", "east", "east", "west", "roof.2"]
    with pytest.raises(InputError, match="needs files"):
        pvjax.read(simulated(0), device_from="file")


def test_every_container_in_one_folder(check):
    table = simulated(0, count=2)
    fits = check(folder({name: write(table) for name, write in WRITERS.items()}))
    assert fits["n_points"].tolist() == list(map(len, table["voltage"])) * len(WRITERS)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        (
            "POINTS_A_CURVE",
            40,
            ("V,I\n" + rows(np.arange(50) / 50, 1 - np.arange(50) / 50)).encode(),
        ),
        ("LINE_BYTES", 2**20, b"1," * 2**22),
        ("UNPACKED_FREELY", 2**16, gzip.compress(b"1,2\n" * 2**20)),
    ],
    ids=["points", "line", "gzip"],
)
def test_a_stray_file_over_a_limit_is_one_row(limit, value, content, check, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    fits = check(folder({"a.csv": TEXT, "b.csv": content, "c.csv": TEXT}))
    assert (fits["status"] == "invalid").tolist() == [False, True, False]
    assert "limit" in fits["message"][1]
    for call in (pvjax.read, lambda paths: pvjax.fit_files(paths, "named.parquet")):
        with pytest.raises(InputError, match=r"b\.csv.*limit"):
            call(["in/a.csv", "in/b.csv"])


@pytest.mark.parametrize("name", ["curve_id", "device_id"])
@pytest.mark.parametrize(
    ("ids", "names"),
    [
        ([[1, 2], [3]], ["[1, 2]", "[3]"]),
        ([True, False], ["True", "False"]),
        ([b"\xff", b"\xfe"], ["\\xff", "\\xfe"]),
    ],
)
def test_ids_of_any_type_become_text(name, ids, names, check):
    odd = simulated(0, count=2).assign(**{name: ids}).to_parquet()
    assert check(folder({"a.csv": TEXT, "b.parquet": odd}))[name].tolist()[1:] == names


def test_numbers_under_the_name_timestamp_text(check):
    own = "Date,2024-03-25\nV (V),I (A),timestamp_text\n" + rows(V, LIGHT, 7)
    fits = check(folder({"a.csv": own, "b.csv": "Date,2024-03-25 10:00Z\n" + TEXT}))
    assert fits["timestamp_text_measured"][0] == 7
    assert fits["timestamp_text"][0] == "2024-03-25"


@pytest.mark.parametrize(("module", "name"), [(reading, "draft_of"), (joining, "to_curves")])
def test_whatever_a_file_raises_is_one_row(module, name, check, monkeypatch):
    sound = getattr(module, name)

    def failing(first, *rest):
        drafts = [] if rest else [draft for draft in first if len(draft.voltage)]
        if "b.csv" in (*rest, *(draft.source for draft in drafts)):
            raise TypeError("unforeseen")
        return sound(first, *rest)

    monkeypatch.setattr(module, name, failing)
    fits = check(folder(dict.fromkeys(["a.csv", "b.csv", "c.csv"], TEXT)))
    assert (fits["status"] == "invalid").tolist() == [False, True, False]
    assert "TypeError: unforeseen" in fits["message"][1]
    with pytest.raises(InputError, match=r"b\.csv.*unforeseen"):
        pvjax.read(["in/a.csv", "in/b.csv"])


def test_an_archive_past_a_limit_costs_one_row(check):
    Path("scans").mkdir()
    curves(3).to_parquet("scans/good.parquet")
    with zipfile.ZipFile("scans/huge.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.csv", bytes(40 * 2**20))
    fits = check("scans")
    assert fits["status"].tolist() == ["ok"] * 3 + ["invalid"]
    assert fits["source"][3] == "huge.zip" and "unpacks to" in fits["message"][3]
