"""A small job has programs that are quick to compile, and they change a row by rounding only."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pvjax
from pvjax.cli import main
from pvjax.runtime import compiled
from pvjax.streaming import partitions
from tests.circuits.devices import simulated
from tests.fitting.devices import VOC, repeats

SHORT = np.linspace(0, VOC, 50)


@pytest.fixture
def kinds(monkeypatch):
    """Whether each program that is called is a quick one."""
    seen, program = set(), compiled._program

    def noting(signature, device, quick):
        seen.add(quick)
        return program(signature, device, quick)

    monkeypatch.setattr(compiled, "_program", noting)
    return seen


@pytest.mark.parametrize(
    "options", [{}, {"model": "ddm"}, {"model": "thin_film"}, {"objective": "mae"}], ids=str
)
def test_a_row_differs_from_that_of_a_large_job_by_rounding(options, kinds):
    truth = {"ddm": "mddm", "thin_film": "thin_film"}.get(options.get("model"))
    curves = simulated(truth, 6)[0] if truth else repeats(6, voltage=SHORT)
    small = pvjax.fit(curves, **options)
    assert kinds == {True}
    kinds.clear()
    large = pvjax.fit(curves[np.arange(120) % 6], **options)[:6]
    assert kinds == {False}

    pd.testing.assert_frame_equal(small[["status", "flags"]], large[["status", "flags"]])
    outputs = ["loss", "loss_search", "rmse", "i_sc", "v_oc", "p_mp"]
    np.testing.assert_allclose(small[outputs], large[outputs], rtol=1e-6)
    for name in (name for name in small if f"{name}_stderr" in small):
        apart = (small[name] - large[name]).abs() / large[f"{name}_stderr"]
        assert not (apart > 1e-3).any(), name

    # Neither changes now that the other's programs are at hand.
    pd.testing.assert_frame_equal(pvjax.fit(curves, **options), small, check_exact=True)
    unhurried = pvjax.fit(curves, quick_compile=False, **options)
    names = small.columns.drop("curve_id")
    pd.testing.assert_frame_equal(unhurried[names], large[names], check_exact=True)


def test_a_search_never_has_them_and_so_does_not_depend_on_the_other_curves(kinds):
    curves = repeats(120, voltage=SHORT)
    alone, together = (pvjax.fit(some, search="de") for some in (curves[:1], curves))
    pd.testing.assert_frame_equal(alone, together[:1], check_exact=True)
    assert kinds == {False}


@pytest.mark.parametrize("count", [100, 101])
@pytest.mark.parametrize("partition_bytes", [2**25, 2**15])
def test_a_job_is_as_small_in_files_as_at_once(count, partition_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_BYTES", partition_bytes)
    curves, output = tmp_path / "curves.csv", tmp_path / "fits.parquet"
    points = repeats(count, voltage=SHORT).to_frame()[["curve_id", "voltage", "current"]]
    points.explode(["voltage", "current"]).to_csv(curves, index=False)
    pvjax.fit_files(curves, output)
    pd.testing.assert_frame_equal(pvjax.read_fits(output), pvjax.fit(curves), check_exact=True)


@pytest.mark.parametrize(("flags", "quick"), [([], True), (["--no-quick-compile"], False)])
def test_the_command_has_the_option(flags, quick, kinds, tmp_path):
    repeats(1).to_frame().to_parquet(tmp_path / "curve.parquet")
    result = CliRunner().invoke(main, ["fit", str(tmp_path / "curve.parquet"), *flags])
    assert result.exit_code == 0 and kinds == {quick}
