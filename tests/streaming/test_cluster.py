"""A real Dask scheduler and worker processes, all on loopback."""

import os
import socket
import zipfile
from pathlib import Path

import dask
import distributed
import psutil
import pytest
from click.testing import CliRunner

import pvjax
from pvjax.cli import main
from pvjax.streaming.resume_folder import ResumeFolder
from tests.gpu.simulated import Blank
from tests.streaming.inputs import assert_same_file, at_once, curves, long, loopback_cluster, nrel

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def cluster():
    with loopback_cluster(2) as running:
        yield running


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as connected:
        connected.wait_for_workers(2)
        yield connected


@pytest.fixture
def inputs():
    with zipfile.ZipFile("all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for k, count in enumerate((400, 5, 7)):
            archive.writestr(f"{k}.csv", nrel(count, k))
    long(curves(200)).to_parquet("long.parquet")
    curves(400).to_parquet("lists.parquet")
    return ["all.zip", "long.parquet", "lists.parquet"]


def test_workers_make_the_same_table(cluster, client, inputs, tasks):
    whole = at_once(inputs, Path("whole.parquet"))
    line = ["fit", *inputs, "-o", "fits.parquet", "--scheduler", cluster.scheduler_address]
    assert CliRunner().invoke(main, line, catch_exceptions=False).exit_code == 0
    assert_same_file(Path("fits.parquet"), whole)
    assert not tasks
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_also_when_one_is_killed_midway(client, inputs, monkeypatch):
    whole = at_once(inputs, Path("whole.csv"))
    alive = list(client.run(os.getpid).values())

    def keep_and_kill(folder, *chunk, keep=ResumeFolder.keep):
        if len(alive) == 2 and len(list(folder.path.glob("*.zip"))) == 2:
            psutil.Process(alive.pop()).kill()
        return keep(folder, *chunk)

    monkeypatch.setattr(ResumeFolder, "keep", keep_and_kill)
    pvjax.fit_files(inputs, "fits.csv", scheduler=client)
    assert len(alive) == 1
    assert_same_file(Path("fits.csv"), whole)
    assert client.status == "running"


def test_a_pooled_job_goes_to_one_worker(client):
    curves(6, points=12).assign(group=[0, 1, 2] * 2).to_parquet("six.parquet")
    whole = at_once("six.parquet", Path("whole.parquet"), pool="group")
    pvjax.fit_files("six.parquet", "fits.parquet", scheduler=client, pool="group")
    assert_same_file(Path("fits.parquet"), whole)


def test_a_file_that_workers_cannot_use(client, monkeypatch):
    Path("notes.txt").write_text("No curves here.")
    with pytest.raises(pvjax.InputError, match=r"notes\.txt: Found no curves"):
        pvjax.fit_files("notes.txt", "fits.csv", scheduler=client)

    def submit_unseen(*call, submit=client.submit, **how):
        Path("notes.txt").unlink()
        return submit(*call, **how)

    monkeypatch.setattr(client, "submit", submit_unseen)
    with pytest.raises(pvjax.InputError, match=r"A worker cannot read .*notes\.txt"):
        pvjax.fit_files("notes.txt", "fits.csv", scheduler=client)


def test_a_local_cluster_listens_on_loopback_only_and_ends(monkeypatch):
    curves(3).to_parquet("few.parquet")
    whole = at_once("few.parquet", Path("whole.parquet"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    own, hosts, started = psutil.Process(), set(), set()
    before = set(own.children(recursive=True))

    def keep_and_look(*arguments, keep=ResumeFolder.keep):
        started.update(set(own.children(recursive=True)) - before)
        for process in (own, *started):
            hosts.update(c.laddr.ip for c in process.net_connections() if c.status == "LISTEN")
        return keep(*arguments)

    monkeypatch.setattr(ResumeFolder, "keep", keep_and_look)
    pvjax.fit_files("few.parquet", "fits.parquet", scheduler="local")
    assert_same_file(Path("fits.parquet"), whole)
    assert hosts == {"127.0.0.1"}
    assert started
    assert not [p for p in started if p.is_running() and "spawn_main" in " ".join(p.cmdline())]


# Run by a worker as it starts.
BUSY_CARD = """
import jax.extend.backend

def busy():
    raise RuntimeError("CUDA_ERROR_DEVICE_UNAVAILABLE")

jax.extend.backend.register_backend_factory("card", busy, priority=500, fail_quietly=False)
"""


def test_a_local_worker_whose_jax_cannot_start_gives_one_warning(monkeypatch):
    curves(3).to_parquet("few.parquet")
    Path("busy.py").write_text(BUSY_CARD)
    monkeypatch.setenv("JAX_PLATFORMS", "")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr("pvjax.streaming.cluster.card_ids", lambda: ["card"])
    monkeypatch.setattr("pvjax.streaming.cluster.workers_for", lambda _: [Blank()])
    preload = {"distributed.worker.preload": [str(Path("busy.py").resolve())]}
    with dask.config.set(preload), pytest.warns(UserWarning) as caught:
        pvjax.fit_files("few.parquet", "fits.parquet", scheduler="local")
    (warning,) = [str(each.message) for each in caught if "GPU" in str(each.message)]
    assert "DEVICE_UNAVAILABLE" in warning


def test_a_scheduler_that_is_not_there():
    curves(1).to_parquet("one.parquet")
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": 0.3}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(pvjax.InputError, match=f"Cannot reach a Dask scheduler at {address}"):
            pvjax.fit_files("one.parquet", "fits.csv", scheduler=address)
    assert [path.name for path in Path().iterdir()] == ["one.parquet"]
