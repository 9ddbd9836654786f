"""A scheduler of the test's own, on loopback, that is killed during a job."""

import json
import logging
import subprocess
import sys
import time
from pathlib import Path

import pytest

import pvjax
from pvjax.streaming.cluster import ClusterRunner
from tests.streaming.inputs import curves


@pytest.fixture
def scheduler(tmp_path):
    note = tmp_path / "scheduler.json"
    line = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", note]
    line += ["--host", "127.0.0.1", "--port", "0", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([*line, "--no-dashboard"], stderr=subprocess.DEVNULL) as process:
        try:
            while not (note.exists() and note.read_text().strip().endswith("}")):
                assert process.poll() is None
                time.sleep(0.05)
            yield process, json.loads(note.read_text())["address"]
        finally:
            process.kill()


@pytest.mark.filterwarnings("ignore:The scheduler has no workers")
@pytest.mark.parametrize("before", ["accelerator_points", "_submit"])
def test_one_message_and_no_log(before, scheduler, monkeypatch, caplog):
    process, address = scheduler
    method = getattr(ClusterRunner, before)

    def kill_and_go_on(*arguments):
        process.kill()
        return method(*arguments)

    monkeypatch.setattr(ClusterRunner, before, kill_and_go_on)
    monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
    curves(3).to_parquet("few.parquet")
    with pytest.raises(pvjax.InputError, match="Lost the Dask scheduler"):
        pvjax.fit_files("few.parquet", "fits.csv", scheduler=address)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]
    assert not Path("fits.csv").exists()
