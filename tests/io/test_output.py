import csv
import json
import os
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pvjax.errors import InputError
from pvjax.io import check_destination, output, read_fits, write
from pvjax.io.overwriting import guarding_inputs, note_inputs
from pvjax.io.text import printable

TEXTS = ["=1+1", "+a", "-b", "@c", "'=d", " =e", "NA"]


@pytest.fixture
def fits():
    size = len(TEXTS)
    table = pd.DataFrame(
        {
            "source": pd.array(TEXTS, "string"),
            "curve_id": np.arange(size),
            "device_id": pd.array(["007", None, *"abcde"], "string"),
            "timestamp": pd.date_range("2024-03-30", periods=size, tz="Europe/Oslo", unit="us"),
            "cells_in_series": pd.array([36, None, *[1] * 5], "Int64"),
            "resistance_shunt": [np.inf, np.nan, -0.1, 1 / 3, 1e-300, 2, 3],
            "flags": pd.array(["", "a;b", *[""] * 5], "string"),
        }
    )
    table.attrs["pvjax"] = {"kind": "fits", "settings": {"bounds": (np.int64(0), np.inf)}}
    return table


def test_parquet_keeps_everything(fits, tmp_path):
    write(fits, tmp_path / "fits.parquet")
    back = read_fits(tmp_path / "fits.parquet")
    pd.testing.assert_frame_equal(back, fits)
    schema = pq.read_schema(tmp_path / "fits.parquet")
    about = json.loads(schema.metadata[b"pvjax"])
    assert about == back.attrs["pvjax"]
    assert (about["format_version"], about["kind"]) == (1, "fits")
    assert about["settings"] == {"bounds": [0, "inf"]}
    assert about["versions"]["pandas"] == pd.__version__
    assert schema.field("timestamp").type == pa.timestamp("us", "Europe/Oslo")


def test_csv_keeps_values_and_runs_no_formula(fits, tmp_path):
    path = tmp_path / "fits.CSV"
    write(fits, path)
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["source"] for row in rows] == [f"'{text}" for text in TEXTS[:-1]] + ["NA"]
    assert [row["resistance_shunt"] for row in rows[:3]] == ["inf", "", "-0.1"]
    assert rows[-1]["timestamp"].endswith("+02:00")
    in_utc = fits.assign(timestamp=fits["timestamp"].dt.tz_convert("UTC"))
    pd.testing.assert_frame_equal(read_fits(path), in_utc, check_exact=True)


def test_escapes_are_spelled_out(tmp_path):
    assert printable("é\x1b[2J\x9b\n\u202e") == r"é\x1b[2J\x9b\n\u202e"
    table = pd.DataFrame({"=a\x1b": pd.Categorical(["\x1b]0;x\x07", "\t=1"])})
    write(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "'=a\\x1b\n\\x1b]0;x\\x07\n'\\t=1\n"


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_a_column_of_mixed_kinds_is_saved_as_text(suffix, tmp_path):
    write(pd.DataFrame({"note": [1.5, "a", None], "n": 1}), tmp_path / f"t.{suffix}")
    assert read_fits(tmp_path / f"t.{suffix}")["note"].tolist() == ["1.5", "a", pd.NA]


@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failed_run_leaves_the_old_file(failure, fits, tmp_path, monkeypatch):
    def fail(model, parts, path):
        path.write_text("half")
        raise failure

    path = tmp_path / "fits.csv"
    path.write_text("old")
    monkeypatch.setattr(output, "write_csv", fail)
    with pytest.raises((KeyboardInterrupt, InputError)):
        write(fits, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links(fits, tmp_path):
    plain, path, link = (tmp_path / name for name in ("plain", "fits.parquet", "link.parquet"))
    plain.touch()
    write(fits, path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    write(fits[:1], link)
    assert link.is_symlink()
    assert (len(read_fits(path)), stat.S_IMODE(path.stat().st_mode)) == (1, 0o640)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("a.xlsx", r"\.parquet or \.csv"), ("none/a.csv", "no folder"), (".", "is a folder")],
)
def test_a_bad_destination(name, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        check_destination(tmp_path / name)
    check_destination(tmp_path / "fine.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and home folders")
def test_a_name_with_a_tilde_and_a_loop_of_links(fits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(fits, "~draft.csv")
    assert len(read_fits("~draft.csv")) == len(read_fits(tmp_path / "~draft.csv")) == len(fits)
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    with pytest.raises(InputError, match=r"Cannot write loop\.csv"):
        write(fits, "loop.csv")


def test_what_read_fits_refuses(tmp_path):
    path = tmp_path / "t.parquet"
    with pytest.raises(InputError, match="No such file"):
        read_fits(path)
    pq.write_table(pa.table({"a": [1]}, metadata={"pvjax": '{"format_version": 2}'}), path)
    with pytest.raises(InputError, match=r"format 2.*Upgrade"):
        read_fits(path)
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(InputError, match="Cannot read"):
        read_fits(path)


def test_csv_numbers_come_back_to_the_last_bit_and_as_floats(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=500) * 10.0 ** rng.integers(-300, 300, 500)
    table = pd.DataFrame({"any": values, "whole": rng.integers(-9, 9, 500) * 1.0, "large": 1e22})
    write(table.assign(text='a "b", c'), tmp_path / "t.csv")
    back = read_fits(tmp_path / "t.csv")
    pd.testing.assert_frame_equal(back[list(table)], table, check_exact=True)
    assert set(back["text"]) == {'a "b", c'}


def test_csv_is_spelled_as_pandas_spells_it(tmp_path):
    """With 0.0000012345678901234567 for 1.2345678901234567e-06, `pandas.read_csv` loses digits."""
    powers = np.array([float(f"1e{power}") for power in range(-20, 25)])
    edges = [powers, np.nextafter(powers, 0), -powers / 3, 1.5 * powers]
    values = np.concatenate([*edges, [0, -0.0, np.nan, np.inf, -np.inf]])
    steps = np.arange(len(values))
    times = pd.Series(pd.date_range("2024-03-30", periods=len(values), freq="1500ms"))
    table = pd.DataFrame(
        {
            "double": values,
            "single": values.astype(np.float32),
            "nullable": pd.array(values, "Float64"),
            "count": pd.Series(steps, dtype="Int64").mask(steps == 3),
            "even": pd.Series(steps % 2 == 0, dtype="boolean").mask(steps == 3),
            "time": times.mask(steps == 3),
            "zoned": times.dt.tz_localize("Europe/Oslo"),
            "day": times.dt.normalize(),
            "span": times - times[0],
        }
    )
    write(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines() == table.to_csv(index=False).splitlines()


def test_an_input_is_not_overwritten_under_a_name_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "cell.csv").write_text("V,I\n0,1\n")
    with guarding_inputs():
        note_inputs([tmp_path / "cell.csv"])
        with pytest.raises(InputError, match="is an input"):
            check_destination(Path("~/cell.csv"))
