"""Tables of fits are joined when they are read, and other programs can open them."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pvjax
from pvjax.io.output import read_parts

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def fits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pvjax.read_fits(SAMPLES / "fits-1.parquet")
    for week in (10, 9):
        table.attrs["pvjax"]["inputs"] = [{"name": "export.csv", "sha256": str(week)}]
        pvjax.write(table.assign(**{f"in_{week}": week}), f"week{week}.parquet")
    return table


def test_a_glob_joins_rows_columns_and_inputs(fits):
    joined = pvjax.read_fits("week*.parquet")
    assert list(joined["source"]) == ["arrays"] * 3 + ["arrays#2"] * 3
    assert list(joined["in_9"].fillna(0)) == [9, 9, 9, 0, 0, 0]
    pd.testing.assert_frame_equal(joined.loc[:2, list(fits)], fits)
    record = joined.attrs["pvjax"]
    assert [file["sha256"] for file in record["inputs"]] == ["9", "10"]
    assert all(record[key] == fits.attrs["pvjax"][key] for key in ("kind", "settings", "units"))
    assert joined.equals(pvjax.read_fits([Path("week9.parquet"), "week*.parquet"]))


def test_only_shared_settings_are_kept(fits):
    fits.attrs["pvjax"]["settings"]["seed"] = 5
    pvjax.write(fits, "other[1].parquet")
    with pytest.warns(UserWarning, match="seed is 5, not 0"):
        settings = pvjax.read_fits(["week9.parquet", "other[1].parquet"]).attrs["pvjax"]["settings"]
    assert ("seed" in settings, settings["model"]) == (False, "sdm")
    with_csv = pvjax.read_fits([SAMPLES / "fits-1.csv", "week9.parquet"])
    assert (len(with_csv), with_csv.attrs["pvjax"]["settings"]) == (6, {})


def test_what_cannot_be_joined_is_refused(fits):
    pvjax.write(fits.assign(timestamp=fits["timestamp"].dt.tz_localize(None)), "local.parquet")
    cases = {
        "cannot be joined": ["week9.parquet", SAMPLES / "trend-1.parquet"],
        "time zone": ["week9.parquet", "local.parquet"],
        "Cannot read it": "month*.parquet",
        "takes the path": [],
    }
    for message, paths in cases.items():
        with pytest.raises(pvjax.InputError, match=message):
            pvjax.read_fits(paths)


@pytest.mark.filterwarnings("ignore:Measured points are missing")
def test_a_report_joins_fits_of_one_circuit(fits):
    pvjax.write_report("week*.parquet", "report.html")
    assert "<title>pvjax: 6 curves" in Path("report.html").read_text("utf-8")
    with pytest.raises(pvjax.InputError, match="another circuit"):
        pvjax.write_report([fits, fits.drop(columns="resistance_shunt_stderr")], "report.html")


@pytest.mark.parametrize("zone", ["+05:30", "-03:30", "+02:00", "Asia/Kathmandu"])
def test_polars_opens_every_zone_and_read_fits_gives_it_back(zone, tmp_path):
    polars = pytest.importorskip("polars")
    times = pd.date_range("2024-06-21", periods=2, tz=zone, unit="us")
    table = pd.DataFrame({"timestamp": times, "sent": times.as_unit("ns")})
    pvjax.write(table, path := tmp_path / "fits.parquet")
    assert polars.read_parquet(path).rows() == [(time, time) for time in times]
    for again in (pvjax.read_fits(path), next(read_parts(path)), pd.read_parquet(path)):
        assert list(map(str, again["timestamp"])) == list(map(str, times))
        assert list(map(str, again["sent"])) == list(map(str, times))


def test_no_time_is_stored_in_nanoseconds(tmp_path):
    times = pd.to_datetime(["2024-06-21 12:00:00.123456789"])
    table = pd.DataFrame({"sent": times, "of_points": [times.floor("s").to_numpy()]})
    with pytest.warns(UserWarning, match="sent are cut to microseconds") as caught:
        pvjax.write(table, path := tmp_path / "fits.parquet")
    assert len(caught) == 1
    assert "nanoseconds" not in str(pq.ParquetFile(path).schema)
    assert pq.read_schema(path).field("sent").type == pa.timestamp("us")
    assert pvjax.read_fits(path)["sent"][0] == times[0].floor("us")
