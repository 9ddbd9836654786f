"""Real worker processes on a machine with simulated cards: one each, or else the CPU."""

import ctypes
import os
import secrets
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

import dask
import distributed
import jax
import psutil
import pytest

import pvjax
from pvjax.runtime import placement
from pvjax.runtime.devices import using
from pvjax.streaming import cluster, partitions, worker
from pvjax.streaming.resume_folder import ResumeFolder
from tests.gpu.simulated import Blank
from tests.streaming.inputs import assert_same_file, at_once, curves, loopback_cluster

pytestmark = pytest.mark.xdist_group("cluster")

# Run by each worker as it starts. Its cards fail, so the CPU's table is the right one.
WITH_CARDS = """
import sys
sys.path.insert(0, {root!r})
from pvjax.runtime import placement
from tests.gpu.simulated import H100_MEMORY, Blank

placement.card_ids = lambda: {ids!r}
placement._start_on = lambda number: Blank(H100_MEMORY, failing="")
"""


@pytest.fixture
def ids(request, tmp_path, monkeypatch):
    """Two cards for the workers that start from now on, and a file of curves."""
    ids = [secrets.token_hex(16) for _ in range(2)]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(partitions, "PARTITION_BYTES", 2**14)
    curves(400).to_parquet("curves.parquet")
    Path("cards.py").write_text(WITH_CARDS.format(root=str(request.config.rootpath), ids=ids))
    with dask.config.set({"distributed.worker.preload": [str(tmp_path / "cards.py")]}):
        yield ids


def fit_on(scheduler, **options):
    """The warnings of a job whose table is right."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pvjax.fit_files("curves.parquet", "fits.parquet", scheduler=scheduler, **options)
    whole = at_once("curves.parquet", Path("whole.parquet"), devices="cpu")
    assert_same_file(Path("fits.parquet"), whole)
    return [str(each.message) for each in caught if "GPU" in str(each.message)]


def test_no_two_workers_share_a_card_and_a_restarted_one_takes_its_card_again(ids):
    def cards():
        return client.run(lambda: (os.getpid(), placement._PLACE.number)).values()

    with (
        loopback_cluster(3) as running,
        distributed.Client(running, set_as_default=False) as client,
    ):
        (warning,) = fit_on(client)
        assert "too much shared data" in warning
        before = {number: pid for pid, number in cards()}
        assert before.keys() == {0, 1, None}
        capacities = client.run(worker.capacity, None).values()
        assert sorted(each.points for each in capacities) == [0, 2**24, 2**24]
        with pytest.raises(pvjax.InputError, match=r"one new worker for each GPU|The GPU failed"):
            fit_on(client, devices="gpu")
        assert not fit_on(client, devices="cpu")

        gone = next(a for a, pid in client.run(os.getpid).items() if pid == before[0])
        psutil.Process(before[0]).kill()
        while gone in client.nthreads():
            time.sleep(0.1)
        client.wait_for_workers(3, timeout=60)
        assert len(fit_on(client)) == 1
        after = {number: pid for pid, number in cards()}
        assert after.keys() == {0, 1, None} and after[0] != before[0]


def test_a_local_cluster_has_a_worker_for_each_card_and_their_chunks(ids, monkeypatch):
    monkeypatch.setattr(cluster, "card_ids", lambda: ids)
    monkeypatch.setattr(cluster, "workers_for", lambda _: [Blank(), Blank()] * 4)
    sizes, begin = [], ResumeFolder.begin
    monkeypatch.setattr(ResumeFolder, "begin", lambda *args: sizes.append(args[2]) or begin(*args))
    assert len(fit_on("local")) == 1
    assert sizes[0].chunk == 4 * partitions.PARTITION_BYTES

    with placement._claim(ids[1]):  # as another cluster might
        assert "another process" in fit_on("local")[0]
    assert sizes[1].chunk == partitions.PARTITION_BYTES


def test_workers_that_an_earlier_job_kept_on_the_cpu_are_pointed_out(ids):
    with loopback_cluster(1) as running:
        assert not fit_on(running.scheduler_address, devices="cpu")
        assert "Restart them" in fit_on(running.scheduler_address)[0]


@pytest.mark.parametrize(("devices", "count"), [(None, 1), ("cpu", 5)])
def test_local_workers_are_counted_by_cards_or_within_the_quota(ids, devices, count, monkeypatch):
    def counting(n_workers, **_):
        raise KeyError(n_workers)

    monkeypatch.setattr(distributed, "LocalCluster", counting)
    monkeypatch.setattr(cluster, "card_ids", lambda: ids)
    monkeypatch.setattr(cluster, "cores", lambda: 5)
    with using(Blank()), pytest.raises(KeyError, match=str(count)):
        fit_on("local", devices=devices)


@pytest.fixture
def machine(monkeypatch):
    """Three cards. Notes what JAX is allowed to see as it starts."""
    ids, seen = [secrets.token_hex(16) for _ in range(3)], []
    gpus = [SimpleNamespace(platform="gpu", local_hardware_id=k) for k in range(3)]
    cpu = placement.cpu_device()

    def start():
        seen.append(
            {k: jax.config.values[f"jax_{k}"] for k in ("platforms", "cuda_visible_devices")}
        )

    monkeypatch.setattr("pvjax.backend.start_failure", start)
    monkeypatch.setattr(placement, "card_ids", lambda: ids)
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: [cpu] if backend else gpus)
    return seen


def test_jax_sees_only_the_claimed_card_and_no_setting_is_left_changed(machine):
    before = dict(jax.config.values)
    places = [placement._take_a_place(numbers) for numbers in ([2], None, None)]
    assert [place.device.local_hardware_id for place in places] == [2, 0, 1]
    assert [each["cuda_visible_devices"] for each in machine] == ["2", "0", "1"]
    assert placement._take_a_place(None).device.platform == machine[3]["platforms"] == "cpu"
    assert jax.config.values == before
    for place in places:
        place.claim.close()
    assert placement._take_a_place([]).device.platform == "cpu"


@pytest.mark.parametrize("devices", ["gpu", "gpu:1"])
def test_a_worker_without_the_named_card_refuses(devices, monkeypatch):
    place = (Blank(), 0) if ":" in devices else (placement.cpu_device(),)
    monkeypatch.setattr(placement, "_PLACE", placement.Place(*place))
    with pytest.raises(pvjax.InputError, match="one new worker for each GPU"):
        worker.capacity(devices)


def test_cards_are_listed_through_the_driver(monkeypatch):
    def putting(target, value):
        getattr(target, "_obj", target).value = value
        return 0

    driver = SimpleNamespace(
        cuInit=lambda flags: 0,
        cuDeviceGetCount=lambda count: putting(count, 2),
        cuDeviceGet=putting,
        cuDeviceGetUuid_v2=lambda uuid, card: putting(uuid, bytes([card.value + 1]) * 16),
    )
    monkeypatch.setattr(ctypes, "CDLL", lambda name: driver)
    assert placement.card_ids() == ["01" * 16, "02" * 16]
    driver.cuInit = lambda flags: 100  # CUDA_ERROR_NO_DEVICE
    assert placement.card_ids() == []
