import pytest

import pvjax
from pvjax.streaming import partitions
from pvjax.streaming.task import ChunkFitter
from tests.streaming.inputs import assert_same_file, at_once


@pytest.fixture(autouse=True)
def small_partitions(monkeypatch, tmp_path):
    monkeypatch.setattr(partitions, "PARTITION_BYTES", 2**16)
    monkeypatch.setattr(partitions, "_LEAST_FILE_BYTES", 2**14)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tasks(monkeypatch):
    """Every task that this process finishes."""
    done, fit = [], ChunkFitter.fit

    def noting(fitter, task, loaded):
        content = fit(fitter, task, loaded)
        done.append(task)
        return content

    monkeypatch.setattr(ChunkFitter, "fit", noting)
    return done


@pytest.fixture
def check(tmp_path, tasks):
    """Stream `inputs`, and compare with the table that is made at once.

    `cut` says whether a file has to be read in pieces throughout, or whole in the end.
    """

    def stream_and_compare(inputs, cut=None, suffix="parquet", **options):
        tasks.clear()
        output = tmp_path / f".streamed.{suffix}"
        counts = pvjax.fit_files(inputs, output, **options)
        assert_same_file(output, at_once(inputs, tmp_path / f".whole.{suffix}", **options))
        assert not list(tmp_path.glob("*.resume"))
        if cut is not None:
            assert bool(tasks[-1].partition.cut_from) == cut
            assert not cut or len({task.partition.name for task in tasks}) > 2
        fits = pvjax.read_fits(output)
        assert counts["rows"].sum() == len(fits)
        return fits

    return stream_and_compare
