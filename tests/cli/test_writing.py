"""No command writes over an input, and none ends in a traceback over its standard output."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import pvjax
from pvjax.cli import main
from pvjax.fitting import pipeline
from pvjax.io.overwriting import guarding_inputs

SAMPLES = Path(__file__).parents[1] / "samples"
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and POSIX pipes")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    voltage, current = pvjax.datasets.classic().points(0)
    Path("dir").mkdir()
    for name in ("cell.csv", "dir/summary.csv", "dir/summary.tex", "cell.json", "cell.svg"):
        pd.DataFrame({"V (V)": voltage, "I (A)": current}).to_csv(name, index=False)
    Path("weather.csv").write_text("irradiance,temperature\n800,40\n")
    shutil.copy(SAMPLES / "fits-1.csv", "fits.csv")
    shutil.copy(SAMPLES / "module-1.json", "module.json")
    with zipfile.ZipFile("all.zip", "w") as archive:
        archive.write("cell.csv")
    for link, target in {"link": "cell.csv", "zip": "all.zip", "module": "module.json"}.items():
        Path(f"{link}.csv").symlink_to(target)
    Path("hard.csv").hardlink_to("cell.csv")


@pytest.mark.parametrize(
    "line",
    [
        "compare dir/summary.csv -o dir",
        "compare dir/summary.tex -o dir",
        "fit dir -o dir/summary.csv",
        "fit cell.csv -o link.csv",
        "fit link.csv -o cell.csv",
        "fit cell.csv -o hard.csv",
        "fit all.zip/cell.csv -o zip.csv",
        "fit cell.csv --start fits.csv -o fits.csv",
        "fit cell.svg --plot cell.svg",
        "calibrate cell.json -o cell.json",
        "correct cell.csv --module module.json -o module.csv",
        "correct dir --module module.json -o dir/summary.csv",
        "predict module.json weather.csv -o weather.csv",
        "predict module.json weather.csv -o module.csv",
        "trend fits.csv -o out.csv --rates fits.csv",
        "trend cell.csv --module module.json -o module.csv",
        "datasheet --curves cell.csv -o link.csv",
        "spice fits.csv -o fits.csv",
        "reproduce li --curves cell.csv -o cell.csv",
    ],
)
def test_an_input_is_refused_as_an_output_before_any_fit(line, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    monkeypatch.setattr(pipeline, "fit_block", lambda *_: pytest.fail("it fitted"))
    before = contents()
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert (result.exit_code, contents()) == (2, before)
    assert "is an input" in result.stderr


def test_python_may_save_a_table_where_it_was_and_a_job_may_not():
    pvjax.write(pvjax.read_fits("fits.csv")[:2], "fits.csv")
    with guarding_inputs(), pytest.raises(pvjax.InputError, match="is an input"):
        pvjax.write(pvjax.read_fits("fits.csv")[:1], "fits.csv")
    assert len(pvjax.read_fits("fits.csv")) == 2


def test_a_table_among_its_inputs_can_be_plotted():
    for line in ("fit cell.csv -o fits.csv", "fit cell.csv fits.csv -o fits.csv --plot fits.png"):
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.stderr.startswith("1 ok")


def command(*words, stdout, **environment):
    line, env = [sys.executable, "-m", "pvjax", *words], os.environ | environment
    return subprocess.run(line, stdout=stdout, stderr=subprocess.PIPE, env=env, check=False)


def test_what_the_code_page_lacks_is_spelled_out():
    shutil.copy("cell.csv", "电池é.csv")
    result = command("inspect", "电池é.csv", stdout=subprocess.PIPE, PYTHONIOENCODING="cp1252")
    assert (result.returncode, result.stderr) == (0, b"")
    assert r"\u7535\u6c60é.csv" in result.stdout.decode("cp1252")


@pytest.mark.parametrize("words", [("inspect", "cell.csv"), ("--help",)])
def test_a_closed_pipe_is_silent_and_a_full_disk_is_one_message(words):
    reader, writer = os.pipe()
    os.close(reader)
    assert command(*words, stdout=writer).stderr == b""
    os.close(writer)
    if Path("/dev/full").exists():
        with Path("/dev/full").open("wb") as full:
            result = command(*words, stdout=full)
        message = b"Error: Cannot write to standard output: No space left on device.\n"
        assert (result.returncode, result.stderr) == (2, message)
