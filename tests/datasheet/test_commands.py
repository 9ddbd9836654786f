"""`pvjax datasheet`, `list methods`, and the papers that `reproduce` knows."""

import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

import pvjax
from pvjax.cli import main
from pvjax.papers import atay, g2v, kebir, wu
from pvjax.papers.printed import DATASHEET

OPTIONS = "--v-oc 37 --i-sc 7 --v-mp 30 --i-mp 6 --alpha-sc 0.004 --beta-voc -110mV/K"
TABLE = "name,Voc,Isc,Vmp,Imp,alpha,beta\n=one,37,7,30,6,0.004,-110\ntwo,37,7,30,7.2,0.004,-110\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sheets.csv").write_text(TABLE)
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


def disagreements(section):
    differing = section.table[section.table["agrees"] != "yes"]
    return set(zip(differing["case"], differing["quantity"], strict=True))


def test_a_table_and_options_give_the_same_circuit(run):
    result = run("datasheet sheets.csv --unit beta_voc=mV/K --cells 60 -o params.csv")
    assert result.exit_code == 0 and "1 ok, 1 invalid" in result.stderr
    table = pvjax.read_fits("params.csv")
    assert list(table["name"]) == ["=one", "two"] and table["message"][1] == "i_mp exceeds i_sc"
    assert table["R_s"][0] == approx(0.4383, abs=1e-4)
    assert f"{table['R_sh_ref'][0]:.6g}" in run(f"datasheet {OPTIONS}").stdout


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "give one with --v-oc, --i-sc"),
        ("sheets.csv -o sheets.csv", "would be overwritten"),
        ("sheets.csv sheets.csv", "Name one table"),
        ("sheets.csv --method atay,sera", "with --curves"),
        ("sheets.csv --layout wide", "--layout is for measured curves"),
        ("sheets.csv --unit beta_voc", "Write NAME=UNIT"),
        ("sheets.csv --given seed=1", "Unknown option 'seed'"),
        ("sheets.csv --method cubas", "give one value with --cells"),
        ("absent.csv", "no such file"),
    ],
)
def test_a_mistake_ends_with_status_2_and_the_remedy(line, words, run):
    result = run(f"datasheet {line}")
    assert result.exit_code == 2 and words in result.stderr


def test_methods_are_compared_on_a_file_of_curves(run):
    voltage, current = pvjax.datasets.classic("rtc_france").points(0)
    pd.DataFrame({"V (V)": voltage, "I (A)": current}).to_csv("cell.csv", index=False)
    lines = run("datasheet --curves cell.csv --method three_parameter,phang").stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["method", "phang", "three_parameter"]
    assert "0.000773" in lines[1]


def test_the_list_of_methods_gives_basis_inputs_and_source(run):
    line = next(x for x in run("list methods").stdout.splitlines() if x.startswith("cec "))
    assert all(words in line for words in ("checked", "gamma_pmp", "Dobos 2012"))


def test_atay_s_tables_agree_but_for_the_misprint_and_the_rounding(run):
    own, others = atay.reproduce()
    assert len(own.table) == 30 and not disagreements(own)
    assert disagreements(others) == {
        ("SW255 chaibi at 6300", "saturation_current"),
        ("KC200GT cubas at 1.3", "saturation_current"),
        ("KC200GT cubas at 1.3", "resistance_shunt"),
    }
    rounded = 1.3 * (1.38e-23 * 298 / 1.602e-19) / (1.380649e-23 * 298.15 / 1.602176634e-19)
    sheet = dict(zip(DATASHEET, atay.MODULES["KC200GT"], strict=True))
    row = pvjax.fit_datasheet(sheet, "cubas", ideality=rounded).iloc[0]
    exact = pvjax.fit_datasheet(sheet, "cubas").iloc[0]
    assert row["resistance_shunt"] < 594.85 < exact["resistance_shunt"]
    assert row["saturation_current"] == approx(0.096e-6, abs=1e-9)
    assert "30 of 30 figures agree" in run("reproduce atay -o atay.csv").stdout
    assert len(pvjax.read_fits("atay.csv")) == len(own.table) + len(others.table)


def test_wu_s_rows_follow_from_their_equations_but_for_st36():
    losses, rows = wu.reproduce()
    assert {case for case, _ in disagreements(rows)} == {"ST36"}
    losses = losses.table.set_index("case")
    assert losses["loss_tables_3_to_5"]["S25"] == approx(0.05, abs=1e-3)
    assert losses["loss_table_2"]["SP75"] == approx(0.08, abs=2e-3)


def test_kebir_s_circuits_follow_from_her_key_points():
    features, circuits = kebir.reproduce()
    assert {quantity for _, quantity in disagreements(circuits)} == {"rmse"}
    assert ("1D/1R four_parameter", "rmse") not in disagreements(circuits)
    points = features.table[~features.table["quantity"].str.startswith("resistance")]
    assert points["percent"].abs().max() < 1


def test_g2v_s_methods_and_colony_stand_beside_the_optimum(run, monkeypatch):
    monkeypatch.setattr(g2v, "_ANALYTICAL", ("phang",))  # two diodes are slow to compile
    assert "phang" in run("reproduce g2v --quick --runs 3 -o g2v.parquet").stdout
    table = pvjax.read_fits("g2v.parquet")
    assert table["rmse_ratio"].dropna().between(1, 1.5).tolist() == [True]
    colony = table.iloc[-1]
    assert [colony["polished"], colony["optimum"]] == approx([9.860219e-4] * 2, 1e-5)
    assert colony["optimum"] < colony["best"] < 5 * colony["optimum"]
