"""Periods are cut at local midnight, also when the offsets of the time stamps vary."""

from pathlib import Path

import pandas as pd
import pytest

import pvjax
from pvjax.calibration.prepare.measurements import load
from pvjax.streaming import partitions
from pvjax.trends.periods import parse_period
from tests.streaming.inputs import assert_same_file, at_once, curves, lists

# Sydney goes from +10:00 to +11:00 on 6 October, and its mornings are the day before in UTC.
LOCAL = pd.Series(pd.date_range("2024-09-28 00:30", periods=90, freq="5h", tz="Australia/Sydney"))
TEXTS = LOCAL.map(pd.Timestamp.isoformat)
SUMMER = TEXTS.str.endswith("+11:00")
KEY_POINTS = pd.DataFrame({"timestamp": TEXTS, "i_sc": 5, "v_oc": 21, "i_mp": 4.6, "v_mp": 17})


@pytest.fixture(autouse=True)
def in_scratch(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def assert_same_periods(starts, expected):
    """Offsets alone do not say at which hour the clock changed, so that day may begin early."""
    early = (expected - starts).groupby(expected).unique().map(list)
    changing = early.index == pd.Timestamp("2024-10-06 00:00+10:00")
    assert early.tolist() == [[pd.Timedelta(hours=int(hours))] for hours in changing]


def assert_local(table):
    times = table["timestamp"]
    assert times.tolist() == LOCAL.tolist()
    days = parse_period("1D").starts(times, table)
    assert_same_periods(days, LOCAL.dt.normalize())
    assert days.dtype == times.dtype


def scans():
    return lists(curves(len(LOCAL))).assign(timestamp=TEXTS)


@pytest.mark.parametrize("period", ["1D", "7D", "1M"])
def test_offsets_give_the_periods_of_the_named_zone(period):
    table = load(KEY_POINTS).table
    assert str(table["timestamp"].dtype) == "datetime64[us, UTC]"
    starts, some = parse_period(period).starts, LOCAL.index[:2:-1]
    assert_same_periods(starts(table["timestamp"][some], table), starts(LOCAL[some]))


def test_every_kind_of_input_keeps_its_local_time():
    table = scans()
    for name, rows in (("a", ~SUMMER), ("b", SUMMER)):
        table[rows].to_csv(f"scans_{name}.csv", index=False)
        KEY_POINTS[rows].to_csv(f"points_{name}.csv", index=False)
    arrays = pvjax.Curves.from_arrays([0, 1], [[1, 0]] * len(LOCAL), timestamp=TEXTS)
    objects = table.assign(timestamp=pd.Series(map(pd.Timestamp, TEXTS), dtype=object))
    spelled = table.assign(timestamp=LOCAL.dt.strftime("%d %b %Y %H:%M %z"))
    for source in ("scans_*.csv", "points_*.csv", arrays, arrays.to_frame(), objects, spelled):
        assert_local(load(source).table)
    assert "utc_offset_hours" not in pvjax.read("scans_a.csv").table


def test_tables_of_fits_keep_it(monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_BYTES", 2**14)
    scans().to_csv("scans.csv", index=False)
    pvjax.fit_files("scans.csv", "fits.parquet")
    assert_same_file(Path("fits.parquet"), at_once("scans.csv", Path("whole.parquet")))
    fits = pvjax.read_fits("fits.parquet")
    assert_local(fits)
    pvjax.write(fits, "fits.csv")
    assert_local(pvjax.read_fits("fits.csv"))
    assert_local(load("fits.csv").table)

    # Winter's table has one offset, and gains the column when summer is appended.
    winter = fits[~SUMMER].drop(columns="utc_offset_hours")
    pvjax.write(winter.assign(timestamp=pd.to_datetime(TEXTS[~SUMMER])), "grown.csv")
    with pytest.warns(UserWarning, match="records no settings"):
        pvjax.fit_files("scans.csv", "grown.csv", append=True)
    assert_local(pvjax.read_fits("grown.csv"))
