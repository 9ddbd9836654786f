"""Tables of fits that were saved again, as spreadsheets and people save them."""

import csv
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pvjax.calibration.prepare.measurements import load
from pvjax.errors import InputError
from pvjax.io import csv_tables, read_fits, write
from pvjax.schema.columns import KEY_POINTS, circuit_columns

NUMBERS = [*circuit_columns([""]), *KEY_POINTS]


def made_up(size=6, seed=0):
    rng = np.random.default_rng(seed)

    def cycled(*texts):
        return pd.array(np.resize(np.array(texts, object), size), "string")

    table = pd.DataFrame(
        {
            "source": cycled("=a.csv", "Süd, 1.csv", "mean"),
            "curve_id": np.arange(size),
            "device_id": cycled("007", "1.10", "1.1", "-x", None, "Total"),
            "timestamp": pd.date_range("2024-03-11 12:00", periods=size, freq="25h", unit="us"),
            "irradiance": rng.uniform(200, 1100, size),
            "temperature": rng.integers(-5, 60, size) * 1.0,
            "cells_in_series": pd.array([36] * size, "Int64"),
            **{name: rng.uniform(1, 9, size) for name in NUMBERS},
            "n_points": rng.integers(9, 99, size),
            "status": cycled("ok", "ok", "invalid", "poor_fit"),
            "message": cycled("", 'one; two, "three"'),
            "flags": cycled("", "", "dark;stepped"),
            "nNsVth_stderr": rng.uniform(0, 1, size),
            "serial": cycled("0012", "13"),
            "string": rng.integers(1, 9, size),
            "shaded": rng.random(size) < 0.5,
        }
    )
    table["saturation_current"] = 1e-10 * rng.integers(1, 9, size)
    table.loc[::3, ["resistance_shunt", "nNsVth_stderr"]] = np.inf
    table.loc[table["status"] == "invalid", NUMBERS] = np.nan
    return table


def each_cell(pattern, replacement):
    return lambda rows: [[re.sub(pattern, replacement, cell) for cell in row] for row in rows]


def padded(row, rows):
    return [*row, *[""] * (len(rows[0]) - len(row))]


def with_totals(*start):
    return lambda rows: [*rows, padded([*start, *[""] * (4 - len(start)), "4321.5", "99"], rows)]


# In an order in which they can follow each other.
EDITS = {
    "n/a": each_cell("^$", "n/a"),
    "truth": each_cell("^(True|False)$", lambda match: match[0].upper()),
    "whole": each_cell(r"^(-?\d+)\.0$", r"\1"),
    "exponent": each_cell(r"(?<=\d)e-", "E-"),
    "dates": each_cell(r"^(\d{4})-(\d\d)-(\d\d) (\d\d:\d\d):00", r"\2/\3/\1 \4"),
    "case": lambda rows: [[name.upper() for name in rows[0]], *rows[1:]],
    "words": lambda rows: [
        [re.sub("(?i)_|(?<=n)(?=ns)|(?<=s)(?=vth)", " ", x) for x in rows[0]],
        *rows[1:],
    ],
    "padded": lambda rows: [[*row, ""] for row in rows],
    "blank": lambda rows: [*rows[:3], padded([], rows), *rows[3:], padded([], rows)],
    "subtotal": lambda rows: [*with_totals("", "", "007 Total")(rows[:3]), *rows[3:]],
    "bare total": with_totals(),
    "total": with_totals("Total", "15"),
    "title": lambda rows: [padded(["Fits of week 11"], rows), padded([], rows), *rows],
}
FORMS = [(",", "utf-8"), (",", "cp1252"), (";", "utf-8-sig"), ("\t", "utf-16"), ("", "xlsx")]


def saved_again(table, path, edits=(), separator=",", encoding="utf-8"):
    write(table, path)
    rows = list(csv.reader(path.read_text("utf-8").splitlines()))
    for edit in edits:
        rows = edit(rows)
    if encoding == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Made from last week's sweeps"])
        sheet = book.create_sheet("Fits")
        for row in rows:
            sheet.append(row)
        book.save(path)
        return path
    if separator == ";":
        rows = each_cell(r"^(?!1\.10?$)(-?\d+)\.(\d+([eE]-\d+)?)$", r"\1,\2")(rows)
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def assert_opens_as(path, table):
    pd.testing.assert_frame_equal(read_fits(path), table, check_exact=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fits.csv"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("edit", EDITS)
def test_one_change(edit, form, path):
    assert_opens_as(saved_again(made_up(), path, [EDITS[edit]], *form), made_up())


@pytest.mark.parametrize("seed", range(20))
def test_many_changes_give_the_same_table_to_every_reader(seed, path):
    rng = np.random.default_rng(seed)
    table = made_up(2500 if seed < 2 else rng.integers(4, 40), seed)
    edits = [edit for edit in EDITS.values() if rng.random() < 0.5]
    assert_opens_as(saved_again(table, path, edits, *FORMS[(seed + 1) % len(FORMS)]), table)
    names = ["timestamp", "irradiance", "temperature", "status", *NUMBERS]
    pd.testing.assert_frame_equal(load(path).table[names], table[names], check_exact=True)


def test_what_pvjax_wrote_takes_the_quick_way(path, monkeypatch):
    monkeypatch.delattr(csv_tables, "read_saved_again")
    write(table := made_up().assign(Temperature=3, Note=pd.array(["n/a"] * 6, "string")), path)
    assert_opens_as(path, table)
    write(table := pd.DataFrame({"Irradiance": [1, 2], "Status": [np.nan, 0.5]}), path)
    assert_opens_as(path, table)


def test_a_column_that_changes_far_down(path):
    late = pd.array([None] * 7999 + [True], "boolean")
    write(made_up(8000).assign(serial=["1"] * 7999 + ["01"], late=late), path)
    back = read_fits(path)
    assert back.iloc[-1][["serial", "late"]].tolist() == ["01", True]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (each_cell(r"^2024-03-1(\d)", r"03/0\1/2024"), "'03/01/2024 12:00:00' on line 2, either"),
        (each_cell(r"^2024-03-12.*", "#####"), "'#####' on line 3, there is no date"),
        (each_cell(r"^\d+e-10$", "#NAME?"), r"Line \d has '#NAME\?' where saturation_current"),
        (each_cell(r".*e-10$", "0.00"), "saturation_current has been rounded to 0 on line 2"),
        (lambda rows: [*rows[:-1], rows[-1][:9]], "Line 7 is cut short"),
        (lambda rows: [*rows[:2], ["x", *rows[2]], *rows[3:]], "Line 3 has too many cells"),
        (each_cell("^poor_fit$", ""), "Line 5 has no status"),
    ],
)
def test_what_is_refused(edit, cause, path):
    with pytest.raises(InputError, match=f"fits.csv: .*{cause}"):
        read_fits(saved_again(made_up(), path, [edit], "\t"))


def test_two_sheets_of_fits_are_not_chosen_between(path):
    saved_again(made_up(), path, [], "", "xlsx")
    book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()))
    book.copy_worksheet(book["Fits"])
    book.save(path)
    with pytest.raises(InputError, match="'Fits' and 'Fits Copy' each"):
        read_fits(path)


def test_a_trend_has_no_status_to_tell_its_rows_by(path):
    table = made_up()[["device_id", "timestamp", *NUMBERS]]
    edits = [EDITS["blank"], with_totals("Average")]
    assert_opens_as(saved_again(table, path, edits), table)
