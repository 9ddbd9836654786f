import os
from pathlib import Path

import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache

DATA = Path(os.environ.get("PVJAX_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


class Folder:
    """`folder / name` is a file's path, or skips the test if that file is not there."""

    def __init__(self, path):
        self.path = path

    def __truediv__(self, name):
        if not (path := self.path / name).exists():
            pytest.skip(f"{path} is missing: see datasets/README.md, and set PVJAX_TEST_DATA")
        return Folder(path) if path.is_dir() else path


@pytest.fixture(scope="session")
def data():
    """The folder of measured curves, which are not ours to ship."""
    return Folder(DATA)


@pytest.fixture
def x64():
    """Float64 for one test. The global flag stays off, as it is for most users."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def without_jaxs_cache(monkeypatch):
    """For a test of pvjax's own store of programs, which adds none while JAX's cache is on."""
    before = jax.config.jax_compilation_cache_dir
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


@pytest.fixture(scope="session", autouse=True)
def on_the_cpu():
    """Also where there is a GPU, and in child processes. A test that wants the GPU names it."""
    if jax.default_backend() != "cpu":
        jax.config.update("jax_default_device", "cpu")
        os.environ["JAX_PLATFORMS"] = "cpu"


def pytest_configure(config):
    """Keep the user's cache out of it, but share compiled programs among workers and runs."""
    os.environ["PVJAX_CACHE_DIR"] = str(config.rootpath / ".pytest_cache" / "pvjax")
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # pytest's workers share a GPU
    if config.getoption("--cuda"):
        jax.config.update("jax_platforms", "cpu")  # the plugin then needs no driver


def pytest_collection_modifyitems(config, items):
    """Tests that need a GPU run wherever there is one. Those that build for one run on request."""

    def is_wanted(item):
        marks, cuda = {mark.name for mark in item.iter_markers()}, config.getoption("--cuda")
        if cuda or "cuda" in marks:
            return cuda and "cuda" in marks and (cuda == "all" or "everything" not in marks)
        return "gpu" not in marks or jax.default_backend() == "gpu"

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="count a skipped test as failed")
    parser.addoption("--cuda", choices=["some", "all"], help="only build programs for NVIDIA cards")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--fail-on-skip"):
        report.outcome, report.longrepr = "failed", f"Skipped: {report.longrepr[-1]}"
    return report
