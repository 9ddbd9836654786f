"""A guess must be borne out by the curves and by what the file states, or else be flagged."""

import numpy as np
import pytest

import pvjax
from pvjax.errors import InputError
from pvjax.io.inspection import describe
from tests.io.curve_texts import DIM, LIGHT, V, assert_curves, diode, flags, joined, rows
from tests.io.test_native import NREL

HEAD = "V (V),I (A)\n"
STATED = "Isc (mA): 35\nVoc (mV): 616\n\n"
SENSORS = "V (V),I (A),Temp east (C),Temp west (C),Probe,Irradiance 1,Irradiance 2\n" + rows(
    V, LIGHT, 31.0, 37.0, 40 + V / 100, 800.0, 900.0
)


def test_the_stated_key_points_pick_the_columns(read_text):
    curves = read_text(STATED + rows(3 + np.sqrt(V), V, LIGHT))
    assert_curves(curves, (V, LIGHT))


def test_a_guess_that_contradicts_the_file_is_refused(read_text):
    with pytest.raises(InputError, match=r"neither the Voc nor the Isc.*--voltage-column"):
        read_text(STATED + rows(7 * V, 4 * LIGHT))
    assert len(read_text(STATED + rows(7 * V, 4 * LIGHT), voltage_column=1)) == 1


def test_currents_against_currents_are_refused(read_text):
    lights = 0.02 + 0.015 * np.sin(np.linspace(0, 1.5, 40))
    with pytest.raises(InputError, match=r"No heading says.*--layout"):
        read_text("".join(joined(diode(V[:12], light), ",") + "\n" for light in lights))
    with pytest.raises(InputError, match=r"straight lines.*--layout"):
        read_text(rows(*(lights * share for share in (1, 0.9, 0.95, 0.7, 0.8, 0.5))))


def test_settings_and_points_on_one_line_are_refused(read_text):
    line = f"run,1.2,0.1,loop,{joined(LIGHT, ',')},{joined(V, ',')}\n"
    with pytest.raises(InputError, match="--voltage-column"):
        read_text("".join(f"{k},{line}" for k in range(3)))


@pytest.mark.parametrize("key", ["Channel {}:", "Ch{}"])
def test_columns_that_are_listed_above(key, read_text):
    names = ["Monitor\t[V]", "Voltage\t[V]", "Current\t[mA]", "Temperature\t[C]"]
    above = "".join(f"{key.format(k)}\t{name}\n" for k, name in enumerate(names, 1))
    curves = read_text(f"{above}\nData\n" + rows(1.8, V, 1000 * LIGHT, 24.5, sep="\t"))
    assert_curves(curves, (V, LIGHT))
    assert curves.table["temperature"][0] == 24.5


def test_units_alone_as_headings(read_text):
    above = "Temperature probe 1 (C),41.5\nTemperature probe 2 (C),N/A\nPlace,Roof A\n\n"
    curves = read_text(f"{above}Volts,Amps,Watts\n" + rows(V, LIGHT, V * LIGHT))
    assert_curves(curves, (V, LIGHT))
    assert curves.table["temperature"][0] == 41.5 and not flags(curves)


def test_a_current_that_is_headed_as_its_key_point(read_text):
    assert_curves(read_text("Voltage (V),Isc (mA)\n" + rows(V, 1000 * LIGHT)), (V, LIGHT))


@pytest.mark.parametrize(
    "above",
    [
        "Module,Date,Time,Irradiance,Temperature\nM 7,2024-06-21,12:30:00,800,41\n\n",
        "Module,Date,Time,Irradiance,Temperature\nM 7,2024-06-21,12:30:00,800,41\n",
        "Irradiance: 800\nModule,Operator,Date,Time,Temperature\nM 7,none,21.06.2024,12:30,41\n",
    ],
)
def test_keys_with_their_values_underneath(above, read_text):
    curves = read_text(above + HEAD + rows(V, LIGHT))
    assert_curves(curves, (V, LIGHT))
    found = curves.table.loc[0, ["device_id", "timestamp", "irradiance", "temperature"]]
    assert list(map(str, found)) == ["M 7", "2024-06-21 12:30:00", "800.0", "41.0"]


@pytest.mark.parametrize("bend", [0.02, -0.02])
def test_a_resistor_keeps_the_sign_of_its_voltage(bend, read_text):
    voltage = np.linspace(-0.2, 1.2, 50)
    current = 1e-4 - 0.03 * voltage * (1 + bend * voltage)
    curves = read_text(HEAD + rows(voltage, -current))
    assert_curves(curves, (voltage, current))
    assert flags(curves) == {"signs_assumed"}
    assert not flags(read_text(HEAD + rows(voltage, current)))
    assert flags(read_text(HEAD + rows(-voltage, -current))) == {"signs_assumed"}


@pytest.mark.parametrize("sign", [1, -1])
def test_a_leaky_diode_that_is_swept_mostly_in_reverse(sign, read_text):
    voltage = np.linspace(-2, 0.6, 60)
    current = -voltage / 500 - 3e-4 * np.exp((voltage - 0.6) / 0.04)
    assert_curves(read_text(HEAD + rows(sign * voltage, current)), (voltage, current))


@pytest.mark.parametrize(
    "above",
    [
        "Module:,M 7,Serial:,X9\nTemperature:,41,Irradiance:,800\n",
        "Sample,M 7,Time,10:15:00\nTemperature,41,Irradiance,800\n",
    ],
)
def test_several_keys_with_their_values_on_each_line(above, read_text):
    table = read_text(f"{above}\n{HEAD}{rows(V, LIGHT)}").table
    assert table.loc[0, ["device_id", "temperature", "irradiance"]].tolist() == ["M 7", 41, 800]


def test_a_number_after_a_whole_statement_is_not_its_value(read_text):
    table = read_text(f"Temperature 25 C,0.5\n{HEAD}{rows(V, LIGHT)}").table
    assert table["temperature"][0] != 0.5


def test_a_logger_s_key_points_are_no_curve(read_text):
    light = np.linspace(100, 1000, 40)
    with pytest.raises(InputError, match="no voltage and current"):
        read_text("Isc (A),Voltage (V)\n" + rows(light / 120, 24 + 2 * np.log(light)))


def test_a_footer_is_no_evidence_against_the_next_block(read_text):
    blocks = [(V, LIGHT), (2 * V, 3 * LIGHT), (V, LIGHT)]
    footer = "Isc: {:.4g}\nVoc: {:.4g}\n\n"
    text = "".join(rows(v, i) + footer.format(i[0], 0.994 * v[-1]) for v, i in blocks)
    assert_curves(read_text(text), *blocks)


def test_the_stated_key_points_do_not_mix_two_sweeps(read_text):
    curves = read_text(STATED + rows(V, LIGHT / 2, 0.8 * V, LIGHT))
    assert_curves(curves, (V, LIGHT / 2), (0.8 * V, LIGHT))


def test_straight_curves_side_by_side(read_text):
    lines = [light - V / 90 - 1e-12 * np.exp(V / 0.04) for light in (0.005, 0.006, 0.004)]
    assert_curves(read_text(rows(V, *lines)), *((V, line) for line in lines), rtol=1e-6)


def test_a_field_of_no_suns_says_nothing_of_a_lit_curve(read_text):
    table = HEAD + rows(V, LIGHT)
    alone = read_text(f"Suns: 0\n{table}")
    assert np.isnan(alone.table["irradiance"][0]) and flags(alone) == {"sensor_assumed"}
    assert read_text(f"Suns: 0\nIrradiance (W/m2): 900\n{table}").table["irradiance"][0] == 900
    assert read_text(f"Suns: 0\n{HEAD}{rows(V, diode(V, 0))}").table["irradiance"][0] == 0


@pytest.mark.parametrize(("density", "irradiance"), [(100, 1000), (17.5, np.nan)])
def test_a_power_density_may_be_the_light(density, irradiance, read_text):
    above = f"Area (cm2)\t[1.0, 2.0]\nPower density (mW/cm2)\t{density}\n\n"
    head = "V (V)\tJ a (mA/cm2)\tJ b (mA/cm2)\n"
    curves = read_text(above + head + rows(V, 1000 * LIGHT, 1000 * DIM, sep="\t"))
    assert_curves(curves, (V, LIGHT), (V, 2 * DIM))
    np.testing.assert_equal(curves.table["irradiance"][0], irradiance)


def test_of_several_sensors_the_one_taken_is_named(read_text, tmp_path):
    curves = read_text(SENSORS)
    assert flags(curves) == {"sensor_assumed"}
    assert "'Temp east (C)' taken as the temperature" in curves._remarks["message"][0]
    assert "from 'Irradiance 1' and not 'Irradiance 2'" in describe(tmp_path / "scan.csv")


@pytest.mark.parametrize(("column", "value"), [("temp west (c)", 37), (4, 37), ("Probe", 40.0031)])
def test_an_option_picks_the_sensor(column, value, read_text):
    curves = read_text(SENSORS, temperature_column=column, irradiance_column="Irradiance 2")
    assert_curves(curves, (V, LIGHT))
    assert curves.table.loc[0, ["temperature", "irradiance"]].tolist() == pytest.approx(
        [value, 900]
    )
    assert not flags(curves)


def test_an_option_picks_a_line_of_the_header_or_a_field_of_nrel(read_text):
    text = f"Temperature 1 (C),30\nTemperature 2 (C),35\n{HEAD}{rows(V, LIGHT)}"
    assert flags(read_text(text)) == {"sensor_assumed"}
    assert read_text(text, temperature_column="Temperature 2").table["temperature"][0] == 35
    picked = read_text(NREL, temperature_column="Relative humidity (%RH)")
    assert picked.table["temperature"][0] == 55.5
    with pytest.raises(InputError, match=r"no column of numbers 'T3'.*'Temperature 1"):
        read_text(text, temperature_column="T3")


def test_an_offset_of_the_meter_is_no_light():
    voltage = np.linspace(-1, 2, 90)
    leaky = -2e-7 * voltage - 4e-9 * np.expm1(voltage / 0.17)
    sharp = -1e-15 * np.expm1(voltage / 0.074)
    offsets = [3e-4 * -current.min() for current in (leaky, sharp)]
    fits = pvjax.fit(pvjax.Curves.from_arrays(voltage, [leaky + offsets[0], sharp + offsets[1]]))
    assert ["dark" in own for own in fits["flags"]] == [True, False]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_shorted_cell_is_fitted_whichever_way_it_lies(sign):
    voltage = np.linspace(-0.2, 1.2, 71) - 2e-5
    current = -7e-5 - 0.031 * voltage * (1 - 0.04 * voltage)
    fits = pvjax.fit(pvjax.Curves.from_arrays(sign * voltage, sign * current))
    assert fits["status"][0] != "invalid", fits["message"][0]
