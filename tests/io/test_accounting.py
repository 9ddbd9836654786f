"""Every row of numbers is in a curve or is reported, and no curve is made of other numbers."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pvjax.errors import InputError
from pvjax.io import read
from pvjax.io.inspection import describe
from pvjax.io.layouts import TABLE_LAYOUTS
from pvjax.io.parsing.table import Table
from tests.io.curve_texts import DARK, DIM, LIGHT, V, assert_curves, diode, flags, joined, rows
from tests.io.test_native import CURVES, NAMES, NREL

HEAD = "V (V),I (A)\n"
NOISE = np.random.default_rng(0).normal(0, 1e-6, len(V)).round(9)


def words(path):
    return " ".join(describe(path).split())


@pytest.mark.parametrize("leads", [("Voltage (V),", "Current (A),"), ("", "")])
def test_alternating_rows_past_the_first_block(leads, read_text):
    expected = [(V, diode(V, light)) for light in np.linspace(0.02, 0.04, 300)]
    text = "".join(f"{leads[0]}{joined(v, ',')}\n{leads[1]}{joined(i, ',')}\n" for v, i in expected)
    assert len(text) > 2**17
    assert_curves(read_text(text), *expected)


def test_a_layout_that_loses_rows_is_caught(read_text, monkeypatch):
    def forgetful(table, *others, read=TABLE_LAYOUTS["transposed"]):
        short = Table(table.columns, table.size, rows=lambda count: table.rows(min(count, 2)))
        return read(short, *others)

    monkeypatch.setitem(TABLE_LAYOUTS, "transposed", forgetful)
    with pytest.raises(InputError, match="accounts for 2 of the 4 rows"):
        read_text(f"V (V),{joined(V, ',')}\nI (A),{joined(LIGHT, ',')}\n" * 2)


def test_inspect_counts_the_rows_and_names_the_columns(tmp_path):
    path = tmp_path / "scan.csv"
    table = rows(V, LIGHT, 25.0, np.sin(V * 40))
    path.write_text(f"3,4,5\n\nV (V),I (A),Tmod (C),Ripple\n{table}Mean,0.03,25,0\n")
    text = words(path)
    assert "34 with numbers: 32 in curves, 2 left out (line 1, line 36)" in text
    assert "25 C, from 'Tmod (C)'" in text and "passed over 'Ripple'" in text


@pytest.mark.parametrize(
    "other",
    [
        "Colour,Top,Bottom\n" + rows(np.arange(400, 480, 10), np.linspace(0.2, 0.9, 8) ** 2, 0.5),
        "U (mV),J (mA)\n0,35\n400,34\n600,3\n",
    ],
)
def test_a_table_that_is_left_out_is_flagged(other, read_text):
    curves = read_text(f"{HEAD}{rows(V, LIGHT)}\n{other}")
    assert_curves(curves, (V, LIGHT))
    assert flags(curves) == {"table_skipped"} and "lines 36 to" in curves._remarks["message"][0]


def test_a_column_that_may_be_a_curve_is_flagged(read_text):
    flat = 0.035 - V / 900  # a sweep that ends before its knee
    curves = read_text("V (V),east,west,south\n" + rows(V, LIGHT, DIM, flat + NOISE * 20))
    assert len(curves) == 2 and "'south'" in curves._remarks["message"][0]


def test_curves_at_night_among_curves_side_by_side(read_text):
    curves = read_text("V (V),at 1,at 2,at 3,at 4\n" + rows(V, [], NOISE, LIGHT, DIM))
    assert np.diff(curves.offsets).tolist() == [0, 32, 32, 32]


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("conditions", [False, True])
def test_rows_under_voltages_with_a_long_night(ragged, conditions, read_text):
    times = pd.date_range("2024-05-04", periods=60, freq="20min")
    lights = [0] * 25 + [*np.linspace(0.002, 0.035, 30)] + [0] * 5
    lines = [f"when,{'G (W/m2),' * conditions}{joined(V, ',')}"]
    for time, light in zip(times, lights, strict=True):
        cells = [f"{x:.9g}" if x > 0 and light else "" for x in diode(V, light)]
        lines.append(",".join([str(time), *[f"{light * 2e4:.0f}"] * conditions, *cells]))
    curves = read_text("\n".join(line.rstrip(",") if ragged else line for line in lines))
    assert curves.table["timestamp"].tolist() == times.tolist()
    assert not curves._remarks["fault"].any()
    expected = diode(V, lights[40])
    np.testing.assert_allclose(curves.points(40), [V[expected > 0], expected[expected > 0]])
    assert curves.table["irradiance"].notna().all() == conditions


def test_a_matrix_whose_corner_names_both_axes(read_text):
    curves = read_text("U (V) / Time (h),0,0,0\n" + rows(V, LIGHT, DIM, DARK))
    assert_curves(curves, (V, LIGHT), (V, DIM), (V, DARK))


def test_zeros_that_fill_columns_up(read_text):
    padded = [np.pad(x, (0, 20)) for x in (V, LIGHT, V[:0], V[:0])]
    head = "V (V),I (A),Dark V (V),Dark I (A),Illumination (suns)\n"
    curves = read_text(head + rows(*padded, np.geomspace(1, 0.01, 52)))
    assert_curves(curves, (V, LIGHT))
    assert curves.table["irradiance"].isna().all()


def test_a_sweep_may_end_at_the_origin(read_text):
    assert_curves(read_text(HEAD + rows(V[::-1], DARK[::-1])), (V[::-1], DARK[::-1]))
    coarse = V[[31, 29, 27, 25, 20, 0]], DARK[[31, 29, 27, 25, 20, 0]]
    assert_curves(read_text(HEAD + rows(*coarse)), coarse)
    lists = pd.DataFrame({"voltage": [np.pad(V, (0, 1))], "current": [np.pad(LIGHT, (0, 1))]})
    assert_curves(read(lists), (V, LIGHT))


@pytest.mark.parametrize("heading", ["V*I (mA)", "Output current (mA)", "Leistung (mA)"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_product_is_no_second_curve(heading, order, read_text):
    head = ",".join(["Voltage (V)", *["Current (A)", heading][::order]])
    curves = read_text(f"{head}\n" + rows(V, *[LIGHT, 1000 * V * LIGHT][::order], form="{:.9g}"))
    assert_curves(curves, (V, LIGHT))


def test_sheets_of_summaries_beside_curves(tmp_path):
    book = openpyxl.Workbook()
    for row in [("V (V)", "I (A)"), *zip(V, LIGHT, strict=True)]:
        book.active.append(row)
    sheet = book.create_sheet("Summary")
    for row in [("Day", "Yield"), *((7.5 * k, 21 - k**2 / 9) for k in range(12))]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    curves = read(tmp_path / "book.xlsx")
    assert_curves(curves, (V, LIGHT))
    assert "on sheet 'Summary' was left out" in curves._remarks["message"][0]


@pytest.mark.parametrize("name", ["", "Wind speed (m/s)"])
@pytest.mark.parametrize("place", [2, 20])
def test_nrel_with_a_further_column(name, place, read_text):
    lines = [line.split(",") for line in NREL.splitlines()]
    lines[2] = [*NAMES[:-1], "Number of I-V curve data pairs (n)"]
    lines[2][1:4:2] = "POA irradiance CMP22 (W/m2)", "PV module back surface temperature (degC)"
    lines[2][5:16:2] = "Isc (A)", "Pmp (W)", "Imp (A)", "Vmp (V)", "Voc (V)", "FF (%FF)"
    lines[2][38:40] = "Daily maintenance start time", "Daily maintenance end time"
    for k, cells in enumerate(lines[2:]):
        cells.insert(place, name and ("3.5" if k else name))
    curves = read_text("\n".join(map(",".join, lines)))
    assert_curves(curves, *CURVES)
    assert curves.table.loc[0, ["temperature", "v_oc"]].tolist() == [31.5, 0.615]
