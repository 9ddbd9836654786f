"""Fits reach known optima."""

import numpy as np
import pandas as pd
import pvlib
import pytest

import pvjax
from pvjax import Curves
from pvjax.constants import VOLTS_PER_KELVIN
from pvjax.fitting.prepare.batches import widths_for
from tests.fitting.devices import (
    FIVE,
    MODULE,
    VOLTAGE,
    exact,
    noise,
    random_devices,
    repeats,
    several_diodes,
    solved,
)

CLASSIC = {
    "residual": [9.860219e-4, 2.425075e-3, 1.729814e-3, 1.660060e-2],
    "current": [7.730063e-4, 2.052961e-3, 1.721922e-3, 1.425106e-2],
}
LI_BOUNDS = {"ideality_1": (0.8, 1.2), "ideality_2": (1.8, 2.2)}


@pytest.mark.parametrize("objective", CLASSIC)
def test_classic_curves_with_one_diode(objective):
    fits = pvjax.fit(pvjax.datasets.classic(), objective=objective)
    np.testing.assert_allclose(fits["loss"], CLASSIC[objective], rtol=1e-6)
    assert list(fits["status"]) == ["ok"] * 4


@pytest.mark.parametrize(
    ("model", "objective", "optimum"),
    [
        ("ddm", "residual", 9.824849e-4),
        ("ddm", "current", 7.419371e-4),
        ("tdm", "residual", 9.824849e-4),
        ("tdm", "current", 7.330046e-4),
    ],
)
def test_rtc_france_with_several_diodes_in_the_usual_box(model, objective, optimum):
    bounds = {"photocurrent": (0, 1), "resistance_series": (0, 0.5), "resistance_shunt": (0, 100)}
    numbers = range(1, 3 if model == "ddm" else 4)
    for k in numbers:
        bounds |= {f"saturation_current_{k}": (0, 1e-6), f"ideality_{k}": (1, 2)}
    curve = pvjax.datasets.classic("rtc_france")
    fit = pvjax.fit(curve, model=model, objective=objective, bounds=bounds).iloc[0]
    assert fit["loss"] == pytest.approx(optimum, rel=1e-6)
    assert fit["status"] == "ok"
    assert all(low <= fit[name] <= high for name, (low, high) in bounds.items())
    assert np.all(np.diff([fit[f"ideality_{k}"] for k in numbers]) >= 0)


@pytest.mark.parametrize("case", ["case1", "case2"])
def test_exact_ivcurves_cases_give_back_their_parameters(data, case):
    fits = pvjax.fit(data / "ivcurves" / f"{case}.parquet")
    truth = pd.read_csv(data / "ivcurves" / f"{case}.truth.csv")
    np.testing.assert_allclose(fits[[*FIVE[:4], "ideality"]], truth[[*FIVE[:4], "n"]], rtol=1e-6)
    assert set(fits["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("name", "options", "best", "every"),
    [
        ("sandia", {}, "rmse_sdm", 1),
        ("sdle", {}, "rmse_sdm", 1),
        ("sandia", {"model": "ddm", "bounds": LI_BOUNDS}, "rmse_ddm", 1),
        ("sdle", {"model": "ddm", "bounds": LI_BOUNDS}, "rmse_ddm", 1),
        ("sandia", {"search": "de", "polish": "lbfgs"}, "rmse_sdm", 4),
        ("sdle", {"precision": "mixed"}, "rmse_sdm", 1),
    ],
)
def test_outdoor_curves_reach_the_best_known_rmse(data, name, options, best, every):
    curves = pvjax.read(data / "outdoor" / f"{name}.parquet")
    rows = np.arange(len(curves))[::every]
    if "search" in options:  # the few curves of unusual length would triple the time of compiling
        widths = widths_for(np.diff(curves.offsets)[rows])
        rows = rows[widths == np.median(widths)]
    fits = pvjax.fit(curves[rows], **options)
    known = pd.read_csv(data / "outdoor" / f"{name}.best-known.csv").iloc[rows].reset_index()
    assert np.mean((fits["rmse"] <= 1.001 * known[best])[known["graded"]]) >= 0.999
    assert np.mean(fits["status"][known["graded"]] == "ok") >= 0.99
    assert not fits["flags"].str.contains("clipped|dark").any()


@pytest.mark.parametrize(
    ("start", "end"), [(0, 1), (0.1, 1), (0.6, 1), (0, 0.85), (-0.5, 1.5), (-1, 3)]
)
def test_any_device_and_any_stretch_of_its_curve_fit_as_well_as_the_truth(start, end):
    v_oc, truth = random_devices(300)
    voltage = v_oc[:, None] * np.linspace(start, end, 60)
    errors = 1e-3 * truth[["photocurrent"]].to_numpy() * noise(voltage.shape)
    current = solved(voltage, truth) + errors
    fits = pvjax.fit(Curves.from_arrays(voltage, current))
    assert np.all(fits["rmse"] <= np.sqrt(np.mean(errors**2, axis=1)))
    assert np.all(fits[FIVE] >= 0)
    assert not fits["flags"].str.contains("clipped|dark|stepped").any()


def test_exact_curves_of_any_device_give_back_their_parameters():
    v_oc, truth = random_devices(300, seed=1)
    voltage = v_oc[:, None] * np.linspace(0, 1, 60)
    fits = pvjax.fit(Curves.from_arrays(voltage, solved(voltage, truth)))
    np.testing.assert_allclose(fits[FIVE], truth, rtol=1e-6)
    assert set(fits["status"]) == {"ok"}


def test_the_order_of_the_points_does_not_matter():
    voltage, current = repeats(1).points(0)
    orders = [np.arange(160), np.arange(160)[::-1], np.random.default_rng(0).permutation(160)]
    fits = pvjax.fit(Curves.from_arrays(voltage[orders], current[orders]))
    np.testing.assert_allclose(fits[FIVE], fits[FIVE].iloc[[0, 0, 0]], rtol=1e-4)
    assert fits["nNsVth_stderr"][2] == pytest.approx(fits["nNsVth_stderr"][0])


def test_the_table_feeds_pvlib():
    curves = repeats(5)
    fits = pvjax.fit(curves)
    theirs = pvlib.pvsystem.singlediode(*(fits[name] for name in FIVE), method="newton")
    names = ["i_sc", "v_oc", "i_mp", "v_mp", "p_mp"]
    np.testing.assert_allclose(fits[names], theirs[names], rtol=1e-8)
    errors = np.abs(solved(VOLTAGE, fits) - curves.current.reshape(5, -1))
    np.testing.assert_allclose(fits["rmse"], np.sqrt(np.mean(errors**2, axis=1)), rtol=1e-9)
    np.testing.assert_allclose(fits["mae"], errors.mean(axis=1), rtol=1e-9)
    np.testing.assert_allclose(fits["max_error"], errors.max(axis=1), rtol=1e-9)
    np.testing.assert_allclose(fits["loss"], fits["rmse"], rtol=1e-9)
    np.testing.assert_allclose(fits["ideality"] * 60 * VOLTS_PER_KELVIN * 298.15, fits["nNsVth"])


@pytest.mark.parametrize(
    ("model", "absent"),
    [
        ("ideal", {"resistance_series": 0.0, "resistance_shunt": np.inf}),
        ("series", {"resistance_shunt": np.inf}),
    ],
)
def test_simpler_circuits(model, absent):
    fit = pvjax.fit(Curves.from_arrays(VOLTAGE, exact(**absent)), model=model).iloc[0]
    assert dict(fit[FIVE]) == pytest.approx(MODULE | absent, rel=1e-7, abs=0)


def test_two_diodes_are_recovered_and_numbered_by_ideality():
    current = several_diodes(VOLTAGE, 9.1, (2e-5, 1e-10), 0.33, 420.0, (3.2, 1.55))
    fit = pvjax.fit(Curves.from_arrays(VOLTAGE, current), model="ddm").iloc[0]
    found = fit[["saturation_current_1", "saturation_current_2", "nNsVth_1", "nNsVth_2"]]
    assert list(found) == pytest.approx([1e-10, 2e-5, 1.55, 3.2], rel=1e-5, abs=0)


def test_a_limit_gives_a_diode_its_number():
    current = several_diodes(VOLTAGE, 9.1, (2e-5, 1e-10), 0.33, 420.0, (3.2, 1.55))
    fit = pvjax.fit(Curves.from_arrays(VOLTAGE, current), model="ddm", fixed={"nNsVth_1": 3.2})
    assert (fit["nNsVth_1"][0], fit["nNsVth_2"][0]) == (3.2, pytest.approx(1.55))


def test_a_larger_circuit_never_fits_worse():
    v_oc, truth = random_devices(100, seed=2)
    voltage = v_oc[:, None] * np.linspace(0, 1, 160)
    wobble = 1 + 3e-3 * noise(voltage.shape, correlation=0.9)
    curves = Curves.from_arrays(voltage, solved(voltage, truth) * wobble)
    models = ["ideal", "series", "sdm", "ddm", "tdm"]
    losses = np.array([pvjax.fit(curves, model=model)["loss"] for model in models])
    assert np.all(losses[1:] <= losses[:-1] * (1 + 1e-7))


def test_only_a_fit_that_stays_far_from_good_is_given_up(data):
    curves = pvjax.read(data / "outdoor" / "sdle.parquet")
    usual, patient = (pvjax.fit(curves, iterations=steps) for steps in (300, 5000))
    given_up = usual["iterations"] < patient["iterations"]
    assert 0 < given_up.sum() < 20 and usual["iterations"].max() < 100
    assert (patient["status"][given_up] == "poor_fit").all()
    assert (usual["rmse"] <= 1.1 * patient["rmse"]).all()
    assert usual["rmse"][~given_up].equals(patient["rmse"][~given_up])


def test_no_curve_that_one_diode_describes_is_given_up():
    """Sweeps that stop short of Voc or go far beyond it, of good devices and very bad ones."""
    rng, count = np.random.default_rng(0), 4000
    nNsVth, series, shunt = 10 ** rng.uniform([-0.3, -2, 0.3], [1.2, 1.3, 3.5], (count, 3)).T
    ends = rng.choice([-40, -10, 0, 15], count), 38 * rng.choice([0.6, 1, 1.3, 2, 4], count)
    voltage = np.linspace(*ends, 100)
    current = pvlib.pvsystem.i_from_v(voltage, 9, 9 * np.exp(-38 / nNsVth), series, shunt, nNsVth)
    curves = Curves.from_arrays(voltage.T, (current + rng.normal(0, 0.003, current.shape)).T)
    usual, patient = (pvjax.fit(curves, iterations=steps) for steps in (300, 1500))
    slow = (patient["iterations"] > 60) & (patient["iterations"] < 300)
    assert (patient["status"][slow] == "ok").sum() > 100
    assert usual["rmse"][slow].equals(patient["rmse"][slow])
