"""The weather against the curves, on a year of pvlib's sun with simulated clouds."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pvlib import irradiance, solarposition

import pvjax
from pvjax.calibration.prepare.measurements import Measurements, load
from pvjax.calibration.prepare.selection import Selection
from pvjax.calibration.prepare.weather_checks import weather_warnings
from pvjax.schema.tables import Provenance
from tests.calibration.simulation import DESOTO, outdoors, wander

TIMES = pd.date_range("2021-01-01", "2022-01-01", freq="10min", tz="Etc/GMT+7")
DAY = np.arange(len(TIMES)) / 144


@cache
def light(azimuth=180):
    declination = solarposition.declination_cooper69(DAY + 1)
    angle, latitude = 2 * np.pi * (DAY % 1 - 0.5), np.radians(40)
    zenith = solarposition.solar_zenith_analytical(latitude, angle, declination)
    bearing = solarposition.solar_azimuth_analytical(latitude, angle, declination, zenith)
    beam = irradiance.aoi_projection(35, azimuth, np.degrees(zenith), np.degrees(bearing))
    rng = np.random.default_rng(0)
    clouds = 0.8 + 0.3 * wander(rng, len(DAY), 100) + 0.2 * wander(rng, len(DAY), 2)
    return (950 * beam.clip(0) + 80) * (8 * np.cos(zenith)).clip(0, 1) * clouds.clip(0.1, 1.05)


def said(given):
    return weather_warnings(given, Selection(given.table, "rows"), np.arange(len(given.table)))


def check(schedule, sensor, current=1.0):
    rng, lit = np.random.default_rng(1), np.flatnonzero(light() > 5)
    rows = {
        "dense": lit,
        "five a day": np.flatnonzero((TIMES.minute == 0) & TIMES.hour.isin([8, 10, 12, 14, 16])),
        "sparse": rng.choice(lit, 300, replace=False),
    }[schedule]
    read = sensor * rng.normal(1, 0.015, len(DAY))
    table = pd.DataFrame({"timestamp": TIMES, "irradiance": read, "i_sc": light() * current / 110})
    return said(Measurements(table.iloc[rows], np.zeros(len(rows), bool), Provenance()))


def hours_ahead(text):
    found = re.search(r"(?:about|roughly)(?: (\d+) hours?)?(?: (\d+) minutes?)? (ahead|beh)", text)
    return (int(found[1] or 0) + int(found[2] or 0) / 60) * (1 if found[3] == "ahead" else -1)


@pytest.mark.parametrize(
    ("schedule", "offsets", "within"),
    [
        ("dense", [1 / 6, -1, 5.5, -13], 0.02),
        ("five a day", [1, -1, -3, 6], 0.26),
        ("sparse", [1, -1, 3, -7, 10], 0.51),
    ],
)
def test_a_wrong_clock_is_measured(schedule, offsets, within):
    for ahead in offsets:  # such a clock stamps noon's reading with a later time
        (text,) = check(schedule, np.roll(light(), round(6 * ahead)))
        assert hours_ahead(text) == pytest.approx(ahead, abs=within)
        assert ("earlier" if ahead > 0 else "later") in text
        assert "part of the time" not in text


def test_a_clock_that_is_wrong_only_in_summer_is_dated():
    (text,) = check("dense", np.where((DAY > 72) & (DAY < 310), np.roll(light(), 6), light()))
    assert hours_ahead(text) == 1
    days = pd.to_datetime(re.findall(r"\d{4}-\d\d-\d\d", text)).day_of_year
    assert list(days) == pytest.approx([73, 311], abs=20)


@pytest.mark.parametrize("schedule", ["dense", "five a day", "sparse"])
def test_damage_dirt_and_snow_are_no_faults_of_the_weather(schedule):
    snow = np.where(DAY % 90 < 4, np.random.default_rng(0).uniform(0, 1, len(DAY)), 1)
    for current in (1.0, 1 - 0.15 * (DAY > 150), 1 - 0.15 * (DAY % 90) / 90, snow):
        assert check(schedule, light(), current) == []


@pytest.mark.parametrize("schedule", ["dense", "five a day", "sparse"])
def test_a_stuck_or_unrelated_sensor_is_not_taken_for_a_clock(schedule):
    for sensor in (np.full(len(DAY), 600.0), np.roll(light(), 144 * 9)):
        (text,) = check(schedule, sensor)
        assert text.startswith("The irradiance does not explain Isc")


def test_clouds_tell_a_turned_sensor_from_a_clock():
    (text,) = check("dense", light(azimuth=205))
    assert "does not explain Isc" in text


def test_curves_serve_as_their_key_points_do():
    curves = outdoors(DESOTO, days=40)
    assert said(load(curves)) == []
    curves.table["irradiance"] = curves.table["irradiance"].shift(1)
    assert hours_ahead(*said(load(curves))) == 1


def test_sdle_gets_the_warning_of_the_clock_only_when_shifted(data):
    curves = pvjax.read(data / "outdoor" / "sdle.parquet")
    (text,) = said(load(curves))
    assert "does not explain Isc" in text
    assert "clock" not in text
    weather = curves.table.set_index("timestamp")["irradiance"].shift(freq="1h")
    joined = weather.reindex(curves.table["timestamp"], method="nearest", tolerance="5min")
    curves.table["irradiance"] = joined.to_numpy()
    assert hours_ahead(*said(load(curves))) == 1
