"""A job never dies of a GPU that it did not ask for."""

import os
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pvjax
from pvjax.cli import main
from pvjax.doctor import checks
from pvjax.fitting import pipeline
from pvjax.fitting.api import with_defaults
from pvjax.fitting.options import make_plan
from pvjax.fitting.prepare import batches
from pvjax.runtime import fallback
from pvjax.runtime.devices import using
from pvjax.streaming import partitions
from tests.fitting.devices import VOC, repeats
from tests.gpu.simulated import NO_BUILD, Blank

NO_MEMORY = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8 bytes."


@pytest.fixture
def curves():
    return repeats(100, voltage=np.linspace(0, VOC, 30))


def on_a_failing(gpu, work):
    """The result of `work`, and the one warning that it gives of the GPU."""
    with using(gpu), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = work()
    (message,) = [str(each.message) for each in caught if "GPU" in str(each.message)]
    assert "goes on with the CPU" in message and "\n" not in message
    return result, message


@pytest.mark.parametrize(
    ("failing", "error", "cause"),
    [
        ("", NO_BUILD, "too much shared data"),
        ("assess", "RESOURCE_EXHAUSTED: ptxas: Register allocation failed", "Register allocation"),
        ("first_rows", ValueError("INTERNAL: CUDA_ERROR_ILLEGAL_ADDRESS:\nbad"), "ILLEGAL_ADDRESS"),
        ("polish", NotImplementedError("no rule for platform cuda"), "no rule"),
    ],
)
@pytest.mark.parametrize("devices", [None, 1])
def test_a_fit_warns_once_and_gives_the_cpu_s_table(curves, failing, error, cause, devices):
    gpu = Blank(failing=failing, error=error)
    for _ in range(2):  # a new job tries the GPU again
        found, message = on_a_failing(gpu, partial(pvjax.fit, curves, devices=devices))
        assert cause in message
    assert gpu.failures == 2
    pd.testing.assert_frame_equal(found, pvjax.fit(curves, devices="cpu"), check_exact=True)


def test_a_gpu_without_memory_for_the_least_batch_is_given_up(curves):
    gpu = Blank(failing="", error=NO_MEMORY)
    found, message = on_a_failing(gpu, partial(pvjax.fit, curves))
    assert "out of memory" in message and (found["status"] == "ok").all()
    assert gpu.failures > 1 and gpu not in batches._REDUCED_BUDGETS


def test_progress_counts_each_curve_once(curves):
    ticks, chosen = [], make_plan(**with_defaults({}))
    some = pvjax.Curves.from_arrays(np.linspace(0, VOC, 30), np.zeros((5, 30)))
    both = pvjax.curves.concatenate([some, curves])
    on_a_failing(
        Blank(failing="guess"),
        lambda: pipeline.fit_blocks(partial(pipeline.blocks_of, both), chosen, ticks.append),
    )
    assert min(ticks) < 0 and sum(ticks) == len(both)


def test_every_kind_of_job_tries_the_gpu_once(curves, tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_BYTES", 2**14)
    monkeypatch.chdir(tmp_path)
    curves.to_frame().to_csv("curves.csv", index=False)
    year = pvjax.datasets.simulated_year(minutes=240, points=50)
    module = pvjax.calibrate(year, "desoto")

    def streamed():
        pvjax.fit_files("curves.csv", "fits.parquet")
        return pvjax.read_fits("fits.parquet")

    jobs = [
        streamed,
        lambda: pvjax.compare(curves[:2], ["de", "de"], runs=2),
        lambda: pvjax.fit_datasheet(curves, "atay"),
        lambda: pvjax.compare_methods(curves, ["atay", "sera"]),
        lambda: pvjax.calibrate(year, "desoto").parameters,
        lambda: pvjax.trend(year, module=module).rates,
        lambda: pvjax.correct(year[:5], module).to_frame(),
        lambda: module.predict([200, 800], 25),
        lambda: module.curves(800, 25).to_frame(),
    ]
    for work in jobs:
        gpu = Blank(failing="")
        found, _ = on_a_failing(gpu, work)
        assert gpu.failures <= 4  # one for each thread
        pd.testing.assert_frame_equal(found, work(), rtol=1e-6)


def test_the_command_warns_once_and_succeeds(curves, tmp_path):
    curves.to_frame().to_csv(tmp_path / "curves.csv", index=False)
    with using(Blank(failing="")):
        result = CliRunner().invoke(main, ["fit", str(tmp_path / "curves.csv")])
    assert result.exit_code == 0 and "100 ok" in result.stderr
    assert result.stderr.count("Warning: The GPU failed") == 1


@pytest.mark.parametrize("work", [pvjax.fit, partial(pvjax.compare, searches=["de"], runs=2)])
def test_a_gpu_that_was_named_gives_one_error(curves, work):
    with pytest.raises(pvjax.InputError, match=r"GPU failed.*--devices cpu.*too much shared data"):
        work(curves, devices=[Blank(failing="")])


def test_with_no_cpu_to_take_over_the_error_says_so(curves, monkeypatch):
    monkeypatch.setattr(fallback, "cpu_device", lambda: None)
    with using(Blank(failing="")), pytest.raises(pvjax.InputError, match="JAX_PLATFORMS"):
        pvjax.fit(curves)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("error", [TypeError, ValueError, NotImplementedError, RuntimeError])
def test_an_error_that_is_not_the_device_s_is_passed_on(curves, error):
    with using(Blank(failing="", error=error("theirs"))), pytest.raises(error, match="theirs"):
        pvjax.fit(curves)


CANNOT_START = """
import warnings, jax.extend.backend, pytest, pvjax
from click.testing import CliRunner
from pvjax.cli import main

def busy():
    raise RuntimeError("CUDA_ERROR_DEVICE_UNAVAILABLE")

jax.extend.backend.register_backend_factory("card", busy, priority=500, fail_quietly=False)
cell = pvjax.datasets.classic("rtc_france")
with pytest.warns(UserWarning, match="goes on with the CPU.*DEVICE_UNAVAILABLE"):
    assert pvjax.fit(cell)["status"].item() == "ok"
with pytest.raises(pvjax.InputError, match="sees no GPU.*DEVICE_UNAVAILABLE"):
    pvjax.fit(cell, devices="gpu")
result = CliRunner().invoke(main, ["doctor"])
assert result.exit_code == 1 and "DEVICE_UNAVAILABLE" in result.stdout
warnings.simplefilter("error")
assert pvjax.fit(cell, devices="cpu")["status"].item() == "ok"
"""


@pytest.mark.parametrize("platforms", ["", "card,cpu"])
def test_a_back_end_that_cannot_start(platforms):
    environment = os.environ | {"JAX_PLATFORMS": platforms, "CUDA_VISIBLE_DEVICES": ""}
    subprocess.run([sys.executable, "-c", CANNOT_START], check=True, env=environment)


@pytest.mark.parametrize(("capability", "mixed"), [("9.0", False), ("8.0", False), ("8.6", True)])
def test_the_doctor_advises_mixed_precision_only_where_float64_is_slow(capability, mixed):
    gpu = Blank()
    gpu.compute_capability = capability
    with using(gpu):
        assert ("mixed" in checks.advice()) == mixed


@pytest.mark.parametrize(("system", "advice"), [("Windows", "WSL"), ("Linux", "cuda13")])
def test_the_doctor_advises_cuda_only_where_jax_has_it(system, advice, monkeypatch):
    monkeypatch.setattr(checks.platform, "system", lambda: system)
    with using(fallback.cpu_device()):
        assert advice in checks.advice()
        assert ("pip install" in checks.advice()) == (system == "Linux")


def test_the_doctor_says_what_a_build_needs(monkeypatch):
    def no_plugin(**_):
        raise NotImplementedError("topology not implemented for cuda")

    monkeypatch.setattr("jax.experimental.topologies.get_topology_desc", no_plugin)
    for arguments, message in {
        "--compile-for a100": 'pip install ".[cuda-compiler]"',
        "--compile-for h200": "Choose from h100, a100, a6000, t4",
        "--compile-for t4 --cells 60": "need INPUT",
        "--model ddm": "Add --compile-for",
    }.items():
        result = CliRunner().invoke(main, ["doctor", *arguments.split()])
        assert result.exit_code == 2 and message in result.stderr
