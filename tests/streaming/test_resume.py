"""A run that is cut off resumes to the same table, and only if it is the same job."""

import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import optax
import pytest

import pvjax
from pvjax.fitting import pipeline
from pvjax.streaming import partitions
from pvjax.streaming.identity import settings_of
from pvjax.streaming.resume_folder import folder_of
from pvjax.streaming.task import ChunkFitter
from tests.streaming.inputs import assert_same_file, at_once, nrel

SAMPLES = Path(__file__).parents[1] / "samples"
FOLDER = Path(".fits.parquet.resume")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture
def whole():
    Path("year.csv").write_text(nrel(380))
    return at_once("year.csv", Path("whole.parquet"))


def kept():
    return {path.stem for path in FOLDER.glob("*.zip")}


def interrupt(monkeypatch, after=2, inputs="year.csv", **options):
    """Leave a run with some chunks finished."""
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fit = ChunkFitter.fit

        def stopping(*arguments):
            if len(kept()) == after:
                raise KeyboardInterrupt
            return fit(*arguments)

        patch.setattr(ChunkFitter, "fit", stopping)
        pvjax.fit_files(inputs, "fits.parquet", **options)


def assert_resumes(whole, tasks, **options):
    before = kept()
    tasks.clear()
    pvjax.fit_files("year.csv", "fits.parquet", resume=True, **options)
    assert_same_file(Path("fits.parquet"), whole)
    assert not before & {task.partition.chunk_name(task.index) for task in tasks}
    assert {path.name for path in Path().iterdir()} == {"year.csv", "fits.parquet", whole.name}


def test_from_every_state_that_a_kill_can_leave(whole, tasks, monkeypatch, tmp_path_factory):
    """The folder is copied before and after each rename and removal."""
    copies, seen = [], set()

    def copying(change):
        def copy():
            if (names := frozenset(Path().rglob("*"))) not in seen:
                seen.add(names)
                copies.append(shutil.copytree(".", tmp_path_factory.mktemp("killed") / "in"))

        return lambda *args, **kwargs: (copy(), change(*args, **kwargs), copy())[1]

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, copying(getattr(Path, name)))
        pvjax.fit_files("year.csv", "fits.parquet")
    chunks = len(tasks)
    assert len(copies) > 3 * chunks > 9
    for copy in copies:
        monkeypatch.chdir(copy)
        left = 0 if Path("fits.parquet").exists() else chunks - len(kept())
        assert_resumes(whole, tasks)
        assert len(tasks) == left


# The command, held up before its third chunk so that the signal finds it at work.
HELD_UP = """
import pathlib, time
from pvjax.cli import main
from pvjax.streaming import partitions
from pvjax.streaming.task import ChunkFitter
partitions.PARTITION_BYTES, fit = 2**16, ChunkFitter.fit
def slowly(*arguments):
    if len(list(pathlib.Path().glob(".*.resume/*.zip"))) == 2:
        time.sleep(600)
    return fit(*arguments)
ChunkFitter.fit = slowly
main("fit year.csv -o fits.parquet".split())
"""


@posix
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_signal_and_a_second_run(name, whole, tasks):
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{HELD_UP}"
    Path("fits.parquet").write_text("old")
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as first:
        try:
            while len(kept()) < 2 and first.poll() is None:
                time.sleep(0.05)
            for resume in (False, True):
                with pytest.raises(pvjax.InputError, match=r"Another run is writing fits\.parquet"):
                    pvjax.fit_files("year.csv", "fits.parquet", resume=resume)
            first.send_signal(getattr(signal, name))
            said = first.communicate(timeout=120)[1].decode()
        finally:
            first.kill()
    assert "Traceback" not in said
    assert ("--resume" in said) == (name == "SIGINT")
    assert (len(kept()), Path("fits.parquet").read_text()) == (2, "old")
    assert_resumes(whole, tasks)


def test_an_interruption_within_a_chunk_keeps_the_earlier_ones(whole, tasks, monkeypatch):
    def stopping(*arguments, fit_block=pipeline.fit_block):
        if len(kept()) == 2:
            raise KeyboardInterrupt
        return fit_block(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pipeline, "fit_block", stopping)
        pvjax.fit_files("year.csv", "fits.parquet")
    assert_resumes(whole, tasks)
    assert len(tasks) == 2


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_without_locks(code, whole, tasks, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    def with_a_second_run(*arguments, fit=ChunkFitter.fit):
        with pytest.raises(pvjax.InputError, match=r"Another run.*killed, delete .*lock"):
            pvjax.fit_files("year.csv", "fits.parquet")
        return fit(*arguments)

    monkeypatch.setattr("fcntl.flock", refuse)
    interrupt(monkeypatch)
    monkeypatch.setattr(ChunkFitter, "fit", with_a_second_run)
    assert_resumes(whole, tasks)
    assert len(tasks) == 2


def test_a_disk_that_fills_up_with_chunks(whole, tasks, monkeypatch):
    def write(path, content, write=Path.write_bytes):
        write(path, content if len(kept()) < 2 else content[:100])
        if len(kept()) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(pvjax.InputError, match=r"space.*--resume"):
        patch.setattr(Path, "write_bytes", write)
        pvjax.fit_files("year.csv", "fits.parquet")
    assert len(kept()) == 2
    assert_resumes(whole, tasks)


@posix
def test_a_disk_that_has_no_room_for_the_table(whole, tasks, monkeypatch):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def replacing(*arguments, replacing=pvjax.streaming.api.replacing):
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
        return replacing(*arguments)

    with monkeypatch.context() as patch, pytest.raises(pvjax.InputError, match="Cannot write fits"):
        patch.setattr(pvjax.streaming.api, "replacing", replacing)
        try:
            pvjax.fit_files("year.csv", "fits.parquet")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_resumes(whole, tasks)
    assert not tasks


def test_a_damaged_chunk_is_made_again(whole, tasks, monkeypatch):
    interrupt(monkeypatch, after=3)
    cut, flipped, sound = FOLDER.glob("*.zip")
    cut.write_bytes(cut.read_bytes()[:1000])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    tasks.clear()
    pvjax.fit_files("year.csv", "fits.parquet", resume=True)
    assert_same_file(Path("fits.parquet"), whole)
    made = {task.partition.chunk_name(task.index) for task in tasks}
    assert {cut.stem, flipped.stem} <= made
    assert sound.stem not in made


def test_what_has_changed_is_refused_and_nothing_is_lost(whole, tasks, monkeypatch):
    def refused(why, inputs="year.csv", **options):
        with pytest.raises(pvjax.InputError, match=f"{why}.* leave out --resume"):
            pvjax.fit_files(inputs, "fits.parquet", resume=True, **options)

    interrupt(monkeypatch)
    refused("model was the default and is now 'ddm'", model="ddm")
    refused("temperature was the default and is now 25", temperature=25)
    refused(r"whole\.parquet is new", ["year.csv", whole])
    year, status = Path("year.csv").read_text(), Path("year.csv").stat()
    for text in (year[:-2] + "?\n", year + "\n"):
        Path("year.csv").write_text(text)
        os.utime("year.csv", ns=(status.st_atime_ns, status.st_mtime_ns))
        refused(r"year\.csv has changed")
    Path("year.csv").write_text(year)  # the same content, though newer
    manifest = (FOLDER / "job.json").read_text()
    (FOLDER / "job.json").write_text(json.dumps(json.loads(manifest) | {"format_version": 2}))
    refused("format 2.*Upgrade")
    (FOLDER / "job.json").write_text(manifest)
    assert len(kept()) == 2
    monkeypatch.setattr(partitions, "PARTITION_BYTES", 2**17)  # as another release might have it
    assert_resumes(whole, tasks, devices=1)
    assert len(tasks) == 2


def test_without_resume_a_run_starts_afresh(whole, monkeypatch):
    interrupt(monkeypatch, temperature=99)
    with pytest.warns(UserWarning, match="did not finish"):
        pvjax.fit_files("year.csv", "fits.parquet")
    assert_same_file(Path("fits.parquet"), whole)


def test_a_finished_table_of_another_job_is_made_again(whole):
    pvjax.fit_files("year.csv", "fits.parquet", temperature=99)
    pvjax.fit_files("year.csv", "fits.parquet", resume=True)
    assert_same_file(Path("fits.parquet"), whole)


def test_an_input_that_changes_during_the_run_is_reported(whole, monkeypatch):
    def touching(*arguments, fit=ChunkFitter.fit):
        os.utime("year.csv", (0, 0))
        return fit(*arguments)

    monkeypatch.setattr(ChunkFitter, "fit", touching)
    with pytest.warns(UserWarning, match=r"year\.csv changed while it was read"):
        pvjax.fit_files("year.csv", "fits.parquet")


def objective(power):
    return lambda circuit, voltage, current: (pvjax.current(voltage, circuit) - current) ** power


@pytest.mark.parametrize(
    "make",
    [
        lambda x: optax.adam(x),
        lambda x: optax.chain(optax.clip(x), optax.lbfgs()),
        lambda x: pvjax.search("de", weight=x),
        lambda x: {"nNsVth": (x, None)},
        lambda x: np.full(5000, x),
        lambda x: pvjax.datasets.classic().to_frame().assign(nNsVth=x),
        objective,
    ],
)
def test_a_setting_is_known_by_its_content(make):
    first, again, other = (settings_of({"a": make(x)}, {"a": None}) for x in (0.5, 0.5, 0.6))
    assert first == again != other


def test_resume_state_of_format_1(tasks):
    """Never write this sample again. Its one finished chunk is the first of three."""
    shutil.copytree(SAMPLES / "resume-1" / "state", folder_of(Path("fits.parquet")))
    year = SAMPLES / "resume-1" / "year.csv.gz"
    pvjax.fit_files(year, "fits.parquet", resume=True, cells_in_series=1)
    assert len(tasks) == 2
    at_once(year, "fresh.parquet", cells_in_series=1)
    fits, fresh = pvjax.read_fits("fits.parquet"), pvjax.read_fits("fresh.parquet")
    assert fits["curve_id"].tolist() == list(range(90))
    assert fits["timestamp"].equals(fresh["timestamp"])
    np.testing.assert_allclose(fits[["rmse", "p_mp"]], fresh[["rmse", "p_mp"]], rtol=1e-4)


def test_resume_state_of_format_1_with_a_search_object(tasks):
    """Its settings hold a hash of the names and fields of the search's classes."""
    sample, search = SAMPLES / "resume-1", pvjax.chain(pvjax.search("de", weight=0.6), "aha")
    shutil.copytree(sample / "state-of-a-search", folder_of(Path("fits.parquet")))
    options = {"cells_in_series": 1, "search": search, "evaluations": 300}
    pvjax.fit_files(sample / "year.csv.gz", "fits.parquet", resume=True, **options)
    assert len(tasks) == 2
    at_once(sample / "year.csv.gz", "fresh.parquet", **options)
    fits, fresh = pvjax.read_fits("fits.parquet"), pvjax.read_fits("fresh.parquet")
    np.testing.assert_allclose(fits["rmse"], fresh["rmse"], rtol=1e-4)
    assert np.isclose(fits["loss_search"], fresh["loss_search"], rtol=1e-6).mean() > 0.95


def test_chunks_that_lack_a_newer_column_are_fitted_again(tasks, monkeypatch):
    Path("year.csv").write_text(nrel(380))
    interrupt(monkeypatch)
    before, fit_columns = kept(), pipeline.fit_columns
    monkeypatch.setattr(pipeline, "fit_columns", lambda *a: fit_columns(*a) | {"newer": a[0].run})
    tasks.clear()
    pvjax.fit_files("year.csv", "fits.parquet", resume=True)
    assert before and before < {task.partition.chunk_name(task.index) for task in tasks}
    assert_same_file(Path("fits.parquet"), at_once("year.csv", Path("whole.parquet")))


def test_the_bar_shows_the_rate_and_the_time_left(whole, monkeypatch, capsys):
    interrupt(monkeypatch)
    pvjax.fit_files("year.csv", "fits.parquet", resume=True, progress=True)
    bars = [bar for bar in capsys.readouterr().err.split("\r") if "%" in bar]
    assert "? curves/s" in bars[1]  # the earlier run's chunks say nothing of the rate
    assert "380/380" in bars[-1]
    assert re.search(r" [78]\d%.*<\d\d:\d\d, +[\d.]+k? curves/s", bars[2])


def test_a_stray_file_that_was_removed_is_named(monkeypatch):
    Path("data").mkdir()
    Path("data/year.csv").write_text(nrel(380))
    Path("data/stray.txt").write_text("no curve")
    interrupt(monkeypatch, inputs="data")
    Path("data/stray.txt").unlink()
    with pytest.raises(
        pvjax.InputError, match=r"stray\.txt is no longer among the inputs\. Restore"
    ):
        pvjax.fit_files("data", "fits.parquet", resume=True)
