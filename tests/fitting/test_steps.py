"""The flags `stepped` and `light_changed`, and `p_mp_points`: what the points alone tell."""

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v, singlediode

import pvjax
from pvjax import Curves
from tests.circuits.shade import STEADY, module_curve, shaded_modules

MODULE = (9.1, 2e-9, 0.33, 420.0, 1.75)
KEY = singlediode(*MODULE)
VOLTAGE = np.linspace(0, KEY["v_oc"], 185)


def fit(*points, **options):
    return pvjax.fit(Curves.from_arrays(*points), quick_compile=False, **options)


def has(fits, flag):
    return fits["flags"].str.contains(flag).to_numpy(bool)


def test_shade_is_stepped_and_its_power_is_found_and_no_unshaded_module_is_stepped():
    curves, truth = shaded_modules(250, seed=5, affected=(0, 1, 1, 2, 3))
    fits = pvjax.fit(curves)
    assert np.mean(has(fits, "stepped")[truth["affected"] > 0]) >= 0.95
    assert not has(fits, "stepped")[truth["affected"] == 0].any()
    assert not has(fits, "light_changed").any()
    assert np.abs(fits["p_mp_points"] / truth["p_mp"] - 1).quantile(0.95) < 0.005


@pytest.mark.parametrize("points", [56, 185])
def test_a_masked_cell_s_narrow_plateau_is_found_at_any_height(points):
    sweeps = []
    for light in (0.07, 0.15, 0.3, 0.5, 0.73):
        v, i = module_curve(96, np.r_[light, np.ones(95)], Rsh=100, **STEADY)
        voltage = np.linspace(0, np.interp(0, i[::-1], v[::-1]), points)
        sweeps.append((voltage, np.interp(voltage, v, i)))
    assert has(fit(*zip(*sweeps, strict=True)), "stepped").all()


def test_noise_in_either_channel_and_lone_spikes_are_no_steps():
    rng, shape = np.random.default_rng(0), (1000, len(VOLTAGE))
    current = (
        i_from_v(VOLTAGE, *MODULE) + rng.normal(size=shape) * np.geomspace(0.01, 0.3, 1000)[:, None]
    )
    current[np.arange(0, 1000, 2), rng.integers(2, 120, 500)] *= rng.uniform(0.7, 1.2, 500)
    fits = fit(VOLTAGE + rng.normal(0, 0.04, shape), current)
    assert np.mean(has(fits, "stepped|light_changed")) < 0.005


def test_a_current_that_rises_is_changing_light_and_not_shade():
    dip = 1 - 0.1 * np.exp(-(((VOLTAGE - 15) / 3) ** 2))
    light = [1 + 0.05 * VOLTAGE / 30, dip, np.where(VOLTAGE > 15, 1.03, 1), np.ones_like(dip)]
    fits = fit(VOLTAGE, [i_from_v(VOLTAGE, 9.1 * each, *MODULE[1:]) for each in light])
    assert has(fits, "light_changed").tolist() == [True, True, True, False]
    assert not has(fits, "stepped").any()


def test_sandia_s_curves_have_no_steps(data):
    assert np.mean(has(pvjax.fit(data / "outdoor" / "sandia.parquet"), "stepped")) < 0.01


@pytest.mark.parametrize("points", [25, 56, 185])
@pytest.mark.parametrize("noise", [0, 0.003, 0.01])
def test_the_power_of_the_points_is_not_biased_by_noise_or_by_their_spacing(points, noise):
    rng = np.random.default_rng(points)
    voltage = np.linspace(0, KEY["v_oc"], points) * rng.uniform(0.95, 1, (2000, 1))
    current = i_from_v(voltage, *MODULE) + 9.1 * noise * rng.standard_normal(voltage.shape)
    error = fit(voltage, current)["p_mp_points"] / KEY["p_mp"] - 1
    assert abs(error.mean()) < 1e-3 and error.std() < noise + 5e-4


@pytest.mark.parametrize("points", [6, 10, 15, 25])
def test_too_few_points_near_the_maximum_give_no_power_and_never_a_wrong_one(points):
    rng = np.random.default_rng(points)
    voltage = np.sort(rng.uniform(0, KEY["v_oc"], (400, points)))
    current = i_from_v(voltage, *MODULE) + rng.normal(0, 0.005, voltage.shape)
    error = (fit(voltage, current)["p_mp_points"] / KEY["p_mp"] - 1).dropna()
    assert len(error) > 10 and error.between(-0.025, 0.015).all()


def test_the_power_of_the_points_needs_no_circuit_or_order_but_needs_its_maximum():
    current = i_from_v(VOLTAGE, *MODULE)
    spiked, order = current + 3 * (np.arange(185) == 140), np.random.default_rng(0).permutation(185)
    voltages = [VOLTAGE, VOLTAGE[::-1], VOLTAGE[order], VOLTAGE, VOLTAGE[:120], VOLTAGE[165:]]
    currents = [current, current[::-1], current[order], spiked, current[:120], current[165:]]
    power = fit([*voltages, VOLTAGE], [*currents, current - 9.1], model="ideal")["p_mp_points"]
    assert power[:4].tolist() == pytest.approx([KEY["p_mp"]] * 4, rel=1e-3)
    assert power[4:6].isna().all() and power[6] == 0
