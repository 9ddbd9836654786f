"""Names stay as they were written."""

import numpy as np
import pandas as pd
import pytest

from pvjax.io import read
from pvjax.io.records import Field, read_records
from tests.io.curve_texts import LIGHT, V, joined, rows

NAMES = ["1.1", "1.10", "1E5", "007", "7", "2.50"]


def long_table(heading, names, **more):
    return f"{heading},V (V),I (A)\n" + "".join(rows(name, V, LIGHT, **more) for name in names)


@pytest.mark.parametrize("before", [0, 300])  # which puts the names past the first block
@pytest.mark.parametrize(("heading", "column"), [("Module", "device_id"), ("Sweep", "curve_id")])
def test_names_that_look_like_numbers(before, heading, column, read_text):
    names = [*map(str, range(10, 10 + before)), *NAMES]
    assert read_text(long_table(heading, names)).table[column].tolist() == names


def test_names_of_one_curve_a_row(read_text):
    names = [*map(str, range(10, 400)), *NAMES]
    head = f"Device,{','.join(f'{x}V' for x in V)}\n"
    curves = read_text(head + "".join(f"{name},{joined(LIGHT, ',')}\n" for name in names))
    assert curves.table["device_id"].tolist() == names


def test_counts_stay_numbers(read_text):
    for names in (["1", "2"], ["1.0", "2.0"], ["1.000000e+00", "2.000000e+00"]):
        assert read_text(long_table("Sweep", names)).table["curve_id"].tolist() == [1, 2]


def test_whole_ids_beside_a_missing_one(read_text):
    lines = "".join(
        f'{name},"[{joined(V, ",")}]","[{joined(LIGHT, ",")}]"\n' for name in (1, "NaN")
    )
    assert read_text(f"Module,V,I\n{lines}").table["device_id"].fillna("").tolist() == ["1", ""]
    frame = pd.DataFrame({"device_id": [1, None, 3], "voltage": [V] * 3, "current": [LIGHT] * 3})
    assert read(frame).table["device_id"].fillna("").tolist() == ["1", "", "3"]


def test_the_apostrophe_before_a_formula_is_removed(read_text):
    names = ["'-east", "'=west", "'-5", "'s Hertogenbosch"]
    curves = read_text(long_table("Module", names))
    assert curves.table["device_id"].tolist() == ["-east", "=west", "-5", "'s Hertogenbosch"]


def test_an_option_names_the_column_of_devices(read_text):
    text = "Sweep,Position,V (V),I (A)\n" + "".join(rows("1", x, V, LIGHT) for x in NAMES[:2])
    for options in ({}, {"id_column": "Sweep"}):
        curves = read_text(text, device_column="Position", **options)
        assert curves.table["device_id"].tolist() == NAMES[:2]


@pytest.mark.parametrize("missing", ["NaN", "", "n/a"])
def test_a_space_in_time_stamps_is_no_separator(missing, tmp_path):
    times = pd.date_range("2024-06-01", periods=30, freq="h")
    lines = [f"{t},{600.5 if 8 < t.hour < 14 else missing},20.5\n" for t in times]
    (tmp_path / "weather.csv").write_text("timestamp,irradiance,temperature\n" + "".join(lines))
    fields = [Field("irradiance", "power density"), Field("temperature", "temperature")]
    table = read_records(tmp_path / "weather.csv", fields).table
    assert np.nansum(table["irradiance"]) == 5 * 600.5 and (table["temperature"] == 20.5).all()
