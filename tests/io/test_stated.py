"""Units, conditions, key points and dates, as files state them."""

import numpy as np
import pandas as pd
import pytest

from pvjax.io import read
from pvjax.io.inference.labels import parse_label
from pvjax.io.parsing.numbers import parse_number
from tests.io.curve_texts import DARK, DIM, LIGHT, V, assert_curves, flags, rows

POINTS = "V (V),I (A)\n" + rows(V, LIGHT)


@pytest.mark.parametrize(
    ("text", "quantity", "factor"),
    [
        ("Ewe/V", "voltage", 1),
        ("VOLTAGE (MV)", "voltage", 1e-3),
        ("Tensión [kV]", "voltage", 1e3),
        ("<I>/mA", "current", 1e-3),
        ("I (\u00b5A)", "current", 1e-6),
        ("I (\u03bcA)", "current", 1e-6),
        ("I (Âµa)", "current", 1e-6),
        ("Intensité (nA)", "current", 1e-9),
        ("Current (M A)", "current", 1e-3),
        ("CurrentmA", "current", 1e-3),
        ("J (mA cm⁻²)", "current", 1e-3),
        ("J / mA·cm^-2", "current", 1e-3),
        ("j_mA_cm2", "current", 1e-3),
        ("Current density [A/m²]", "current", 1e-4),
        ("J (mA/sq.cm)", "current", 1e-3),
        ("Ток, мА", "current", 1e-3),
        ("I (W/m2)", "irradiance", 1e-4),
        ("T (s)", None, 1),
        ("Ambient temperature (C)", None, None),
        ("Current limit (A)", None, None),
        ("Reference cell Isc (A)", None, None),
    ],
)
def test_labels(text, quantity, factor):
    label = parse_label(text)
    assert label.quantity == quantity
    assert (label.unit and label.unit.factor) == pytest.approx(factor)


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1,234", ".", 1234),
        ("1,234", ",", 1.234),
        ("1.234", ",", 1234),
        ("0,234", ".", 0.234),
        ("1\u202f234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("\u22121.5E\u221203", ".", -1.5e-3),
        ("(0.25)", ".", -0.25),
        ("0.25-", ".", -0.25),
        ('="0.25"', ".", 0.25),
        ("1.2.3", ".", None),
        ("12 34", ".", None),
        ("0x10", ".", None),
    ],
)
def test_numbers(text, decimal, value):
    assert parse_number(text, decimal) == (value and (value, ""))


@pytest.mark.parametrize(
    ("header", "stated"),
    [
        ("Temperature: 25.5 °C", {"temperature": 25.5}),
        ("# T = 298.15 K", {"temperature": 25}),
        ("Cell temperature (degF),77", {"temperature": 25}),
        ("Temperature,K,300", {"temperature": 26.85}),
        ("Temperature -5.5 C", {"temperature": -5.5}),
        ("Ambient temperature: 20 °C\nTemperature coefficient: -0.3", {"temperature": None}),
        ("Ref. cell temperature,22\nModule temperature,41", {"temperature": 41}),
        ("Set temperature: 25\nTemperature: 25.4", {"temperature": 25.4}),
        ("T=51 C G=800 W/m2 Ns=36", {"temperature": 51, "irradiance": 800, "cells_in_series": 36}),
        ("Irradiance,950,Temperature,40", {"temperature": 40, "irradiance": 950}),
        ("Irradiance (W/m2),Temp (C)\n950,40", {"temperature": 40, "irradiance": 950}),
        ("Light intensity: 0.5 suns", {"irradiance": 500}),
        ("Intensity [mW/cm2]\t80", {"irradiance": 800}),
        ("Irradiance: 1,000 W/m2".join('""'), {"irradiance": 1000}),
        ("Intensity: 100", {"irradiance": None}),
        ("Measured under 100 mW/cm2 at 25 °C", {"irradiance": 1000, "temperature": 25}),
        ("Number of cells in series,60\nCells in parallel,2", {"cells_in_series": 60}),
        ("Cell: 3", {"cells_in_series": None, "device_id": "3"}),
        ("Module ID,=cmd()", {"device_id": "=cmd()"}),
        ("Sample: P3HT:PCBM run 2", {"device_id": "P3HT:PCBM run 2"}),
        ("Aperture area: 9 mm^2", {"area": 0.09}),
        ("Fläche: 0,25 cm²", {"area": 0.25}),
        (
            "Isc = 35 mA, Voc = 615 mV, FF = 76.5 %",
            {"i_sc": 0.035, "v_oc": 0.615, "fill_factor": 0.765},
        ),
        ("Area (cm2),2\nJsc (mA/cm2),-17.5\nPmax (mW),16", {"i_sc": 0.035, "p_mp": 0.016}),
        ("Isc,35\nVoc,0.615", {"i_sc": 0.035, "v_oc": 0.615}),
        ("Isc,Voc,FF\n0.035,0.615,0.76", {"i_sc": 0.035, "v_oc": 0.615, "fill_factor": 0.76}),
        ("Jsc (mA/cm2),17.5", {"i_sc": None}),
        ("Nominal Voc (V),0.7\nVoc at STC (V),0.7", {"v_oc": None}),
    ],
)
@pytest.mark.parametrize("place", ["above", "below"])
def test_facts(header, stated, place, read_text):
    curves = read_text(f"{header}\n{POINTS}" if place == "above" else f"{POINTS}\n{header}\n")
    assert_curves(curves, (V, LIGHT))
    for name, value in stated.items():
        found = curves.table.get(name, [None])[0]
        assert pd.isna(found) if value is None else found == pytest.approx(value)


@pytest.mark.parametrize(
    ("written", "time"),
    [
        ("2024-06-21T14:30:05Z", "2024-06-21 14:30:05+00:00"),
        ("2024-06-21 14:30:05.25 +0530", "2024-06-21 14:30:05.25+05:30"),
        ("2024/6/1 14:30 CEST", "2024-06-01 14:30+02:00"),
        ("6/21/2024 2:30:05 PM", "2024-06-21 14:30:05"),
        ("21/06/24 12:30 am", "2024-06-21 00:30"),
        ("01.02.2024 14:30", "2024-02-01 14:30"),
        ("21-Jun-2024 14:30", "2024-06-21 14:30"),
        ("Fri Jun 21 14:30:05 2024", "2024-06-21 14:30:05"),
        ("June 21st 2024 at 2:30 p.m.", "2024-06-21 14:30"),
        ("21. März 2024", "2024-03-21"),
        ("2024年6月21日 14:30", "2024-06-21 14:30"),
        ("20240621_143005", "2024-06-21 14:30:05"),
        ("20240621143005", "2024-06-21 14:30:05"),
        ("2024-06-21_14-30-05", "2024-06-21 14:30:05"),
    ],
)
def test_dates(written, time, read_text):
    for text in (f"Date: {written}\n{POINTS}", "date,V,I\n" + rows(written, V, LIGHT)):
        curves = read_text(text)
        assert_curves(curves, (V, LIGHT))
        assert str(curves.table["timestamp"][0]) == str(pd.Timestamp(time))


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("Date,2024-06-21\nTime,14:30:05\n" + POINTS, "2024-06-21 14:30:05"),
        ("Date,Time,V,I\n" + rows("21.06.2024", "14:30:05", V, LIGHT), "2024-06-21 14:30:05"),
        ("time,V,I\n" + rows(1718980205, V, LIGHT), "2024-06-21 14:30:05+00:00"),
        ("timestamp,V,I\n" + rows(45464.5, V, LIGHT), "2024-06-21 12:00"),
        ("time,V,I\n" + rows(V * 10 + 3, V, LIGHT), "NaT"),
        ("Calibration date: 2020-01-31\n" + POINTS, "NaT"),
    ],
)
def test_times_in_other_forms(text, time, read_text):
    assert str(read_text(text).table["timestamp"][0]) == str(pd.Timestamp(time))


def test_the_order_of_day_and_month_is_never_guessed(read_text):
    text = "time,V,I\n" + rows("01/02/2024 12:00", V, LIGHT)
    curves = read_text(text)
    assert curves.table["timestamp"].isna().all()
    assert curves.table["timestamp_text"][0] == "01/02/2024 12:00"
    assert "date_ambiguous" in flags(curves)
    assert "--date-order" in curves._remarks["message"][0]
    settled = read_text(text, date_order="mdy", timezone="Europe/Oslo").table["timestamp"][0]
    assert settled == pd.Timestamp("2024-01-02 11:00Z")
    shown = read_text(text + rows("13/02/2024 12:00", V, DIM)).table["timestamp"]
    assert shown.dt.month.tolist() == [2, 2]


def test_a_density_needs_an_area(read_text):
    text = "Jsc (mA/cm2),35\nV (V),J (mA/cm2)\n" + rows(V, 1e3 * LIGHT)
    per_cm2, whole = read_text(text), read_text(text, area=4)
    assert_curves(per_cm2, (V, LIGHT))
    assert_curves(whole, (V, 4 * LIGHT))
    assert (flags(per_cm2), flags(whole)) == ({"per_cm2"}, set())
    assert [c.table["i_sc"][0] for c in (per_cm2, whole)] == pytest.approx([0.035, 0.14])


def test_no_units_means_volts_and_amperes_and_a_flag(read_text):
    curves = read_text("V,I\n" + rows(V, 1e3 * LIGHT))
    assert_curves(curves, (V, 1e3 * LIGHT))
    assert flags(curves) == {"units_assumed"}
    assert "--current-unit" in curves._remarks["message"][0]


def test_stated_key_points_reveal_the_units(read_text):
    curves = read_text("Isc: 0.035 A\nVoc: 0.615 V\nV,I\n" + rows(1e3 * V, 1e3 * LIGHT))
    assert_curves(curves, (V, LIGHT))
    assert not flags(curves)


@pytest.mark.parametrize("keys_first", [True, False])
def test_facts_beside_the_points(keys_first, read_text):
    side = [["Area (cm2)", "Jsc (mA/cm2)", "Operator", "Temp (K)"], [2, 35, "AB", 300]]
    curves = read_text("V,J,,\n" + rows(V, -1e3 * LIGHT, *side[:: 1 if keys_first else -1]))
    assert_curves(curves, (V, 2 * LIGHT))
    assert curves.table.loc[0, ["i_sc", "temperature"]].tolist() == pytest.approx([0.07, 26.85])


def test_each_block_has_its_own_facts(read_text):
    blocks = [("Temperature: 25\nIsc (A): 0.035\n", LIGHT), ("Temperature: 50\n", DIM)]
    above = "".join(f"{facts}V,I\n{rows(V, i)}" for facts, i in blocks)
    below = "".join(f"V,I\n{rows(V, i)}{facts}" for facts, i in blocks)
    for text in (above, below):
        table = read_text("Cells: 1\n" + text).table
        assert table["temperature"].tolist() == [25, 50]
        assert table["cells_in_series"].tolist() == [1, 1]
        np.testing.assert_equal(table["i_sc"].tolist(), [0.035, np.nan])


@pytest.mark.parametrize(
    "summary",
    [
        "Scan,Isc (mA),Voc (V)\nReverse,20,0.6\nForward,35,0.61\n",
        "Parameter,Forward,Reverse\nIsc (mA),35,20\nVoc (V),0.61,0.6\n",
        "Isc rev (mA): 20\nIsc fwd (mA): 35\n",
    ],
)
def test_a_summary_finds_its_sweeps(summary, read_text):
    table = read_text(summary + "\nV,I\n" + rows(V, LIGHT) + rows(V[::-1], DIM[::-1])).table
    assert table["i_sc"].tolist() == pytest.approx([0.035, 0.02])


def test_conditions_in_headings(read_text):
    text = "V,I (A) at 1000 W/m2,I (A) at 600 W/m2,I (A) dark\n" + rows(V, LIGHT, DIM, DARK)
    curves = read_text(text)
    assert_curves(curves, (V, LIGHT), (V, DIM), (V, DARK))
    np.testing.assert_equal(curves.table["irradiance"].tolist(), [1000, 600, np.nan])


def test_columns_of_a_long_table(read_text):
    drift = 1000 + np.arange(len(V)) % 2
    text = "Curve,Module,POA (W/m2),T cell (K),T amb,Site name,P,V,I\n"
    text += rows(1, "m1", drift, 300, 11, "roof", V * LIGHT, V, LIGHT)
    text += rows(2, "m2", 600, 310, 12, "yard", V * DIM, V, DIM)
    curves = read_text(text)
    assert curves.table.drop(columns=["source", "timestamp", "cells_in_series"]).to_dict(
        "list"
    ) == {
        "curve_id": [1, 2],
        "device_id": ["m1", "m2"],
        "irradiance": [1000.5, 600],
        "temperature": [26.85, 36.85],
        "t_amb": [11, 12],
        "site_name": ["roof", "yard"],
    }
    assert (curves._provenance.temperature, curves._provenance.irradiance) == (
        "cell",
        "plane of array",
    )
    table = read_text(text, temperature=20, irradiance=5, cells_in_series=2).table
    assert table.loc[1, ["temperature", "irradiance", "cells_in_series"]].tolist() == [20, 5, 2]


def test_a_frame_comes_back_as_it_went():
    frame = pd.DataFrame(
        {
            "source": ["a", "b"],
            "curve_id": ["x", "x"],
            "timestamp": pd.to_datetime(["2024-06-21 12:00", None]).tz_localize("Europe/Oslo"),
            "temperature": [25.0, np.nan],
            "Site Name": ["007", "1e3"],
            "checked": [True, False],
            "rmse": [0.5, np.inf],
            "voltage": [V, V[:9].tolist()],
            "current": [LIGHT, DIM[:9].tolist()],
        }
    )
    curves = read(frame)
    assert_curves(curves, (V, LIGHT), (V[:9], DIM[:9]), rtol=0)
    for name in frame.columns[:-2]:
        assert curves.table[name].astype(str).tolist() == frame[name].astype(str).tolist()
    assert not flags(curves)
    pd.testing.assert_frame_equal(read(curves.to_frame()).table, curves.table)


def test_a_long_frame_with_an_index():
    times = pd.to_datetime(["2024-06-21 12:00", "2024-06-21 12:05"]).repeat(len(V))
    frame = pd.DataFrame({"v": np.tile(V, 2), "i": np.r_[LIGHT, DIM]}, times)
    assert_curves(read(frame), (V, LIGHT), (V, DIM))
    assert read(frame).table["timestamp"].tolist() == times.unique().tolist()
    by_voltage = pd.DataFrame({"a": LIGHT, "b": DIM}, pd.Index(V, name="voltage"))
    assert_curves(read(by_voltage), (V, LIGHT), (V, DIM))
