"""Links and markers in a folder."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest

import pvjax
from pvjax.io.sources import find_files

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs symbolic links")
CURVE = "V (V),I (A)\n0,1\n0.3,0.99\n0.5,0.8\n0.6,0\n"


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("data/site/a.csv", "elsewhere/b.csv", "beside.csv"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(CURVE)


def found(path):
    with ExitStack() as stack:
        return [file.path.relative_to(Path.cwd()).as_posix() for file in find_files([path], stack)]


def test_a_linked_folder_is_followed_once_and_no_loop_is():
    links = {"data/linked": "elsewhere", "data/twice": "elsewhere", "data/latest": "data/site"}
    links |= {"elsewhere/back": "data", "data/site/up": ".", "data/here": "data"}
    for link, target in links.items():
        Path(link).symlink_to(Path(target).resolve())
    assert found("data") == ["data/linked/b.csv", "data/site/a.csv"]


@pytest.mark.parametrize("given", ["data", "data/**/*.csv"])
def test_a_dead_link_is_an_invalid_row(given):
    Path("data/gone.csv").symlink_to("nowhere.csv")
    Path("data/loop.csv").symlink_to("loop.csv")
    pvjax.fit_files(given, "fits.parquet")
    fits = pvjax.read_fits("fits.parquet").set_index("source")
    assert list(fits.index) == ["gone.csv", "loop.csv", "a.csv"]
    assert list(fits["status"][:2]) == ["invalid"] * 2
    assert "a link to nowhere.csv" in fits["message"]["gone.csv"]


@pytest.mark.parametrize("given", ["data", "data/site/*"])
def test_the_markers_of_partitioned_parquet_are_passed_over(given):
    markers = "_SUCCESS _metadata _common_metadata _committed_12 _started_12 a.csv.crc"
    for name in [*markers.split(), "_metadata.csv"]:
        Path("data/site", name).write_text(CURVE)
    assert found(given) == ["data/site/_metadata.csv", "data/site/a.csv"]
