"""NREL's and Sandia's layouts, and the measured files."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from pvjax.io import read
from pvjax.io.layouts import nrel
from pvjax.io.parsing import decoding
from pvjax.io.parsing.rows import split_rows
from tests.io.curve_texts import DIM, LIGHT, V, assert_curves, flags, joined

CURVES = [(V, LIGHT), (V[:20], DIM[:20]), (V[::-1], DIM[::-1])]


def nrel_line(minute, voltage, current):
    fields = ["-9999"] * 42
    fields[0], fields[1], fields[3] = f"2013-01-20T12:{minute:02d}:02", "800.5", "31.5"
    fields[5:17:2] = ["0.035", "0.0165", "0.032", "0.52", "0.615", "76.50"]
    fields[22], fields[38], fields[39], fields[41] = "55.5", "99:99", "08:30", str(len(voltage))
    return ",".join([*fields, joined(current, ","), joined(voltage, ",")]) + "\n"


NAMES = [f"Other {k}" for k in range(42)]
NAMES[5], NAMES[13], NAMES[22] = "Isc (A)", "Voc (V)", "Relative humidity (%RH)"
NREL = "PV module identifier,City,State,Time zone\nxSi12922,Eugene,OR,-8\n" + ",".join(NAMES) + "\n"
NREL += "".join(nrel_line(5 * k, *curve) for k, curve in enumerate(CURVES))
SANDIA = "36,0.0054,-0.0774,Some module\n3,32\n" + "".join(
    f" 0.035, 0.032, 0.52, 0.615, 810, 31.5, 800\n{joined(v, ', ')}\n{joined(i, ', ')}\n"
    for v, i in CURVES
)
SAVED_AGAIN = {
    "as it is": lambda text: text,
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "padded": lambda text: "".join(f"{x}{',' * (120 - x.count(','))}\n" for x in text.splitlines()),
    "european": lambda text: text.replace(",", ";").replace(".", ","),
    "no last newline": str.rstrip,
}


@pytest.mark.parametrize("how", SAVED_AGAIN)
def test_nrel(how, read_text):
    curves = read_text(SAVED_AGAIN[how](NREL))
    assert_curves(curves, *CURVES)
    row = curves.table.iloc[1]
    assert str(row["timestamp"]) == "2013-01-20 12:05:02-08:00"
    expected = {"device_id": "xSi12922", "cells_in_series": 36, "irradiance": 800.5}
    expected |= {"temperature": 31.5, "i_sc": 0.035, "p_mp": 0.0165, "i_mp": 0.032, "v_mp": 0.52}
    expected |= {"v_oc": 0.615, "fill_factor": 0.765, "relative_humidity_rh": 55.5}
    assert row[list(expected)].to_dict() == expected
    assert row[["other_2", "other_38"]].isna().all()
    assert row["other_39"] == "08:30"
    assert curves._provenance.temperature == "back surface"
    assert curves._provenance.irradiance == "plane of array"


def test_nrel_in_blocks_and_in_its_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "HEAD_BYTES", 1500)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 300)
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Data/Manual.pdf", "%PDF")
        archive.writestr("Data/Eugene/Eugene_xSi12922.csv", NREL)
        archive.writestr(
            "Data/Cocoa/Cocoa_HIT05667.csv",
            NREL.replace("xSi12922,Eugene,OR,-8", "HIT05667,Cocoa,FL,-5"),
        )
    both = read(tmp_path / "all.zip")
    assert_curves(both, *CURVES, *CURVES)
    assert both.table["cells_in_series"].tolist() == [72] * 3 + [36] * 3
    assert both.table["timestamp"][::3].dt.hour.tolist() == [17, 20]  # in UTC
    assert set(read(tmp_path / "all.zip" / "*xSi*").table["source"]) == {"Eugene_xSi12922.csv"}


@pytest.mark.parametrize(
    ("text", "line"), [(NREL, 5), (SANDIA, 6), (SANDIA, 7), (SANDIA, 8)], ids=lambda x: str(x)[:2]
)
@pytest.mark.parametrize("damage", [lambda x: x[: len(x) // 2], lambda x: x[:3], lambda x: x + "?"])
def test_a_damaged_line_costs_its_curve(text, line, damage, read_text):
    lines = text.splitlines()
    lines[line - 1] = damage(lines[line - 1])
    curves = read_text("\n".join(lines))
    assert_curves(curves[[0, 2]], CURVES[0], CURVES[2])
    assert curves._remarks["fault"][1].startswith(f"line {line} ")


@pytest.mark.parametrize("how", SAVED_AGAIN)
def test_sandia(how, read_text):
    curves = read_text(SAVED_AGAIN[how](SANDIA))
    assert_curves(curves, *CURVES)
    expected = {"device_id": "Some module", "cells_in_series": 36, "irradiance": 800}
    expected |= {"poa_irradiance": 810, "temperature": 31.5, "i_mp": 0.032, "v_oc": 0.615}
    assert curves.table.loc[2, list(expected)].to_dict() == expected
    assert (curves._provenance.temperature, curves._provenance.irradiance) == ("cell", "effective")


@pytest.mark.parametrize("line", [6, 7])
def test_a_lost_line_shifts_no_other_curve(line, read_text):
    lines = SANDIA.splitlines()
    curves = read_text("\n".join(lines[: line - 1] + lines[line:]))
    assert_curves(curves[[0, 2]], CURVES[0], CURVES[2])
    assert curves._remarks["fault"][1]


@pytest.mark.parametrize("name", ["sandia", "sdle"])
@pytest.mark.parametrize("long", [False, True])
def test_outdoor_curves_come_through_unchanged(name, long, data):
    path = data / "outdoor" / f"{name}.parquet"
    frame = pd.read_parquet(path)
    points = frame.explode(["voltage", "current"]).astype({"voltage": float, "current": float})
    curves = read(points if long else path)
    assert np.diff(curves.offsets).tolist() == frame["voltage"].map(len).tolist()
    np.testing.assert_array_equal(curves.voltage, points["voltage"])
    np.testing.assert_array_equal(curves.current, points["current"])
    columns = frame.columns.drop(["voltage", "current"])
    pd.testing.assert_frame_equal(curves.table[columns], frame[columns], check_dtype=False)
    assert (curves._remarks == "").all(axis=None)


def test_sandias_own_file_matches_its_parquet(data):
    own, exact = (read(data / "outdoor" / name) for name in ("PVsyst_demo.csv", "sandia.parquet"))
    np.testing.assert_array_equal(own.offsets, exact.offsets)
    np.testing.assert_allclose(
        [own.voltage, own.current], [exact.voltage, exact.current], atol=1e-4
    )
    np.testing.assert_allclose(own.table["irradiance"], exact.table["irradiance"], atol=1e-4)


MEASURED = {
    "lab-files/biologic_eclab_forward.mpt": (1, {}),
    "lab-files/empa_dark.txt": (1, {"area": 0.320001, "temperature": 23}),
    "lab-files/empa_light.txt": (1, {"v_oc": 0.6213, "i_sc": 33.1e-3 * 0.32, "area": 0.32}),
    "lab-files/hzb_keithley2400_fwd_rev.jv.txt": (6, {"v_oc": 1.212763, "irradiance": 1000}),
    "lab-files/hzb_pvcomb_reverse.jv.txt": (1, {"v_oc": 1.078086, "i_sc": 3.794683e-3}),
    "lab-files/monash_light_mV.csv": (1, {"v_oc": 1.037, "i_sc": 5.81e-3 * 0.16}),
    "lab-files/nrel_multijunction_dark_light.csv": (2, {}),
    "lab-files/sdle_packed_strings.csv": (30, {"v_oc": 38.968, "temperature": 4.334124}),
    "classic/Photowatt25.csv": (1, {}),
    "classic/RTFrance.csv": (1, {}),
    "classic/STM6-40_36.cc0-copy.txt": (1, {"temperature": 51, "irradiance": 1000}),
    "classic/STP6-120_36.txt": (1, {}),
}


@pytest.mark.parametrize("name", MEASURED)
def test_measured_files_need_no_options(name, data):
    count, stated = MEASURED[name]
    curves = read(data / name)
    assert curves._remarks["fault"].tolist() == [""] * count
    assert curves.table.loc[0, list(stated)].to_dict() == pytest.approx(stated)
    assert ("per_cm2" in flags(curves)) == ("multijunction" in name)
    for k in range(count):
        voltage, current = curves.points(k)
        order = np.argsort(voltage)
        assert voltage.max() > 0.5
        assert current[order[0]] > current[order[-1]]
        if "i_sc" in curves.table and "sdle" not in name and "dark" not in name:
            at_zero = np.interp(0, voltage[order], current[order])
            assert at_zero == pytest.approx(curves.table["i_sc"][k], rel=0.02)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("cell", ["1e-3", "", "-9999", "nan", "-", "1.2.3", "0,5", "\r", "é", " 7"])
@pytest.mark.parametrize("place", [1, 38, 41, 50, -1])
def test_nrel_blocks_read_alike_by_the_quick_way(ending, cell, place):
    cells = nrel_line(0, V, LIGHT).strip().split(",")
    cells[place] = cell
    lines = [nrel_line(1, V[:20], DIM[:20]).strip(), ",".join(cells), ""]
    content = ending.join(lines).encode()
    quick = nrel._read_sound_block(content, ",", nrel._fields(NAMES))
    assert quick or cell != "1e-3" or place == 41
    if quick:
        careful = nrel._read_block(split_rows(content, ","), 0, ".", nrel._fields(NAMES))
        assert quick[4:] == careful[4:]
        for own, expected in zip(quick[:4], careful[:4], strict=True):
            np.testing.assert_array_equal(own, expected)
