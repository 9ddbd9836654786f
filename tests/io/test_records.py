"""Plain tables with named columns, as people save them."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvjax import InputError
from pvjax.io.records import Field, read_records

FIELDS = (
    Field("irradiance", "power density", required=True),
    Field("temperature", "temperature", required=True),
    Field("i_sc", "current", "iscref"),
    Field("alpha_sc", "current/K", "alpha", share_of="i_sc"),
    Field("timestamp", "time"),
)
EXPECTED = [[1000, 25, 5.5, 0.0022], [200.5, 50, 1.25, 0.0005]]
NUMBERS = ["irradiance", "temperature", "i_sc", "alpha_sc"]
HEAD = "name,irradiance,temperature,i_sc,alpha_sc\n"
BODY = "a,1000,25,5.5,0.0022\nb,200.5,50,1.25,0.0005\n"


def read_text(folder, text, fields=FIELDS, **options):
    (folder / "table.csv").write_bytes(text.encode())
    return read_records(folder / "table.csv", fields, **options)


@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY,
        "\ufeffLab report\r\nDate: 2024-01-02\r\n\r\n" + (HEAD + BODY).replace("\n", "\r\n"),
        HEAD + BODY + "\nExported by a tracer\n",
        HEAD + BODY + "Total,1200.5,75,6.75,0.0027\n",
        HEAD + BODY.replace("\n", "\n# a remark\n" + HEAD, 1),
        (HEAD + BODY).replace(",", ";").replace(".", ","),
        (HEAD + BODY).replace(",", "  "),
        HEAD + "a,1000,25,5.5,0.0022\n\nname,i_sc,alpha,G,T\nb,1.25,0.0005,200.5,50\n",
        "name,G (kW/m2),Tcell [K],Isc/mA,alpha (%/°C)\n"
        "a,1,298.15,5500,0.04\nb,.2005,323.15,1250,.04",
        "name,G,T,Isc,alpha\n,W/m²,°C,A,mA/K\na,1000,25,5.5,2.2\nb,200.5,50,1.25,0.5\n",
        HEAD + "a,1000 W/m2,25 °C,5.5 A,0.04 %/°C\nb,200.5,50,1250 mA,0.5 mA/K\n",
        "name,,a,b\nG,W/m2,1000,200.5\nT,C,25,50\nIsc,A,5.5,1.25\nalpha,%/K,0.04,0.04\n",
    ],
)
def test_a_table_reads_alike_however_it_was_saved(text, tmp_path):
    records = read_text(tmp_path, text)
    np.testing.assert_allclose(records.table[NUMBERS], EXPECTED)
    assert list(records.table["name"]) == ["a", "b"]
    assert not any(records.faults)
    digest = hashlib.sha256(text.encode()).hexdigest()
    assert records.inputs == ({"name": "table.csv", "sha256": digest},)


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("x,10o0,25,5,0", "line 2 has '10o0' where irradiance should be"),
        ("x,1000,25,5 V,0", "line 2 has '5 V' where i_sc should be"),
        ("x,,25,5,0", "line 2 has no irradiance"),
        ("x,1000,2", "line 2 is cut short"),
        ("x,1000,25,5,5,0", "line 2 has too many cells"),
        ("x,what,is,this,row", "line 2 has 'what' where irradiance should be"),
    ],
)
def test_a_damaged_row_costs_that_row(row, fault, tmp_path):
    records = read_text(tmp_path, f"{HEAD}{row}\n{BODY}")
    assert list(records.faults) == [fault, "", ""]
    np.testing.assert_allclose(records.table[NUMBERS][1:], EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "table.csv: It is empty"),
        ("a,b\n1,2\n", "no column for irradiance, temperature among 'a', 'b'"),
        ("G,T,Isc (mA/cm2)\n1,2,3\n", "i_sc cannot be in 'mA/cm2'"),
        ("G,T1,T2\n1,2,3\n", "Both 'T1'.* and 'T2'.* could be temperature"),
    ],
)
def test_an_unusable_table_is_refused_with_the_cause(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path, text)


def test_every_sheet_of_a_workbook_that_has_the_columns_is_read(tmp_path):
    table = pd.DataFrame(EXPECTED, columns=NUMBERS)
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["made up"]}).to_excel(book, sheet_name="about")
        for k in range(2):
            table[k : k + 1].to_excel(book, sheet_name=f"day {k}", index=False, startrow=2)
    records = read_records(tmp_path / "book.xlsx", FIELDS)
    np.testing.assert_allclose(records.table[NUMBERS], EXPECTED)


def test_a_given_value_stands_for_a_column(tmp_path):
    table = read_text(tmp_path, HEAD + BODY, given={"temperature": "300 K"}).table
    np.testing.assert_allclose(table["temperature"], 26.85)
    assert list(table["temperature_measured"]) == [25, 50]


def test_a_stated_unit_overrides_the_heading(tmp_path):
    records = read_text(tmp_path, "G,T,Isc (A)\n1000,25,5500\n", units={"i_sc": "mA"})
    assert records.table["i_sc"].tolist() == [5.5]


def test_a_frame_keeps_its_index_and_other_columns():
    times = pd.date_range("2024-01-01", periods=2, tz="UTC")
    frame = pd.DataFrame({"POA": [1, 2], "temp_cell": ["3", "x"], "Wind": [5, 6]}, times)
    table, faults, *_ = read_records(frame, FIELDS)
    assert list(table) == ["timestamp", "irradiance", "temperature", "Wind"]
    assert table.index.equals(times) and list(table["timestamp"]) == list(times)
    assert list(faults) == ["", "row 2 has 'x' where temperature should be"]


def test_sam_s_library_reads_as_pvlib_reads_it():
    path = next((Path(pvlib.__file__).parent / "data").glob("sam-library-cec-modules*"))
    library = pvlib.pvsystem.retrieve_sam("CECMod")
    for source in (path, library):
        records = read_records(source, FIELDS[2:4])
        assert not any(records.faults)
        np.testing.assert_allclose(records.table["i_sc"], library.loc["I_sc_ref"].astype(float))


def test_only_a_row_of_totals_is_left_out(tmp_path):
    lines = [
        "name,i_sc,v_oc,p_mp,status",
        "a,1,2,3,ok",
        "Subtotal,1,2,3,",
        "Max,1,2,3,",
        "Maxeon,1,2,3,",
    ]
    (tmp_path / "t.csv").write_text("\n".join([*lines, "Average,1,2,3,"]))
    records = read_records(tmp_path / "t.csv", [Field("i_sc", "current")])
    assert records.table["name"].tolist() == ["a", "Max", "Maxeon"]
