"""Against the CPU. These run only where JAX has a GPU."""

import jax
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import pvjax
from pvjax.cli import main
from tests.fitting.devices import repeats

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("error:The GPU failed")]


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("options", [{}, {"model": "ddm"}, {"search": "de", "polish": "lbfgs"}])
def test_a_gpu_agrees_with_the_cpu(options, precision):
    curves = repeats(500)
    cpu = pvjax.fit(curves, devices="cpu", **options)
    gpu = pvjax.fit(curves, devices="gpu", precision=precision, **options)
    assert np.mean(np.isclose(gpu["rmse"], cpu["rmse"], rtol=1e-3)) >= 0.99
    np.testing.assert_allclose(gpu["p_mp"], cpu["p_mp"], rtol=1e-3)


def test_a_seeded_search_does_not_depend_on_the_other_curves():
    curves, options = repeats(500), {"search": "de", "polish": None, "evaluations": 600}
    many, one = (pvjax.fit(some, devices="gpu", **options) for some in (curves, curves[[7]]))
    assert one["loss"].item() == pytest.approx(many["loss"][7], rel=1e-9)


def test_datasheets_and_a_calibration_agree_with_the_cpu():
    year = pvjax.datasets.simulated_year(minutes=120, points=50)

    def results():
        module = pvjax.calibrate(year, "desoto")
        return pvjax.fit_datasheet(year, "atay")["p_mp"], module.predict([200, 800], 45)["p_mp"]

    with jax.default_device("gpu"):
        found = results()
    for ours, expected in zip(found, results(), strict=True):
        pd.testing.assert_series_equal(ours, expected, rtol=1e-4)


def test_the_doctor_finds_it_sound():
    with jax.default_device("gpu"):
        result = CliRunner().invoke(main, ["doctor"])
    assert result.exit_code == 0 and "gpu:0" in result.stdout
