"""Folders, globs, archives, workbooks, and the limits on them."""

import datetime
import gzip
import hashlib
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pvjax.errors import InputError
from pvjax.io import limits, read
from tests.io.curve_texts import DIM, LIGHT, V, assert_curves, rows

FIRST, SECOND = ("V,I\n" + rows(V, current) for current in (LIGHT, DIM))


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def workbook(sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for line in lines:
            sheet.append(line)
    book.save(content)
    return content.getvalue()


def test_a_folder(tmp_path):
    (tmp_path / "b").mkdir()
    files = {"s2.csv": FIRST, "s10.csv": SECOND, "b/s2.csv": SECOND, "notes.txt": "Sunny.\n"}
    for name, text in (files | {"README.txt": "x", ".hidden": "x", "plot.png": "x"}).items():
        (tmp_path / name).write_text(text)
    curves = read(tmp_path)
    assert list(curves.table["source"]) == [
        "b/s2.csv",
        "notes.txt",
        f"{tmp_path.name}/s2.csv",
        "s10.csv",
    ]
    assert "no rows of numbers" in curves._remarks["fault"][1]
    assert_curves(curves[[2, 3]], (V, LIGHT), (V, DIM))
    assert curves._provenance.inputs[-1] == {
        "name": "s10.csv",
        "sha256": hashlib.sha256((tmp_path / "s10.csv").read_bytes()).hexdigest(),
    }
    assert_curves(read(str(tmp_path / "s*.csv")), (V, LIGHT), (V, DIM))
    assert len(read([tmp_path / "s2.csv", tmp_path / "**" / "s2.csv"])) == 2  # each file once
    with pytest.raises(InputError, match=r"notes\.txt: Found no curves"):
        read([tmp_path / "s2.csv", tmp_path / "notes.txt"])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("none.csv", "no such file"),
        ("*.none", "no data files"),
        ("", "No file"),
        ([], "No file"),
        (3, "int"),
    ],
)
def test_a_source_that_is_none(source, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        read(source)


def test_times_with_and_without_a_zone(tmp_path):
    (tmp_path / "a.csv").write_text("Date,2024-06-21T12:00Z\n" + FIRST)
    (tmp_path / "b.csv").write_text("Date,2024-06-21 13:00\n" + SECOND)
    curves = read(tmp_path)
    assert curves.table["timestamp"].isna().tolist() == [False, True]
    assert curves.table["timestamp_text"][1] == "2024-06-21 13:00:00"
    assert curves._remarks["flags"].tolist() == ["units_assumed", "units_assumed;timezone_unknown"]
    assert read(tmp_path, timezone="-02:00").table["timestamp"].dt.hour.tolist() == [12, 15]


def test_archives_are_known_by_content_and_write_nothing(read_text, tmp_path):
    packed = gzip.compress(SECOND.encode())
    assert_curves(read_text(packed, "scan.bin"), (V, DIM))
    members = {"../../a.csv": FIRST, "/b.csv.gz": packed, "__MACOSX/._a.csv": "\0"}
    assert_curves(read_text(zipped(members), "scan.bin"), (V, LIGHT), (V, DIM))
    assert [path.name for path in tmp_path.iterdir()] == ["scan.bin"]
    assert not (tmp_path / "../../a.csv").exists()


def test_parquet_in_an_archive(read_text):
    content = pd.DataFrame({"voltage": [V], "current": [LIGHT]}).to_parquet()
    assert_curves(read_text(zipped({"a.parquet": content})), (V, LIGHT))
    assert_curves(read_text(gzip.compress(content)), (V, LIGHT))


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(FIRST.encode()),
        zipped({"a.csv": FIRST}),
        workbook({"a": [("V", "I"), *zip(V, LIGHT, strict=True)]}),
        pd.DataFrame({"voltage": [V], "current": [LIGHT]}).to_parquet(),
    ],
    ids=["gzip", "zip", "workbook", "parquet"],
)
def test_a_damaged_container_raises_no_other_error(content, read_text):
    with pytest.raises(InputError, match=r"scan\.csv"):
        read_text(content[: len(content) // 2])
    rng = np.random.default_rng(0)
    for place in rng.integers(len(content), size=25):
        damaged = bytearray(content)
        damaged[place] ^= rng.integers(1, 256)
        try:
            assert len(read_text(bytes(damaged))) >= 1
        except InputError as error:
            assert "scan.csv" in str(error)


def test_a_workbook(read_text):
    when = datetime.datetime(2024, 2, 1, 12, 30)
    sheets = {
        "Summary": [
            ("Area (cm2)", 2),
            (),
            ("Sheet", "Voc (V)", "FF"),
            ("dim", 0.6, 0.7),
            ("lit", 0.61, 0.8),
        ],
        "lit": [
            ("Date", when),
            (),
            (None, "V", "J (mA/cm2)"),
            *zip([None] * 32, V, 1e3 * LIGHT, strict=True),
        ],
        "hidden": [("V", "I"), *zip(V, DIM, strict=True)],
        "dim": [(line,) for line in SECOND.splitlines()],
    }
    curves = read_text(workbook(sheets), "book.xlsx")
    assert_curves(curves, (V, 2 * LIGHT), (V, DIM))
    assert curves.table["curve_id"].tolist() == ["lit", "dim"]
    assert curves.table["v_oc"].tolist() == [0.61, 0.6]
    assert curves.table["timestamp"][0] == when
    assert_curves(read_text(workbook(sheets), sheet="hidden"), (V, DIM))
    with pytest.raises(InputError, match="Did you mean lit"):
        read_text(workbook(sheets), sheet="lot")


@pytest.mark.parametrize(
    ("limit", "value", "content", "cause"),
    [
        ("LINE_BYTES", 2**20, b"1," * 2**22, "line is longer"),
        ("COLUMNS", 50, b"V,I\n" + b"1," * 60, "Line 2 has more"),
        ("POINTS_A_CURVE", 31, FIRST.encode(), "32 points"),
        ("UNPACKED_FREELY", 2**16, gzip.compress(b"1,2\n" * 2**20), "unpacks to"),
        ("UNPACKED_FREELY", 2**16, zipped({"a": FIRST, "b": b"1,2\n" * 2**20}), "unpacks to"),
        ("UNPACKED_BYTES", 100, zipped({"a": FIRST}), "unpacks to"),
        ("ARCHIVE_MEMBERS", 1, zipped({"a": FIRST, "b": FIRST}), "2 files"),
        ("SHEET_CELLS", 50, workbook({"a": [(1, 2)] * 30}), "sheet spans"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(limit, value, content, cause, read_text, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=cause):
        read_text(content)


def test_reading_needs_no_jax():
    code = "import sys, pvjax.io; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
