"""A separate table of weather gives each curve its nearest reading, or says why it cannot."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import pvjax
from pvjax.calibration.prepare.measurements import Unread, load
from pvjax.cli.inspect import inspect
from pvjax.streaming import partitions
from pvjax.streaming.task import ChunkFitter
from tests.streaming.inputs import assert_same_file, at_once, curves, lists

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NOON = pd.date_range("2024-06-21 12:00", periods=3, freq="h")
SUN, HEAT = [800.0, 900.0, 700.0], [41.0, 47.0, 44.0]


@pytest.fixture(autouse=True)
def in_scratch(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def scans(times=NOON, **columns):
    currents = [[5.0, 4.6, 0.0]] * len(times)
    return pvjax.Curves.from_arrays([0, 17, 21], currents, timestamp=times, **columns)


def log(times=NOON, **columns):
    return pd.DataFrame(columns or {"poa_global": SUN, "temp_module": HEAT}, times)


def assert_conditions(result, irradiance=SUN, temperature=HEAT):
    assert_allclose(result.table["irradiance"], irradiance)
    assert_allclose(result.table["temperature"], temperature)


def test_each_curve_gets_the_nearest_reading_of_each_sensor():
    rng = np.random.default_rng(0)
    logged, swept = rng.permutation(86_400)[:300] * 2, rng.uniform(0, 172_800, 200).round(3)
    values = rng.uniform(20, 60, (2, 300))
    values[rng.random(values.shape) < 0.2] = -9999
    times = [NOON[0] + pd.to_timedelta(x, unit="s") for x in (logged, swept)]
    weather = log(times[0], poa_global=values[0], temp_cell=values[1], ghi=1.0, temp_air=2.0)
    apart = np.where(values[:, None] == -9999, np.inf, abs(swept[:, None] - logged))
    expected = np.take_along_axis(values, apart.argmin(axis=2), axis=1)
    expected[apart.min(axis=2) > 300] = np.nan
    lacking = np.isnan(expected).any(axis=0).sum()
    with pytest.warns(UserWarning, match=f"{lacking} of 200 curves .* within 5 min") as caught:
        result = pvjax.read(scans(times[1]), weather=pd.concat([weather, weather[:50]]))
    assert len(caught) == 1
    assert_conditions(result, *expected)
    kinds = result._provenance
    assert (kinds.irradiance, kinds.temperature) == ("plane of array", "cell")


def test_no_match_shows_both_spans_and_the_tolerance_widens():
    late = log(NOON + pd.Timedelta("20min"))
    spans = "12:00:00 to 2024-06-21 14:00:00, and the weather from 2024-06-21 12:20:00 to .* 14:20"
    with pytest.raises(pvjax.InputError, match=spans):
        pvjax.read(scans(), weather=late)
    assert_conditions(pvjax.read(scans(), weather=late, weather_tolerance="20min"))
    for bad in (20, "20", "-5min", "soon", "1M"):
        with pytest.raises(pvjax.InputError, match="a length of time with its unit"):
            pvjax.read(scans(), weather=late, weather_tolerance=bad)


def test_zones_must_be_on_both_sides_or_be_stated():
    in_utc = (NOON - pd.Timedelta("2h")).tz_localize("UTC")
    for given, weather in ((scans(), log(in_utc)), (scans(in_utc), log())):
        with pytest.raises(pvjax.InputError, match=r"have a time zone and .* none.*--timezone"):
            pvjax.read(given, weather=weather)
        assert_conditions(pvjax.read(given, weather=weather, timezone="Europe/Oslo"))


def test_the_hour_that_daylight_saving_repeats_is_not_guessed():
    instants = pd.date_range("2024-10-26 23:30", periods=4, freq="h", tz="UTC")
    clock = instants.tz_convert("Europe/Oslo").tz_localize(None)
    with pytest.warns(UserWarning) as caught:
        weather = log(clock, poa_global=[10, 20, 30, 40])
        result = pvjax.read(scans(instants), weather=weather, timezone="Europe/Oslo")
    assert "2 times, such as 2024-10-27 02:30" in str(caught[0].message)
    assert_array_equal(result.table["irradiance"], [10, np.nan, np.nan, 40])


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        (",poa_global,temp_module,temp_air", "2024-06-21 {h}:00:00+02:00,{g},{t},20"),
        ("Site 7\n\nDate;Time;GHI;POA (W/m2);Tmod (°C)", "21.06.2024;{h}:00;5;{g};{t}"),
        ("Time (UTC),GTI (kW/m2),T_back (K)", "2024-06-21 {utc}:00,{kw},{kelvin}"),
        ("epoch,Irradiance,Module temp (F),Inverter temp", "{unix},{g},{fahrenheit},60"),
        ("TIMESTAMP,POA_Avg,Tmod_Avg\nTS,W/m^2,degF", "2024-06-21 {h}:00,{g},{fahrenheit}"),
    ],
)
def test_files_as_loggers_write_them(heading, row):
    lines = [
        row.format(
            h=h,
            utc=h - 2,
            unix=1718928000 + 3600 * (h - 2),
            g=g,
            kw=g / 1000,
            t=t,
            kelvin=t + 273.15,
            fahrenheit=1.8 * t + 32,
        )
        for h, g, t in zip(NOON.hour, SUN, HEAT, strict=True)
    ]
    Path("log.csv").write_text("\n".join([heading, *lines]), "utf-8")
    assert_conditions(pvjax.read(scans(), weather="log.csv", timezone="Europe/Oslo"))


@pytest.mark.parametrize(
    "heading",
    ["ghi", "GHI irradiance", "Globalstrahlung", "poa_back", "temp_air", "Outside Temp", "T2m"],
)
def test_the_air_and_the_ground_are_not_the_module(heading):
    with pytest.raises(pvjax.InputError, match=f"Found no column .*'{heading}'"):
        pvjax.read(scans(), weather=log(**{heading: HEAT}))


@pytest.mark.parametrize(
    ("columns", "temperature", "words"),
    [
        ({"temp_air": HEAT}, np.nan, "no temperature, since 'temp_air'"),
        ({"Temp": HEAT}, HEAT, "'Temp' is taken as the module's temperature"),
        ({"temperature": HEAT, "wind_speed": 3}, HEAT, "its heading does not say so"),
        ({"temperature": 20, "temp_module": HEAT}, HEAT, "and not 'temperature'"),
        ({"temp_module": np.add(HEAT, 273.15)}, HEAT, "in kelvin"),
        ({"temp_module": [41, -99, 44]}, [41, np.nan, 44], "1 values of 'temp_module' are left"),
    ],
)
def test_doubts_about_a_column_are_told(columns, temperature, words):
    with pytest.warns(UserWarning) as caught:
        result = pvjax.read(scans(), weather=log(poa_global=SUN, **columns))
    assert words in str(caught[0].message)
    assert_conditions(result, SUN, temperature)


@pytest.mark.parametrize(
    ("given", "weather", "words"),
    [
        (scans(), log(Tmod1=HEAT, Tmod2=HEAT), "Both 'Tmod1' and 'Tmod2'.*--temperature-column"),
        (scans(), log(poa_global=[0.8, 0.9, 0.7]), "may be in kW/m2"),
        (scans(), log().reset_index(drop=True), "no column for timestamp"),
        (scans(), log().assign(time="01/02/2024 12:00").set_index("time"), "--date-order"),
        (scans(device_id="east"), log().assign(device_id="west"), "for the devices 'west'"),
        (scans([None] * 3), log(), "None of the curves has a time stamp"),
    ],
)
def test_what_cannot_be_joined_is_refused(given, weather, words):
    with pytest.raises(pvjax.InputError, match=words):
        pvjax.read(given, weather=weather)


def test_one_bad_row_costs_one_row():
    rows = ["12:00,800", "13:00,9oo", "14:00,700", "14:00,300", "14:03,650"]
    Path("log.csv").write_text("time,poa\n" + "".join(f"2024-06-21 {row}\n" for row in rows))
    with pytest.warns(UserWarning) as caught:
        result = pvjax.read(scans([*NOON, None]), weather="log.csv")
    assert_array_equal(result.table["irradiance"], [800, np.nan, 650, np.nan])
    parts = ["line 3 has '9oo'", "readings that differ", "2 of 4 curves (1 without a time stamp)"]
    assert all(part in str(each.message) for part, each in zip(parts, caught, strict=True))


def test_devices_have_their_own_readings_and_share_those_that_name_none():
    rows = [log(poa_global=SUN), log(temp_module=HEAT, device_id="007")]
    weather = pd.concat([*rows, log(temp_module=[1, 2, 3], device_id="7")])
    result = pvjax.read(scans(device_id=["007", "7", "007"]), weather=weather)
    assert_conditions(result, SUN, [41, 2, 44])


def test_the_weather_replaces_only_what_it_gives_and_options_come_first():
    own = scans(irradiance=1000, temperature=25)
    with pytest.warns(UserWarning, match="own irradiance gave way"):
        assert_conditions(pvjax.read(own, weather=log()["poa_global"]), SUN, 25)
    assert_conditions(own, 1000, 25)
    frame, weather = scans(probe=30).to_frame(), log(ghi=SUN, temp_module=HEAT)
    chosen = {"weather": weather, "irradiance_column": "ghi"}
    assert_conditions(pvjax.read(frame, **chosen))
    assert_conditions(pvjax.read(frame, **chosen, temperature=20), SUN, 20)
    assert_conditions(pvjax.read(frame, **chosen, temperature_column="probe"), SUN, 30)
    with pytest.raises(pvjax.InputError, match=r"Neither the curves nor .* 'prob'"):
        pvjax.read(frame, **chosen, temperature_column="prob")


def test_key_points_take_the_weather_from_a_file_in_their_folder():
    points = {"timestamp": NOON, "i_sc": 5, "v_oc": 21, "i_mp": 4.6, "v_mp": 17}
    pd.DataFrame(points).to_csv("points.csv", index=False)
    log(effective_irradiance=SUN, t_back=HEAT).to_csv("log.csv")
    given = load(Unread(["."], {"weather": "log.csv"}))
    assert_conditions(given)
    kinds = given.provenance
    assert (kinds.irradiance, kinds.temperature) == ("effective", "back surface")
    assert [file["name"] for file in kinds.inputs] == ["points.csv", "log.csv"]


def test_the_slope_at_open_circuit_is_no_temperature_in_degrees_c():
    assert_conditions(load(log().assign(i_sc=5, v_oc=21, i_mp=4.6, v_mp=17, r_oc=0.6)))


def test_inspect_names_the_columns_of_the_weather():
    scans().to_frame().to_parquet("scans.parquet")
    log().to_csv("log.csv")
    shown = CliRunner().invoke(inspect, "scans.parquet --weather log.csv").output
    assert "41 to 47 C, from 'temp_module' of log.csv" in shown


@pytest.fixture
def station(monkeypatch):
    """A file of curves that is read in pieces, and a log that lacks its last five hours."""
    monkeypatch.setattr(partitions, "PARTITION_BYTES", 2**14)
    table = curves(90)
    lists(table.drop(columns="temperature")).to_csv("scans.csv", index=False)
    weather = table[["timestamp", "temperature"]].rename(columns={"temperature": "temp_cell"})
    weather[:85].to_csv("log.csv", index=False)
    return weather


def test_a_streamed_job_has_the_same_table_and_one_warning(station):
    with pytest.warns(UserWarning, match="5 of 90 curves") as caught:
        pvjax.fit_files("scans.csv", "fits.parquet", weather="log.csv")
        whole = at_once("scans.csv", Path("whole.parquet"), weather="log.csv")
    assert len(caught) == 2
    assert_same_file(Path("fits.parquet"), whole)
    assert_array_equal(pvjax.read_fits(whole)["temperature"][:85], station["temp_cell"][:85])
    with pytest.raises(pvjax.InputError, match=r"log\.csv is an input"):
        pvjax.fit_files("scans.csv", "log.csv", weather="log.csv")

    station.to_csv("log.csv", index=False)
    with pytest.warns(UserWarning, match="other conditions to 5 of the curves"):
        counts = pvjax.fit_files("scans.csv", "fits.parquet", weather="log.csv", append=True)
    assert counts.attrs["added"] == 0


def test_a_job_resumes_only_with_its_own_weather(station, monkeypatch):
    def stopping(fitter, task, loaded):
        if list(Path().glob(".*.resume/*.zip")):
            raise KeyboardInterrupt
        return fit(fitter, task, loaded)

    fit, job = ChunkFitter.fit, {"weather": "log.csv", "resume": True}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ChunkFitter, "fit", stopping)
        pvjax.fit_files("scans.csv", "fits.parquet", **job)
    station.to_csv("log.csv", index=False)
    with pytest.raises(pvjax.InputError, match="weather has changed"):
        pvjax.fit_files("scans.csv", "fits.parquet", **job)
    station[:85].to_csv("log.csv", index=False)
    with pytest.warns(UserWarning, match="5 of 90 curves"):
        pvjax.fit_files("scans.csv", "fits.parquet", **job)
