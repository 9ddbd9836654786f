"""Trends of simulated modules that none of pvjax's circuits and laws describes."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pvjax
from pvjax.cli import main
from tests.calibration.simulation import DESOTO, key_points, scattered
from tests.trends.fleet import CASES, NORTH, OLD, PERC, fleet, power, record, step

pytestmark = [pytest.mark.xdist_group("fleet"), pytest.mark.filterwarnings("ignore:The series")]

NAMES = ["edge recombination", "shunting", "mismatch and corrosion", "dry seasons"]
NAMES += ["failed joint", "crack", "shorted diode"]


@cache
def followed():
    curves, rates, events = fleet(NAMES, seed=1, daily=4)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = pvjax.trend(curves)
    return found, rates, events, [str(each.message) for each in caught]


def logged(days=70, factor=1.0, seed=0, **columns):
    """Key points, four a day, whose currents are multiplied by `factor`."""
    table = key_points(DESOTO, *scattered(4 * days, seed))
    noise = factor * np.random.default_rng(seed).normal(1, 0.003, len(table))
    table[["i_sc", "i_mp", "p_mp"]] = table[["i_sc", "i_mp", "p_mp"]].mul(noise, axis=0)
    times = pd.date_range("2024-03-01", periods=len(table), freq="6h", tz="UTC")
    return table.assign(timestamp=times, **columns)


def test_the_rates_of_power_are_right_and_have_their_causes():
    found, rates, _, _ = followed()
    devices = found.devices.set_index("device_id")
    assert dict(devices["percent_per_year"]) == pytest.approx(dict(rates), abs=0.2)
    assert np.sum((devices["low"] < rates) & (rates < devices["high"])) >= len(NAMES) - 1
    assert dict(devices["cause"]) == {name: CASES[name][1][0] for name in NAMES}
    np.testing.assert_allclose(devices["p_mp"], power(PERC, {}, np.zeros(1))[0], rtol=0.015)
    by_quantity = found.rates.set_index(["quantity", "device_id"])["percent_per_year"]
    assert dict(by_quantity["p_mp_points"]) == pytest.approx(dict(rates), abs=0.25)
    parts = found.rates.groupby("device_id")["p_mp_percent_per_year"].sum()
    assert dict(parts) == pytest.approx(dict(by_quantity["p_mp"]), abs=0.03)


def test_each_step_is_dated_sized_and_named_and_nothing_else_is():
    found, _, events, _ = followed()
    names = ["device_id", "kind"]
    assert found.events[names].to_numpy().tolist() == events[names].to_numpy().tolist()
    assert (found.events["timestamp"] - events["timestamp"]).abs().max() < pd.Timedelta(days=2)
    np.testing.assert_allclose(found.events["p_mp_percent"], events["p_mp_percent"], atol=1)


def test_a_lost_substring_leaves_two_thirds_of_the_circuit():
    series = followed()[0].series.query("device_id == 'shorted diode'")
    names = ["v_oc", "nNsVth", "resistance_series", "p_mp", "p_mp_fitted", "p_mp_points"]
    ratios = series[names][27:33].median() / series[names][19:25].median()
    assert list(ratios) == pytest.approx([2 / 3] * len(names), abs=0.015)


def test_a_device_whose_curves_turn_stepped_is_reported_first_and_is_still_followed():
    found, _, events, warned = followed()
    stops = [text for text in warned if " stops on " in text]
    assert warned[: len(stops)] == stops and "flagged stepped" in stops[-1]
    crack = found.series.query("device_id == 'crack'")
    later = crack[crack["timestamp"] > events.set_index("kind")["timestamp"]["new_steps"]]
    assert len(later) > 30 and (later["n_curves"] == 0).all() and later["p_mp"].isna().all()
    true = power(PERC, CASES["crack"][0], np.array([1.7]))[0]
    assert later["p_mp_points"].median() == pytest.approx(true, rel=0.015)
    device = found.devices.set_index("device_id").loc["crack"]
    assert device["warnings"].startswith(stops[-1])
    assert device["n_curves"] + device["n_set_aside"] == 4 * 730


def test_a_stored_trend_keeps_its_events_for_the_report_and_the_plot(tmp_path):
    pvjax.write(followed()[0].series, tmp_path / "trend.parquet")
    pvjax.write_report(tmp_path / "trend.parquet", tmp_path / "trend.html")
    page = (tmp_path / "trend.html").read_text()
    assert "<title>pvjax: 7 devices, 4 with a sudden change" in page and 'id="event-0"' in page
    assert "shorted diode: Pmp fell by 33." in page
    series = pvjax.read_fits(tmp_path / "trend.parquet")
    before, after = series.attrs["pvjax"]["events"][-1]["curves"]
    assert max(after["voltage"]) / max(before["voltage"]) == pytest.approx(2 / 3, abs=0.02)
    joint = series[series["device_id"] == "failed joint"]
    pvjax.write_report(joint, tmp_path / "trend.html")
    assert "<title>pvjax: failed joint: Pmp fell by 8." in (tmp_path / "trend.html").read_text()
    of_power, of_shunt = pvjax.plot.trend(joint, ["p_mp", "resistance_shunt"]).axes
    model = of_power.lines[1].get_ydata()
    (gap,) = np.flatnonzero(np.isnan(model))
    assert model[gap + 1] / model[gap - 1] == pytest.approx(0.92, abs=0.01)
    np.testing.assert_allclose(of_shunt.lines[0].get_ydata(), 1000 / joint["resistance_shunt"])


def test_curves_that_are_all_stepped_still_give_the_power_of_their_points():
    fate = {"weak": step(-1, 0.6)}
    with pytest.warns(UserWarning, match="has only p_mp_points, and no circuit"):
        found = pvjax.trend(record(fate, years=0.2))
    assert found.series["p_mp"].isna().all() and found.events.empty
    true = power(PERC, fate, np.zeros(1))[0]
    assert found.series["p_mp_points"].median() == pytest.approx(true, rel=0.02)


def test_dark_weeks_are_no_events_beside_a_fault_that_costs_more_in_bright_light():
    found = pvjax.trend(record(CASES["failed joint"][0], OLD, NORTH, 1, 114, "2022-06-01"))
    (event,) = found.events.itertuples()
    assert event.kind == "series_resistance" and event.p_mp_percent == pytest.approx(-9.5, abs=1)


def test_a_deep_crack_is_mismatch_though_one_diode_misses_its_voc():
    (event,) = pvjax.trend(record({"weak": step(0.12, 0.5)}, years=0.25)).events.itertuples()
    assert event.kind == "new_steps" and event.p_mp_percent == pytest.approx(-34.5, abs=1)


def test_shade_for_a_part_of_each_day_is_a_warning_and_no_event():
    fate = {"weak": lambda age: np.where((age * 365.25 % 1 < 0.52) & (age > 0.12), 0.6, 1)}
    with pytest.warns(UserWarning, match="in shade for a part of the day, between 2022-03-17"):
        found = pvjax.trend(record(fate, years=0.25))
    assert found.events.empty
    np.testing.assert_allclose(found.series["p_mp_points"], power(PERC, {}, np.zeros(1))[0], 0.02)


def test_a_fall_in_the_first_days_is_an_event_on_its_local_day_and_snow_then_is_not():
    first_days = np.arange(280) < 43
    table = logged(factor=np.where(first_days, 1, 0.8), utc_offset_hours=10.0)
    found = pvjax.trend(table, irradiance_range=None)
    assert found.events["timestamp"].tolist() == [pd.Timestamp("2024-03-11 18:00Z")]
    assert "fell by 20.0% on 2024-03-12" in found.events["message"][0]
    assert found.devices["p_mp"][0] == pytest.approx(257.8, rel=0.01)
    with pytest.warns(UserWarning, match="begins with a change of [+]100%"):
        assert pvjax.trend(logged(factor=np.where(first_days, 0.5, 1))).events.empty


@pytest.mark.parametrize(
    ("rows", "column", "value", "words"),
    [
        (slice(100, 190), "i_sc", 0, "has no circuit from 2024-03-26 to 2024-04-16"),
        (slice(265, None), "i_sc", 0, "stops on 2024-05-06"),
        (slice(200, None), "temperature", 25, "temperature sensor stuck"),
    ],
)
def test_an_outage_and_a_stuck_sensor_are_reported(rows, column, value, words):
    table = logged()
    table.loc[rows, column] = value
    with pytest.warns(UserWarning, match=words):
        assert pvjax.trend(table).events.empty


def test_a_fast_fall_that_ends_is_no_line_and_aging_across_a_gap_is_no_change():
    days = np.arange(2920) / 4
    with pytest.warns(UserWarning, match="does not follow a line"):
        pvjax.trend(logged(730, 1 - 0.2 * ((days - 330) / 60).clip(0, 1), seed=2), period="14D")
    table = logged(730, 1 - 0.03 * days / 365)[(days < 100) | (days > 725)]
    assert "with a change" not in pvjax.trend(table).devices["warnings"][0]


def test_repeated_curves_count_once():
    table = logged()
    once, twice = (pvjax.trend(each) for each in (table, pd.concat([table, table[40:200]])))
    pd.testing.assert_frame_equal(twice.series, once.series, rtol=1e-6)
    assert twice.set_aside["repeats another"] == np.sum(table["irradiance"][40:200] >= 200)


def test_files_of_different_devices_that_name_none_get_a_warning(tmp_path):
    for name, table in {"a": logged(), "b": logged(factor=0.95, seed=1)}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.warns(UserWarning, match=r"may mix devices: 'a\.csv' and 'b\.csv'"):
        pvjax.trend([tmp_path / "a.csv", tmp_path / "b.csv"])
    logged()[:140].to_csv(tmp_path / "a.csv", index=False)
    logged()[140:].to_csv(tmp_path / "b.csv", index=False)
    assert "mix" not in pvjax.trend([tmp_path / "a.csv", tmp_path / "b.csv"]).devices["warnings"][0]


def test_a_change_in_the_last_days_is_a_warning_and_leaves_the_rate_alone():
    late = np.where(np.arange(1460) < 1420, 1, 0.8)
    with pytest.warns(UserWarning, match="change of -20% in Pmp, on 2025-02-19"):
        found = pvjax.trend(logged(365, late))
    assert found.events.empty and abs(found.devices["percent_per_year"][0]) < 0.2


def test_a_sensor_that_dies_and_a_device_that_falls_silent_are_reported():
    dead = logged(140, device_id="dead")
    dead.loc[400:, "irradiance"] = 0
    found = pvjax.trend(pd.concat([dead, logged(device_id="silent"), logged(140, device_id="on")]))
    dead, silent, sound = found.devices["warnings"]
    assert "stops on 2024-06-08" in dead and "160 irradiance of 0 or less" in dead
    assert "while other devices go on to 2024-07-18" in silent and "stops" not in sound


def test_two_rates_that_disagree_get_a_warning_and_one_interval():
    table = logged(365)
    table["p_mp_points"] = table["p_mp"] * np.linspace(1, 0.98, len(table))
    with pytest.warns(UserWarning, match="two rates of Pmp that disagree"):
        low, high = pvjax.trend(table).devices.loc[0, ["low", "high"]]
    assert low < -2 and high > 0


def test_irradiance_from_isc_hides_a_fall_in_current_and_says_so():
    with pytest.warns(UserWarning, match="hides any fall in current"):
        found = pvjax.trend(logged(365, np.linspace(1, 0.97, 1460)), irradiance_from_isc=True)
    assert abs(found.rates.set_index("quantity")["percent_per_year"]["i_sc"]) < 0.05


def test_the_command_leads_with_the_event_and_shows_no_rate_under_minus_100(tmp_path):
    fault = np.where(np.arange(400) < 200, 1, 0.9)
    tables = (
        logged(100, fault, device_id="roof"),
        logged(21, np.linspace(1, 0.9, 84), device_id="x"),
    )
    pd.concat(tables).to_csv(tmp_path / "log.csv", index=False)
    command = ["trend", str(tmp_path / "log.csv"), "--rates", str(tmp_path / "rates.csv")]
    result = CliRunner().invoke(main, command)
    assert "roof: Pmp fell by 10." in result.stderr and "on 2024-04-20" in result.stderr
    assert pd.read_csv(tmp_path / "rates.csv")["percent_per_year"].min() < -100
    numbers = pd.to_numeric(pd.Series(result.stdout.split()), errors="coerce")
    assert numbers[np.isfinite(numbers)].min() >= -100


@pytest.mark.parametrize("name", ["nrel_hit05667_eugene.csv", "gantner_78_tempe.csv"])
def test_a_measured_year_of_key_points_has_no_event_and_no_sure_rate(data, name):
    found = pvjax.trend(data / "key-points" / name)
    device = found.devices.iloc[0]
    assert found.events.empty and device["low"] < -0.5 < device["high"]
    assert "no circuit" not in device["warnings"]


def test_a_clock_that_is_an_hour_off_gets_a_warning(data):
    curves = pvjax.read(data / "outdoor" / "sdle.parquet")
    weather = curves.table[["timestamp", "irradiance", "temperature"]].copy()
    weather["timestamp"] += pd.Timedelta(hours=1)
    with pytest.warns(UserWarning, match="clock seems to be about 1 hour ahead"):
        pvjax.trend(pvjax.read(curves, weather=weather))
