"""Standard errors, the choice of circuit, and pooling, on simulated curves with known truth."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax import Curves, InputError
from pvjax.fitting.solve.covariance import estimate_covariance
from tests.fitting.devices import (
    FIVE,
    MODULE,
    VOC,
    VOLTAGE,
    exact,
    noise,
    repeats,
    scipy_fit,
    several_diodes,
    solved,
)


def coverage(fits, truth=MODULE):
    return {n: np.mean((fits[n] - truth[n]).abs() <= 1.96 * fits[f"{n}_stderr"]) for n in FIVE}


@pytest.mark.parametrize("correlation", [0.0, 0.3, 0.55, 0.8])
@pytest.mark.parametrize("points", [150, 380])
def test_intervals_cover_the_truth(points, correlation):
    fits = pvjax.fit(repeats(2000, correlation=correlation, voltage=np.linspace(0, VOC, points)))
    assert np.isfinite(fits[[f"{name}_stderr" for name in FIVE]]).mean(axis=None) > 0.99
    assert all(0.90 <= share <= 0.98 for share in coverage(fits).values()), coverage(fits)


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "residual"},
        {"weights": "spacing"},
        {"robust": "huber"},
        {"objective": "mae"},
    ],
)
def test_intervals_cover_the_truth_with_other_losses(options):
    fits = pvjax.fit(repeats(1000, voltage=VOC * np.linspace(0, 1, 160) ** 0.6), **options)
    assert all(0.90 <= share <= 0.98 for share in coverage(fits).values()), coverage(fits)


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_intervals_cover_the_truth_when_the_voltage_is_noisy_too(correlation):
    voltages = VOLTAGE + 0.02 * noise((1000, 160), 1, correlation)
    fits = pvjax.fit(
        Curves.from_arrays(voltages, exact() + 0.005 * noise((1000, 160), 2, correlation))
    )
    assert all(0.88 <= share <= 0.98 for share in coverage(fits).values()), coverage(fits)


def test_errors_of_a_relative_fit_are_not_too_small_when_the_noise_is_not_relative():
    assert min(coverage(pvjax.fit(repeats(500), objective="relative")).values()) >= 0.9


def test_weights_that_are_inverse_variances_give_honest_errors():
    sigma = np.resize([0.002, 0.05], 160)
    curves = Curves.from_arrays(VOLTAGE, exact() + sigma * noise((1000, 160)))
    for robust in (None, "huber"):
        fits = pvjax.fit(curves, weights=sigma**-2, robust=robust)
        assert all(0.90 <= share <= 0.98 for share in coverage(fits).values()), coverage(fits)


def test_the_sandwich_equals_the_dense_formula(x64):
    t = np.linspace(0, 1, 100)
    jacobian, gain = np.stack([t**0, t, np.exp(9 * t)], axis=1), 1 + 3 * t
    inverse = np.linalg.pinv(jacobian)
    r = (np.eye(100) - jacobian @ inverse) @ (gain * noise(100, correlation=0.6))
    found = estimate_covariance(
        r, list(jacobian.T), jacobian.T @ jacobian, jnp.ones(3, bool), 100, gain
    )
    correlation = float(found.autocorrelation) ** np.abs(np.subtract.outer(t, t) * 99)
    covariance = correlation * np.outer(gain, gain)
    hat = jacobian @ inverse
    absorbed = 3 * np.trace(hat @ covariance) / np.trace(hat * gain**2)
    expected = np.sum((r / gain) ** 2) / (100 - absorbed) * inverse @ covariance @ inverse.T
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-8)


def test_correlations_are_those_of_repeated_fits():
    fits = pvjax.fit(repeats(1000), correlations=True)
    for name in fits.filter(like="correlation_"):
        pair = [parameter for parameter in FIVE if parameter in name]
        assert fits[name].median() == pytest.approx(fits[pair].corr().iloc[0, 1], abs=0.07)


def test_an_unresolved_parameter_has_an_infinite_error():
    fits = pvjax.fit(repeats(400, resistance_shunt=1e7))
    flagged = fits["flags"].str.contains("shunt_unresolved")
    assert flagged.mean() > 0.95
    assert list(np.isinf(fits["resistance_shunt_stderr"])) == list(flagged)

    flat = pvjax.fit(repeats(100, voltage=VOLTAGE / 3))
    assert np.isinf(flat["nNsVth_stderr"]).mean() > 0.95
    assert np.isinf(flat["resistance_series_stderr"]).mean() > 0.95


def test_a_spare_diode_is_unresolved_even_without_noise():
    fit = pvjax.fit(Curves.from_arrays(VOLTAGE, exact()), model="ddm").iloc[0]
    assert np.isinf([fit["saturation_current_1_stderr"], fit["saturation_current_2_stderr"]]).any()


TRUE_CURVES = {
    "ideal": exact(resistance_series=0.0, resistance_shunt=np.inf),
    "series": exact(resistance_shunt=np.inf),
    "sdm": exact(),
    "ddm": several_diodes(VOLTAGE, 9.1, (1e-10, 3e-5), 0.33, 420.0, (1.55, 3.3)),
}


@pytest.mark.parametrize("correlation", [0.0, 0.6])
@pytest.mark.parametrize("model", TRUE_CURVES)
def test_auto_picks_the_true_circuit(model, correlation):
    currents = TRUE_CURVES[model] + 5e-4 * noise((200, 160), correlation=correlation)
    fits = pvjax.fit(Curves.from_arrays(VOLTAGE, currents), model="auto")
    assert np.mean(fits["model"] == model) >= 0.9


def test_auto_gives_each_row_the_columns_of_its_circuit():
    curves = Curves.from_arrays([VOLTAGE] * 5, [*TRUE_CURVES.values(), VOLTAGE * np.nan])
    fits = pvjax.fit(curves, model="auto")
    assert list(fits["model"].fillna("none")) == [*TRUE_CURVES, "none"]
    np.testing.assert_allclose(solved(VOLTAGE, fits[:3]), list(TRUE_CURVES.values())[:3], atol=1e-8)
    assert list(fits["nNsVth"].notna()) == [True, True, True, False, False]
    assert list(fits["nNsVth_2"].notna()) == [False, False, False, True, False]


def test_a_pool_is_one_problem_with_smaller_errors():
    curves = repeats(16, voltage=VOLTAGE[3::7])
    pool = pvjax.fit(curves, pool=True)
    expected = scipy_fit(lambda parameters: exact(curves.voltage, **parameters) - curves.current)
    assert list(pool[["n_curves", "n_points", "temperature"]].iloc[0]) == [16, 368, 25]
    assert pool["nNsVth"][0] == pytest.approx(expected.x[4], rel=1e-6)
    assert pool["nNsVth_stderr"][0] < pvjax.fit(curves)["nNsVth_stderr"].median() / 3


def test_pools_by_column_leave_out_bad_curves_and_say_so():
    voltage = VOLTAGE[1::2]
    one, other = exact(voltage), exact(voltage, photocurrent=4.0)
    curves = Curves.from_arrays(
        voltage, [one, other, one * np.nan, one, other], device_id=list("abaab")
    )
    fits = pvjax.fit(curves, pool="device_id")
    assert (list(fits["device_id"]), list(fits["n_curves"])) == (["a", "b"], [2, 2])
    np.testing.assert_allclose(fits["photocurrent"], [9.1, 4.0])
    assert "left out curve 2: no usable points" in fits["message"][0]
    assert list(fits["flags"]) == ["curves_left_out", ""]
    with pytest.raises(InputError, match="several devices"):
        pvjax.fit(curves, pool=True)
    assert (
        "conditions_differ"
        in pvjax.fit(Curves.from_arrays(voltage, [one, other]), pool=True)["flags"][0]
    )


@pytest.mark.parametrize(("case", "claimed"), [("case3a", 0.076), ("case3b", 0.042)])
def test_pooled_fits_of_ivcurves_are_as_accurate_as_the_manual_says(data, case, claimed):
    fit = pvjax.fit(data / "ivcurves" / f"{case}.parquet", pool=True)
    truth = pd.read_csv(data / "ivcurves" / f"{case}.truth.csv")
    ratios = fit[[*FIVE[:4], "ideality"]].to_numpy() / truth[[*FIVE[:4], "n"]].to_numpy()
    assert round(np.abs(ratios - 1).sum(), 3) <= claimed


def test_a_smooth_misfit_does_not_excuse_a_poor_circuit():
    curve = Curves.from_arrays(VOLTAGE[::2], exact(VOLTAGE[::2]) + 0.003 * np.sin(VOLTAGE[::2] / 2))
    assert pvjax.fit(curve, model="auto")["rmse"][0] <= 1.5 * pvjax.fit(curve)["rmse"][0]


def test_auto_takes_no_implausible_diode_over_a_plausible_one_and_physical_bounds_hold(data):
    curves = pvjax.read(data / "outdoor" / "sandia.parquet")[::20]
    single, free, chosen = (pvjax.fit(curves, model=name) for name in ("sdm", "ddm", "auto"))
    odd = [fits["flags"].str.contains("implausible") for fits in (single, free, chosen)]
    assert odd[1].mean() > 0.5 and not (odd[2] & ~odd[0]).any()
    assert free["message"][odd[1]].str.contains("bounds='physical'").all()
    assert (chosen["rmse"] <= 1.5 * single["rmse"]).all()
    physical = pvjax.fit(curves, model="ddm", bounds="physical")
    assert physical["ideality_1"].between(0.8, 1.2).all()
    assert physical["ideality_2"].between(1.8, 2.2).all()


def test_a_wrong_cell_count_does_not_make_auto_drop_a_resistance():
    voltage, current = repeats(1).points(0)
    counts = np.arange(60, 200)  # which take each circuit's ideality out of its range in turn
    curves = pvjax.Curves.from_arrays(
        voltage, [current] * 140, temperature=25, cells_in_series=counts
    )
    assert set(pvjax.fit(curves, model="auto")["model"]) == {"sdm"}
