"""Key points from curves, and the methods on them. The curves are simulated with pvlib."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pvlib import pvsystem

import pvjax
from pvjax import Curves, InputError, fit_datasheet
from pvjax.comparison.datasheet_methods import compare_methods, ranking
from pvjax.datasheet.prepare.from_curves import estimate_curves
from pvjax.datasheet.prepare.key_point_estimates import ESTIMATES
from tests.datasheet.sheets import CIRCUIT, features

TRUE = (8.214, 9.825e-8, 0.221, 415.4, 1.8036)
FEATURES = pd.Series(features(*TRUE))[list(ESTIMATES)]


def sweep(points=60, end=1.0, noise=0.0, curves=1):
    voltage = np.linspace(0, end * FEATURES["v_oc"], points)
    scatter = noise * TRUE[0] * np.random.default_rng(0).standard_normal((curves, points))
    return voltage, pvsystem.i_from_v(voltage, *TRUE) + scatter


def errors(voltage, current):
    return (
        estimate_curves(Curves.from_arrays(voltage, current)).estimates[FEATURES.index] / FEATURES
        - 1
    )


@pytest.mark.parametrize(("points", "end"), [(20, 1.0), (300, 1.0), (60, 1.08), (60, 0.96)])
def test_exact_curves_give_their_features(points, end):
    found = errors(*sweep(points, end)).iloc[0].abs()
    assert found.drop("resistance_sc").max() < 3e-4 and found["resistance_sc"] < 0.01


def test_noise_is_averaged_away_without_bias():
    found = errors(*sweep(200, noise=0.005, curves=400)).drop(columns="resistance_sc")
    assert (found.std() < [0.0015, 0.0006, 0.0025, 0.0025, 0.03]).all()
    assert (found.mean().abs() < [3e-4, 3e-4, 5e-4, 5e-4, 5e-3]).all()


def test_order_gaps_a_wild_point_and_clipping_change_little():
    voltage, (current,) = sweep(120, 1.1)
    order = np.random.default_rng(0).permutation(120)
    spiked, gapped = current.copy(), current.copy()
    spiked[100], gapped[::7] = 12, np.nan
    currents = [current[order], spiked, gapped, current.clip(0), current.clip(-2)]
    curves = Curves.from_arrays([voltage[order], *[voltage] * 4], currents)
    assert errors([voltage[order], *[voltage] * 4], currents).abs().max(axis=None) < 0.01
    assert list(estimate_curves(curves).clipped) == [False, False, False, True, True]


def test_a_limit_that_cuts_off_both_ends_is_left_out():
    voltage = np.r_[-300:0:20, 0:40:0.25]
    current = pvsystem.i_from_v(voltage, *TRUE)
    found = estimate_curves(Curves.from_arrays(voltage, current.clip(-8.5, 8.5)))
    assert found.clipped[0] and np.abs(found.curves.current).max() < 8.5


def test_a_curve_without_key_points_costs_one_row():
    voltage, (current,) = sweep()
    bad = {
        "too few points": ([], []),
        "delivers no power": (voltage, current - TRUE[0]),
        "does not pass the maximum": (voltage[:30], current[:30]),
        "60 voltages but 59 currents": (voltage, current[1:]),
    }
    curves = Curves.from_arrays(*zip(*bad.values(), (voltage, current), strict=True))
    found = fit_datasheet(curves, "phang")
    assert list(found["status"]) == ["invalid"] * 4 + ["ok"]
    assert all(words in message for words, message in zip(bad, found["message"], strict=False))
    assert found["rmse"][4] == fit_datasheet(curves[4], "phang")["rmse"][0]
    assert list(fit_datasheet(curves[:0], "phang")) == list(found)


def test_the_tracer_s_own_key_points_are_found_on_measured_curves(data):
    curves = pvjax.read(data / "outdoor" / "PVsyst_demo.csv")
    names = ["i_sc", "v_oc", "i_mp", "v_mp"]
    ratios = estimate_curves(curves).estimates[names] / curves.table[names]
    assert ((ratios - 1).abs().quantile(0.95) < 0.01).all()


def test_a_current_that_does_not_fall_at_short_circuit_means_no_shunt():
    voltage = sweep()[0]
    current = pvsystem.i_from_v(voltage, *TRUE[:3], np.inf, TRUE[4]) + 1e-4 * voltage
    row = fit_datasheet(Curves.from_arrays(voltage, current), "phang").iloc[0]
    assert row["resistance_shunt"] == np.inf and row["flags"] == "" and row["rmse"] < 0.003


def test_hussein_recovers_the_circuit_and_its_rmse_is_pvlib_s():
    # An error of 1e-4 in the estimate of Vmp moves the shunt and the saturation current by 3%.
    found = fit_datasheet(Curves.from_arrays(*sweep()), "hussein").loc[0, CIRCUIT]
    assert (np.abs(found.to_numpy() / TRUE - 1) < [1e-4, 0.05, 2e-3, 0.05, 2e-3]).all()
    voltage, current = sweep(noise=0.003)
    row = fit_datasheet(Curves.from_arrays(voltage, current), "hussein").iloc[0]
    misses = pvsystem.i_from_v(voltage, *row[CIRCUIT]) - current
    assert_allclose(row["rmse"], np.sqrt(np.mean(misses**2)), rtol=1e-9)
    assert_allclose(row["max_error"], np.abs(misses).max(), rtol=1e-9)


def test_desoto_on_a_curve_scales_a_coefficient_that_is_stated_for_one_sun():
    curves = Curves.from_arrays(*sweep(), temperature=25, irradiance=500)
    stated = (f"{0.05 * 2 * FEATURES['i_sc'] / 100}", "0.05%/K")
    found = [fit_datasheet(curves, alpha_sc=alpha, beta_voc=-0.13)[CIRCUIT] for alpha in stated]
    assert_allclose(*found, rtol=1e-5)
    in_ppm = fit_datasheet(curves, alpha_sc=500, beta_voc=-0.13, units={"alpha_sc": "ppm/K"})
    in_cells = Curves.from_arrays(*sweep(), temperature=25, irradiance=500, alpha_sc="0.05%/K")
    for share in (in_ppm, fit_datasheet(in_cells, beta_voc=-0.13)):
        assert_allclose(share[CIRCUIT], found[1], rtol=1e-9)
        assert share["flags"][0] == ""
    assert "percent_suspected" in fit_datasheet(curves, alpha_sc=0.05, beta_voc=-0.39)["flags"][0]
    with pytest.raises(InputError, match="needs temperature"):
        fit_datasheet(Curves.from_arrays(*sweep()), alpha_sc=0.004, beta_voc=-0.13)


def test_methods_are_ranked_beside_the_optimum_and_can_start_a_fit():
    curves = pvjax.datasets.classic("rtc_france", "pwp201")
    table = compare_methods(curves, pd.Series(["duffie", "cubas", "hussein"]), ideality=1.2)
    assert_allclose(table["rmse_optimum"], [7.730063e-4, 2.052961e-3] * 3, rtol=1e-5)
    assert (table["rmse_ratio"] > 1).all() and (table["ideality"][:4].round(9) == 1.2).all()
    assert list(ranking(table)["method"]) == ["hussein", "cubas", "duffie"]
    fits = pvjax.fit(curves, start=fit_datasheet(curves, "phang"))
    assert_allclose(fits["rmse"], table["rmse_optimum"][:2], rtol=1e-5)
