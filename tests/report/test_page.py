"""The command and the file that it writes, short of running its scripts."""

import base64
import gzip
import html
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import pvjax
from pvjax.cli import main
from pvjax.report import page
from pvjax.report.picture import write_picture
from pvjax.schema.flags import Flag
from tests.plot import made_up
from tests.plot.made_up import CONSTANT, STEPPED, campaign

pytestmark = pytest.mark.xdist_group("figures")


def run(line):
    return CliRunner().invoke(main, line, catch_exceptions=False)


def text_of(path="report.html"):
    body = Path(path).read_text(encoding="utf-8").partition("<body>")[2].partition("<script")[0]
    return html.unescape(re.sub("<[^>]*>", "", body))


def data_of(path="report.html"):
    packed = re.search('<script id="data"[^>]*>([^<]*)', Path(path).read_text(encoding="utf-8"))[1]
    block = gzip.decompress(base64.b64decode(packed))
    end = 4 + int.from_bytes(block[:4], "little")

    def array(value):
        if "packed" not in value:
            return value
        offset, width, length = value["packed"]
        planes = np.frombuffer(block, np.uint8, width * length, end + offset)
        return planes.reshape(width, length).T.copy().view(f"<f{width}").ravel()

    return json.loads(block[4:end], object_hook=array)


def embedded():
    return data_of()["fits"]["points"]["rows"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "home" / "work").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "home" / "work")


def save(path, row, header="V (V),I (A)", scale=1):
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    voltage, current = (values[row] for values in made_up.sweeps())
    np.savetxt(path, np.c_[voltage, scale * current], delimiter=",", header=header, comments="")


@pytest.fixture
def fitted():
    """Two inputs of one name, and their table in another folder."""
    save("data/a/iv.csv", 0)
    save("data/b/iv.csv", 59)
    Path("out").mkdir()
    pvjax.write(pvjax.fit("data"), "out/fits.parquet")


def test_the_opening_says_what_how_well_and_what_needs_attention():
    fits, curves = campaign()
    pvjax.write_report(fits, "report.html", curves=curves)
    text = text_of()
    for expected in (
        "60 curves, 96.7% fitted well",
        "from 1 March 2024 to 10 March 2024, at 200 to 1,000 W/m²",
        f"The median RMSE is {fits['rmse'].median():.3g} A",
        "1 curve could not be fitted. the current is constant",
        "1 curve fitted poorly",
        "100% are flagged stepped",
    ):
        assert expected in text
    assert "missing" not in text


def test_every_flag_has_the_meaning_that_the_schema_gives_it():
    flags = ";".join(flag.name for flag in Flag)
    pvjax.write_report(campaign()[0].assign(flags=flags), "report.html")
    text = text_of()
    assert [flag for flag in Flag if f"{flag.name}60100%{flag.value}" not in text] == []


@pytest.mark.usefixtures("fitted")
def test_unchanged_inputs_are_found_from_anywhere(monkeypatch, tmp_path):
    table = Path("out/fits.parquet").resolve()
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    result = run(["report", str(table)])
    assert (result.exit_code, result.stderr, embedded()) == (0, "Wrote report.html\n", [0, 1])


@pytest.mark.usefixtures("fitted")
@pytest.mark.parametrize(
    ("harm", "words"),
    [(lambda p: save(p, 30), "changed after the fit"), (Path.unlink, "could not be found")],
)
def test_a_changed_or_lost_input_is_named_and_the_other_is_shown(harm, words):
    harm(Path("data/a/iv.csv"))
    result = run("report out/fits.parquet")
    assert (result.exit_code, embedded()) == (0, [1])
    assert f"a/iv.csv {words}" in result.stderr
    assert f"Some measured points are missing. a/iv.csv {words}" in text_of()


@pytest.mark.usefixtures("fitted")
def test_curves_takes_several_names_and_a_table_from_csv():
    pvjax.write(pvjax.read_fits("out/fits.parquet"), "fits.csv")
    run("report fits.csv")
    assert embedded() == []
    assert "names no input file" in text_of()
    run("report fits.csv --curves data/b/iv.csv data/a/iv.csv -o report.html")
    assert embedded() == [0, 1]


def test_inputs_are_found_in_an_archive():
    save("data/one.csv", 0)
    save("data/two.csv", 59)
    pvjax.write(pvjax.fit(shutil.make_archive("all", "zip", "data")), "fits.parquet")
    shutil.rmtree("data")
    run("report fits.parquet")
    assert embedded() == [0, 1]


def test_points_that_needed_an_option_are_shown_only_with_it():
    save("cell.csv", 0, header="V,I", scale=1000)
    pvjax.write(pvjax.fit(pvjax.read("cell.csv", current_unit="mA")), "fits.parquet")
    assert "do not give the table's errors" in run("report fits.parquet").stderr
    assert embedded() == []
    assert "Warning" not in run("report fits.parquet --current-unit mA").stderr
    assert embedded() == [0]


def test_a_large_table_is_thinned_and_keeps_what_matters():
    fits, curves = campaign()
    good = fits.drop([STEPPED, CONSTANT]).reset_index(drop=True)
    many = made_up.tiled(good, 200_000)
    many.loc[123_456, ["status", "rmse"]] = "poor_fit", 1.0
    many.loc[154_321, "flags"], many.loc[99_999, "device_id"] = "rare", "lonely"
    with pytest.warns(UserWarning, match="points are missing") as warned:
        pvjax.write_report(many, "report.html", curves=curves)
    assert warned.pop(UserWarning).filename == __file__
    assert Path("report.html").stat().st_size < 20e6
    assert "holds 30,000 of the 200,000 rows" in text_of()
    assert "200,000 curves, over 99.9% fitted well" in text_of()
    columns = data_of()["fits"]["columns"]
    rows = columns["row"]["values"].astype(int)
    assert {123_456, 154_321, 99_999} <= set(rows)
    assert np.histogram(rows, 10)[0].min() > 2700
    kept = many["saturation_current"][rows]
    np.testing.assert_allclose(columns["saturation_current"]["values"], kept, rtol=2e-6)


def test_long_names_cost_rows_and_not_the_limit(monkeypatch):
    monkeypatch.setattr(page, "MOST_BYTES", 7_000_000)
    many, rng = made_up.tiled(campaign()[0], 12_000), np.random.default_rng(0)
    pvjax.write_report(
        many.assign(curve_id=[rng.bytes(180).hex() for _ in many.index]), "report.html"
    )
    assert Path("report.html").stat().st_size <= 7_000_000
    assert "of the 12,000 rows" in text_of()


def test_a_comparison_has_the_ranks_of_its_summary():
    runs, history = made_up.comparison()
    Path("study").mkdir()
    pvjax.write(runs, "study/runs.parquet")
    pvjax.write(history, "study/history.parquet")
    assert run("report study").exit_code == 0
    best = pvjax.summarize(runs).ranks.iloc[0]
    assert f"{best['search']}{best['mean_rank']:.4g}" in text_of()
    assert {"convergence", "spread", "fits"} <= set(data_of())


def test_a_trend_names_its_rate_and_the_cause():
    pvjax.write(made_up.trend(), "trend.parquet")
    pvjax.write(made_up.trend(), "trend.csv")
    run("report trend.parquet")
    assert "Pmp changes by -1.00% a year (-1.25 to -0.75). Series resistance has" in text_of()
    run("report trend.csv")
    assert "holds no rates" in text_of()


@pytest.mark.usefixtures("fitted")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.parquet", "none.parquet: Cannot read it"),
        ("data/a/iv.csv", "fit them first"),
        ("data", "not one from pvjax compare"),
        ("out/fits.parquet out/fits.parquet", "second table"),
        ("out/fits.parquet -o out/fits.parquet", "End it in .html"),
        ("out/fits.parquet -o nowhere/report.html", "there is no folder"),
        ("out/fits.parquet --curves none.csv", "no such file"),
        ("out/fits.parquet --cells 0", "whole number"),
        ("out/fits.parquet --curves curve.html -o curve.html", "is an input"),
    ],
)
def test_mistakes_are_named_and_nothing_is_lost(line, message):
    for name in ("report.html", "curve.html"):
        Path(name).write_text("as it was")
    result = run(f"report {line}")
    assert result.exit_code == 2
    assert message in result.stderr
    assert {Path(name).read_text() for name in ("report.html", "curve.html")} == {"as it was"}


def test_an_input_that_only_the_table_names_is_not_overwritten():
    save("export.html", 0)
    with pytest.raises(pvjax.InputError, match="is an input"):
        pvjax.write_report(pvjax.fit("export.html"), "export.html")


def test_a_column_of_the_wrong_kind_is_named():
    with pytest.raises(pvjax.InputError, match="rmse holds no numbers"):
        pvjax.write_report(campaign()[0].assign(rmse="low"), "report.html")


def test_a_table_that_went_through_pandas_alone_is_shown():
    campaign()[0].to_csv("fits.csv", index=False)
    pvjax.write_report(pd.read_csv("fits.csv"), "report.html")
    assert "from 1 March 2024" in text_of()


@pytest.mark.usefixtures("fitted")
@pytest.mark.filterwarnings("error")
def test_the_picture_reads_the_curves_that_it_draws():
    write_picture(pvjax.read_fits("out/fits.parquet"), ["data"], "look.png")
    pixels = imread("look.png")[..., :3]
    for colour in ((0.2, 0.56, 0.76), (0.84, 0.37, 0)):  # of the points, and of the fit
        assert (np.abs(pixels - colour).max(axis=-1) < 0.05).sum() > 500
    with pytest.raises(pvjax.InputError, match=r"End it in \.png"):
        write_picture(campaign()[0], None, "look.csv")
