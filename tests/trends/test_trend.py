"""Trends of years that pvlib simulated, with seasons and sensor noise."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax.calibration.prepare.selection import Filters
from pvjax.curves import concatenate
from pvjax.trends.periods import parse_period
from pvjax.trends.regression import fit_line
from tests.calibration.simulation import (
    DESOTO,
    PVSYST,
    key_points,
    linear,
    outdoors,
    scattered,
    wander,
)

AGING = {"I_L_ref": linear(-1), "R_s": linear(8)}


def rates_of(curves, **options):
    return pvjax.trend(curves, **options).rates.set_index("quantity")


def power_rate(truth, aging):
    aged = truth | {name: truth[name] * factor(1) for name, factor in aging.items()}
    new, old = (key_points(each, [1000.0], [25.0])["p_mp"][0] for each in (truth, aged))
    return 100 * (old / new - 1)


def with_columns(curves, **columns):
    return replace(curves, table=curves.table.assign(**columns))


@pytest.mark.parametrize(
    ("truth", "weather", "given"),
    [
        (DESOTO, {}, False),
        (PVSYST, {"start": "2021-04-01", "seed": 1}, False),
        (DESOTO, {"days": 1096, "daily": 4, "spectrum": 0.01, "seed": 2}, False),
        (DESOTO, {"days": 730, "daily": 4, "start": "2021-10-01", "seed": 3}, True),
    ],
)
def test_injected_rates_are_recovered_and_attributed(truth, weather, given):
    curves = outdoors(truth, aging=AGING, **weather)
    rates = rates_of(curves, module=pvjax.calibrate(curves) if given else None)
    found, parts = rates["percent_per_year"], rates["p_mp_percent_per_year"]
    assert found["photocurrent"] == pytest.approx(-1, abs=0.25)
    assert found["resistance_series"] == pytest.approx(8, abs=3)
    assert found["p_mp"] == pytest.approx(power_rate(truth, AGING), abs=0.25)
    for name, ours in (("I_L_ref", "photocurrent"), ("R_s", "resistance_series")):
        assert parts[ours] == pytest.approx(power_rate(truth, {name: AGING[name]}), abs=0.25)
    assert parts.sum() == pytest.approx(found["p_mp"], abs=0.01)


def test_the_saturation_current_is_told_from_the_ideality():
    """Curve by curve the two trade off, and the weather moves the one a thousandfold."""
    curves = outdoors(DESOTO, aging={"I_o_ref": linear(20), "R_sh_ref": linear(-10)}, seed=4)
    raw = pvjax.fit(curves)["saturation_current"]
    assert raw.max() > 1000 * raw.min()
    found = rates_of(curves)["percent_per_year"]
    assert found["saturation_current"] == pytest.approx(20, abs=4)
    assert found["resistance_shunt"] == pytest.approx(-10, abs=2)
    assert found["ideality"] == pytest.approx(0, abs=0.2)
    steady = pvjax.trend(curves, steady=["ideality"], period="1M").series
    assert (len(steady), steady["ideality"].nunique()) == (12, 1)


def test_without_aging_the_intervals_hold_zero():
    held = []
    for seed in range(12):
        curves = outdoors(
            DESOTO, seed=seed, start=f"2021-{seed + 1}-1", daily=3, drift=0.002 * (seed % 2)
        )
        rates = rates_of(curves).loc[
            ["photocurrent", "resistance_series", "nNsVth", "v_oc", "p_mp"]
        ]
        held.append((rates["low"] < 0) & (rates["high"] > 0))
        assert rates["high"]["p_mp"] - rates["low"]["p_mp"] < 3
    assert np.mean(held) >= 0.85


@pytest.mark.parametrize(
    ("years", "season", "drift"), [(1, 0, 0), (1, 3, 0), (2, 0, 1.5), (3, 3, 1)]
)
def test_a_lines_interval_covers_about_as_often_as_it_claims(years, season, drift):
    rng, t = np.random.default_rng(0), np.arange(26 * years) / 26
    errors, held, widths, slopes = 1.2 + 0.5 * np.cos(2 * np.pi * t), [], [], []
    for _ in range(150):
        noise = errors * rng.standard_normal(len(t)) + drift * wander(rng, len(t), 2)
        values = 2 * t + season * np.cos(2 * np.pi * (t + rng.random())) + noise
        line = fit_line(t, values, errors, np.empty((len(t), 0)), 0)
        held.append(line.low < 2 < line.high)
        widths.append(line.high - line.low)
        slopes.append(line.slope @ values)
    assert np.mean(held) >= 0.88
    assert np.median(widths) < 1.4 * 2 * 1.96 * np.std(slopes)


def test_a_sudden_fault_shows_in_the_series():
    fault = {
        "R_s": lambda years: np.where(years > 0.85, 1.5, 1),
        "I_L_ref": lambda years: np.where(years > 0.85, 0.9, 1),
    }
    found = pvjax.trend(outdoors(DESOTO, aging=fault, seed=5))
    before, after = found.series[:44], found.series[45:]
    assert list(before["resistance_series"]) == pytest.approx([0.32] * 44, rel=0.04)
    assert list(after["resistance_series"]) == pytest.approx([0.48] * len(after), rel=0.04)
    assert list(after["photocurrent"]) == pytest.approx([8.1] * len(after), rel=0.015)


def test_wrong_readings_do_not_steer_the_rates():
    curves = outdoors(DESOTO, aging=AGING, seed=6)
    rng, light = np.random.default_rng(0), curves.table["irradiance"].to_numpy(copy=True)
    light[rng.random(len(light)) < np.linspace(0, 0.2, len(light))] *= 0.7
    light[56 * 3 : 56 * 5] *= 1.3  # two whole weeks of snow on the module
    found = rates_of(with_columns(curves, irradiance=light))["percent_per_year"]
    assert found["photocurrent"] == pytest.approx(-1, abs=0.25)


def test_a_short_span_gets_a_warning_and_wide_intervals():
    curves = outdoors(DESOTO, days=70, start="2021-03-01", spectrum=0.015, seed=7)
    with pytest.warns(UserWarning, match="too short to separate the seasons from aging"):
        low, high = rates_of(curves).loc["p_mp", ["low", "high"]]
    assert low < -5 < 5 < high
    with pytest.warns(UserWarning, match="spans 6 days"):
        rate, low, high = rates_of(curves[:50]).loc["p_mp", ["percent_per_year", "low", "high"]]
    assert np.isnan(rate)
    assert (low, high) == (-np.inf, np.inf)


def test_each_device_is_followed_on_its_own_in_any_order():
    worn = with_columns(outdoors(DESOTO, aging={"R_s": linear(20)}, daily=3), device_id="worn")
    sound = with_columns(outdoors(DESOTO | {"I_L_ref": 5.0}, daily=3, seed=1), device_id="sound")
    curves = concatenate([worn, sound, with_columns(sound[:2], device_id="new")])
    with pytest.warns(UserWarning, match="'new' is empty: 2 too few"):
        found = pvjax.trend(curves[np.random.default_rng(0).permutation(len(curves))], period="14D")
    rates = found.rates.query("quantity == 'resistance_series'").set_index("device_id")
    assert dict(rates["percent_per_year"]) == pytest.approx({"worn": 20, "sound": 0}, abs=3)
    assert found.series["n_curves"].sum() + sum(found.set_aside.values()) == len(curves)
    assert found.series.groupby("device_id")["timestamp"].is_monotonic_increasing.all()


@pytest.mark.filterwarnings("ignore:The series spans")
def test_the_filters_are_options():
    curves = outdoors(DESOTO, days=21, start="2021-06-01")
    change = np.where(np.arange(len(curves)) % 4, 1.0, -60.0)
    curves = with_columns(curves, change_in_cmp22_during_i_v_scan_w_m2=change)
    assert pvjax.trend(curves, irradiance_range=None).set_aside == {"unsteady light": 42}
    dim = int((curves.table["irradiance"] < 600).sum())
    found = pvjax.trend(curves, stability=None, irradiance_range=(600, None))
    assert found.set_aside == {"irradiance below 600 W/m2": dim}


def test_the_sdle_set_runs_through(data):
    curves = pvjax.read(data / "outdoor" / "sdle.parquet")
    with pytest.warns(UserWarning, match="too short"):
        found = pvjax.trend(curves)
    assert {"irradiance of 0 or less", "flagged stepped", "unsteady light"} < set(found.set_aside)
    assert found.series["n_curves"].sum() + sum(found.set_aside.values()) == len(curves)
    assert np.ptp(found.series["p_mp"]) < 0.06 * found.series["p_mp"].mean()
    assert ((found.rates["low"] < 0) & (found.rates["high"] > 0)).all()
    with pytest.warns(UserWarning, match="sensor may not see what the module sees"):
        module = pvjax.calibrate(curves)
    assert module.predict(1000, 25)["p_mp"][0] == pytest.approx(
        found.series["p_mp"].mean(), rel=0.03
    )


@pytest.mark.parametrize(
    ("period", "starts"),
    [
        ("1D", ["03-30", "03-31", "04-01"]),
        (pd.Timedelta(days=2), ["03-30", "03-30", "04-01"]),
        ("W", ["03-30"] * 3),
        ("MS", ["03-01", "03-01", "04-01"]),
        ("3 months", ["01-01", "01-01", "04-01"]),
    ],
)
def test_periods_follow_the_wall_clock(period, starts):
    times = pd.Series(pd.date_range("2024-03-30 00:30", periods=3, tz="Europe/Oslo"))
    expected = [pd.Timestamp(f"2024-{day}", tz="Europe/Oslo") for day in starts]
    assert list(parse_period(period).starts(times)) == expected


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"timestamp": pd.NaT}, {}, "has a time stamp"),
        ({"temperature": np.nan}, {}, "has its temperature"),
        ({}, {"period": "1h"}, "No period has 3 usable curves"),
        ({}, {"period": "0D"}, "as a period"),
        ({}, {"period": "5m"}, "as a period"),
        ({}, {"period": 7}, "as a period"),
        ({}, {"steady": ["shunt"]}, "Unknown parameter"),
        ({}, {"module": "absent.json"}, "absent.json: Cannot read"),
        ({}, {"module": pvjax.Module.from_pvlib(DESOTO | {"N_s": 72})}, "72 cells"),
    ],
)
def test_what_cannot_be_used_is_named(columns, options, message):
    with pytest.raises(pvjax.InputError, match=message):
        pvjax.trend(with_columns(outdoors(DESOTO, days=3), **columns), **options)


def test_the_periods_of_devices_line_up():
    times = pd.date_range("2024-03-01 12:00", periods=28, tz="America/Denver")
    table = key_points(DESOTO, *scattered(28)).assign(timestamp=times)
    both = pd.concat([table.assign(device_id="a"), table[2:].assign(device_id=None)])
    module = pvjax.Module.from_pvlib(DESOTO)
    with pytest.warns(UserWarning, match="too short"):
        found = pvjax.trend(both[::-1], module, irradiance_range=None, steady=None)
    assert list(found.series["timestamp"]) == 2 * list(times[::7].normalize())


@pytest.mark.parametrize("sweeps", [1, 2])
def test_sweeps_of_one_instant_do_not_vouch_for_the_light(sweeps):
    times = pd.Series(pd.date_range("2024-06-01 12:00", periods=5, freq="5min", tz="UTC"))
    table = pd.DataFrame({"timestamp": times.reindex(range(6)), "temperature": 25.0})
    table = table.assign(irradiance=[800.0, 805, 400, 810, 812, 100], device_id=None)
    table = pd.concat([table.astype({"device_id": "string"})] * sweeps, ignore_index=True)
    unsteady = Filters(stability=0.02).reasons(table)["unsteady light"]
    assert list(unsteady) == [False, False, True, False, False, False] * sweeps
