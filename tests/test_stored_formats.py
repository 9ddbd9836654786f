"""Files that a release wrote open whole in every later one. Never write these samples again."""

from pathlib import Path

import numpy as np
import pytest

import pvjax

SAMPLES = Path(__file__).parent / "samples"


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_fits_of_format_1(suffix):
    fits = pvjax.read_fits(SAMPLES / f"fits-1.{suffix}")
    assert fits.shape == (3, 37)
    assert list(fits["status"]) == ["ok", "ok", "invalid"]
    assert fits["rmse"][0] == pytest.approx(7.730063e-4)
    assert fits["resistance_shunt_stderr"][1] == np.inf
    assert fits["timestamp"][0].isoformat() == "2024-06-21T12:00:00+02:00"
    assert fits["p_mp_measured"][0] == 0.31
    if suffix == "parquet":
        record = fits.attrs["pvjax"]
        assert (record["format_version"], record["kind"]) == (1, "fits")
        assert (record["settings"]["model"], record["units"]["nNsVth"]) == ("sdm", "V")


def test_a_comparison_of_format_1():
    runs, history = (pvjax.read_fits(SAMPLES / f"{name}-1.parquet") for name in ("runs", "history"))
    losses = pvjax.summarize(runs, history).losses
    assert list(losses["stage"]) == ["search", "polish"]
    assert losses["worst"][1] == pytest.approx(7.730063e-4)
    assert history["evaluations"].max() == runs.attrs["pvjax"]["settings"]["evaluations"] == 3000
