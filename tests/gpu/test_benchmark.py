"""The command that a GPU's owner runs. Its times are not looked at."""

import runpy
import sys

import pytest

from pvjax.runtime.devices import using
from tests.gpu.simulated import Blank


def test_it_passes_the_cpu_and_fails_a_gpu_with_wrong_results(request, monkeypatch, capsys):
    folder = request.config.rootpath / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "argv", ["gpu.py", "--curves", "60"])
    with using(Blank()), pytest.raises(SystemExit, match="1"):
        runpy.run_path(str(folder / "gpu.py"), run_name="__main__")
    rows = capsys.readouterr().out.splitlines()
    assert ["too few" in row for row in rows if "| CPU |" in row] == [False] * 6
    assert ["too few" in row for row in rows if "| GPU |" in row] == [True] * 6
