"""Bounds, starts, objectives, weights and robust losses, against SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog, minimize_scalar

import pvjax
from pvjax import Circuit, Curves, InputError
from pvjax.circuits.registry import MODELS
from pvjax.fitting.options import _objective
from tests.fitting.devices import (
    FIVE,
    MODULE,
    VOC,
    VOLTAGE,
    exact,
    module_from,
    noise,
    repeats,
    scipy_fit,
    solved,
)

CURVE = repeats(1)
CURRENT = CURVE.current


def errors(parameters):
    return exact(**parameters) - CURRENT


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("bounds", "place", "low", "high"),
    [
        ({"resistance_series": (0.35, 1)}, 2, 0.35, 1),
        ({"resistance_shunt": (None, 300)}, 3, 1 / 300, np.inf),
        ({"nNsVth": (1.8, None)}, 4, 1.8, np.inf),
        ({"saturation_current": (0, 1e-9)}, 1, -np.inf, np.log(1e-9)),
    ],
)
def test_an_active_bound_gives_scipys_optimum(bounds, place, low, high):
    (name, ends), wall = next(iter(bounds.items())), low if np.isfinite(low) else high

    def pinned(parameters):
        return errors(parameters | {name: module_from(np.full(5, wall))[name]})

    fit = pvjax.fit(CURVE, bounds=bounds).iloc[0]
    assert fit["rmse"] == pytest.approx(rms(scipy_fit(pinned).fun), rel=1e-7)
    assert fit[name] == pytest.approx(ends[0] or ends[1], rel=1e-12, abs=0)
    assert "_on_bound" in fit["flags"]
    assert fit["status"] == "ok"


def test_fixed_values_are_exact_and_have_no_error():
    fit = pvjax.fit(CURVE, fixed={"ideality": 1.2, "resistance_shunt": np.inf}).iloc[0]
    held = {"nNsVth": fit["nNsVth"], "resistance_shunt": np.inf}
    assert (fit["ideality"], fit["resistance_shunt"]) == (1.2, np.inf)
    assert fit["rmse"] == pytest.approx(rms(scipy_fit(lambda p: errors(p | held)).fun), rel=1e-7)
    assert np.isnan(fit["ideality_stderr"])
    assert np.isfinite(fit["resistance_series_stderr"])


def test_with_everything_fixed_the_circuit_is_only_graded():
    assert pvjax.fit(CURVE, fixed=MODULE)["rmse"][0] == pytest.approx(rms(errors(MODULE)))


def test_an_ideality_limit_needs_the_conditions():
    with pytest.raises(InputError, match="--temperature and --cells"):
        pvjax.fit(Curves.from_arrays(VOLTAGE, CURRENT), bounds={"ideality": (1, 2)})
    some = Curves.from_arrays(VOLTAGE, [CURRENT] * 2, temperature=[25, None], cells_in_series=60)
    fits = pvjax.fit(some, bounds={"ideality": (1, 2)})
    assert list(fits["status"]) == ["ok", "invalid"]
    assert "temperature" in fits["message"][1]


@pytest.mark.parametrize("start", [MODULE, Circuit(**MODULE)])
def test_the_polish_begins_at_the_start(start):
    fit = pvjax.fit(CURVE, start=start).iloc[0]
    assert fit["loss_search"] == pytest.approx(rms(errors(MODULE)))
    assert fit["loss"] == pytest.approx(rms(scipy_fit(errors).fun))


def test_a_table_of_starts_is_matched_by_id_and_may_have_gaps():
    curves = repeats(4)
    first = pvjax.fit(curves)
    again = pvjax.fit(curves, start=first.iloc[[3, 0, 1]])
    np.testing.assert_allclose(again["loss_search"][[0, 1, 3]], first["loss"][[0, 1, 3]], rtol=1e-9)
    assert again["loss_search"][2] == first["loss_search"][2]


def test_too_few_iterations_are_reported_from_the_residuals():
    start = MODULE | {"resistance_series": 0.36}
    fit = pvjax.fit(CURVE, start=start, iterations=1).iloc[0]
    assert (fit["status"], fit["iterations"]) == ("not_converged", 1)
    assert pvjax.fit(CURVE, start=pvjax.fit(CURVE), iterations=0)["status"][0] == "ok"


@pytest.mark.parametrize("objective", ["mae", "max_error"])
def test_linear_programming_finds_little_to_improve(objective):
    fit = pvjax.fit(CURVE, objective=objective).iloc[0]
    near = scipy_fit(errors)
    r, jacobian = near.fun, near.jac / np.abs(near.jac).max(axis=0)
    slack = np.eye(len(r)) if objective == "mae" else np.ones((len(r), 1))
    best = linprog(
        np.r_[np.zeros(5), slack.mean(axis=0)],
        np.block([[jacobian, -slack], [-jacobian, -slack]]),
        np.r_[-r, r],
        bounds=(None, None),
    )
    assert fit["loss"] == pytest.approx(best.fun, rel=2e-3)
    assert fit["loss"] == pytest.approx(fit[objective], rel=1e-9)
    assert fit["status"] == "ok"
    assert fit["nNsVth_stderr"] > pvjax.fit(CURVE)["nNsVth_stderr"][0]


def test_orthogonal_distance_is_the_distance_to_the_nearest_point():
    voltage = VOLTAGE[4::5] + 0.05 * noise(32, seed=1)
    current = CURRENT[4::5]
    volts, amperes = voltage.max(), current.max()

    def distance(parameters):
        def squared(v, k):
            return ((v - voltage[k]) / volts) ** 2 + (
                (exact(v, **parameters) - current[k]) / amperes
            ) ** 2

        nearest = [
            minimize_scalar(squared, (v - 0.1, v + 0.1), args=(k,)).fun
            for k, v in enumerate(voltage)
        ]
        return np.sqrt(np.mean(nearest))

    curve = Curves.from_arrays(voltage, current)
    fit = pvjax.fit(curve, objective="orthogonal").iloc[0]
    assert fit["loss"] == pytest.approx(distance(dict(fit[FIVE])), rel=1e-6)
    assert fit["loss"] < 0.9 * distance(dict(pvjax.fit(curve).iloc[0][FIVE]))
    assert fit["loss"] < distance(MODULE)


@pytest.mark.parametrize("objective", ["relative", "log_current", None])
def test_a_dark_curve_is_fitted_over_all_its_decades(objective):
    dark = {"photocurrent": 0.0, "resistance_shunt": 1e6}
    voltage = np.linspace(-3, 42, 160)
    current = exact(voltage, **dark) * np.exp(0.01 * noise(160))
    fit = pvjax.fit(Curves.from_arrays(voltage, current), objective=objective).iloc[0]
    assert dict(fit[FIVE]) == pytest.approx(MODULE | dark, rel=0.03, abs=0)
    assert fit["loss"] == pytest.approx(0.01, rel=0.2)
    assert (fit["status"], fit["flags"], fit["p_mp"]) == ("ok", "dark", 0)


def test_a_users_function_gets_physical_units():
    def power_error(circuit, voltage, current):
        return (pvjax.current(voltage, circuit) - current) * (1 + jnp.abs(voltage))

    fit = pvjax.fit(CURVE, objective=power_error).iloc[0]
    expected = scipy_fit(lambda parameters: errors(parameters) * (1 + VOLTAGE))
    assert fit["loss"] == pytest.approx(rms(expected.fun), rel=1e-8)
    with pytest.raises(InputError, match="one residual a point"):
        pvjax.fit(CURVE, objective=lambda circuit, voltage, current: jnp.sum(current))


def test_weights_as_arrays_functions_and_by_name():
    weights = 1 + VOLTAGE**2
    expected = module_from(scipy_fit(lambda p: errors(p) * np.sqrt(weights)).x)
    for given in (weights, [weights], lambda voltage, current: 1 + voltage**2):
        fit = pvjax.fit(CURVE, weights=given).iloc[0]
        assert dict(fit[FIVE]) == pytest.approx(expected, rel=1e-4, abs=0)
    assert pvjax.fit(CURVE, weights=VOLTAGE > 5)["n_points"][0] == np.sum(VOLTAGE > 5)


def test_spacing_weights_undo_dense_sampling():
    dense = np.r_[VOLTAGE[:140:4], np.linspace(VOLTAGE[140], VOC, 150)]
    even, uneven = (
        Curves.from_arrays(v, exact(v) + 0.05 * np.sin(v / 2)) for v in (VOLTAGE, dense)
    )
    wanted = pvjax.fit(even)["nNsVth"][0]
    missed = [abs(pvjax.fit(uneven, weights=w)["nNsVth"][0] - wanted) for w in (None, "spacing")]
    assert missed[1] < missed[0] / 5


@pytest.mark.parametrize(
    ("robust", "corner"), [("huber", 1.345), ("soft_l1", 1.287), ("cauchy", 2.385)]
)
def test_a_robust_loss_ignores_spikes_as_scipy_does(robust, corner):
    spiked = CURRENT.copy()
    spiked[[20, 70, 120, 141, 150]] -= [1.0, 0.8, 1.5, 0.7, 1.0]
    curve = Curves.from_arrays(VOLTAGE, spiked)
    fits = pvjax.fit(curve, robust=robust)
    scale = corner * 1.4826 * np.median(np.abs(solved(VOLTAGE, fits) - spiked))
    theirs = scipy_fit(lambda p: exact(**p) - spiked, loss=robust, f_scale=scale)
    assert fits["nNsVth"][0] == pytest.approx(theirs.x[4], rel=1e-4)
    assert fits["nNsVth"][0] == pytest.approx(1.75, rel=0.01)
    assert fits["nNsVth_stderr"][0] < 0.01
    assert pvjax.fit(curve)["nNsVth"][0] != pytest.approx(1.75, rel=0.01)


def test_a_voltage_range_is_the_same_as_cutting_the_curve():
    inside = (VOLTAGE >= 3) & (VOLTAGE <= 37)
    cut = pvjax.fit(Curves.from_arrays(VOLTAGE[inside], CURRENT[inside]))
    ranged = pvjax.fit(CURVE, voltage_range=(3, 37))
    np.testing.assert_array_equal(ranged[[*FIVE, "n_points"]], cut[[*FIVE, "n_points"]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sdn"}, "Did you mean sdm"),
        ({"search": "ahaa"}, "Did you mean aha"),
        ({"search": 3}, "init"),
        ({"polish": "bfgs"}, "lbfgs"),
        ({"objective": "rmse"}, "current"),
        ({"bounds": {"resistance_serie": (0, 1)}}, "resistance_series"),
        ({"bounds": {"ideality_1": (1, 2)}}, "ideality"),
        ({"bounds": {"nNsVth": (2, 1)}}, "reversed"),
        ({"bounds": {"nNsVth": 2}}, "two numbers"),
        ({"bounds": {"resistance_series": (-1, 1)}}, "negative"),
        ({"bounds": {"nNsVth": (1, 2)}, "fixed": {"ideality": 1}}, "one parameter"),
        ({"fixed": {"resistance_shunt": 0}}, "above 0"),
        ({"fixed": {"nNsVth": np.nan}}, "NaN"),
        ({"model": "ideal", "fixed": {"resistance_series": 1}}, "Use sdm"),
        ({"model": "auto", "fixed": {"nNsVth": 1}}, "one circuit"),
        ({"population": 20}, "--search"),
        ({"search": "de", "population": 3}, "least that works is 4"),
        ({"search": "de", "population": 5000}, "limit of 1,000"),
        ({"search": "de", "evaluations": 10}, "least that works is 30"),
        ({"search": "de", "bound_rule": "wrap"}, "reflect"),
        ({"search": "de", "fixed": MODULE}, "fixed"),
        ({"seed": 1.5}, "whole number"),
        ({"iterations": -1}, "whole number"),
        ({"start": {"photocurrent": 9}}, "no resistance_series"),
        ({"voltage_range": (5, 1)}, "low below high"),
        ({"weights": -VOLTAGE}, "not negative"),
        ({"weights": VOLTAGE[:5]}, "5 weights for 160 points"),
        ({"robust": "huber", "objective": "mae"}, "sum of squares"),
        ({"pool": "device"}, "device_id"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        pvjax.fit(CURVE, **options)


def test_cutting_at_voc_spares_a_noisy_dark_curve():
    current = exact(photocurrent=0.0, resistance_shunt=1e9) + 1e-5 * noise(160)
    fit = pvjax.fit(Curves.from_arrays(VOLTAGE, current), voltage_range=(None, "voc")).iloc[0]
    assert (fit["n_points"], fit["status"]) == (160, "ok")


def test_a_bad_weight_or_cell_count_costs_its_own_curve():
    curves = Curves.from_arrays(VOLTAGE, [CURRENT] * 3, cells_in_series=[60, 60, 0])
    fits = pvjax.fit(curves, weights=[1 + VOLTAGE, -VOLTAGE, 1 + VOLTAGE])
    assert list(fits["status"]) == ["ok", "invalid", "invalid"]
    assert "weights" in fits["message"][1]
    assert "cells_in_series" in fits["message"][2]


def test_an_objective_that_has_changed_or_cannot_be_traced_is_noticed():
    scale = [1.0]

    def objective(circuit, voltage, current):
        return scale[0] * (circuit.photocurrent - current)

    before = _objective(objective, None, MODELS["sdm"])
    assert before == _objective(objective, None, MODELS["sdm"])
    scale[0] = 2.0
    assert before != _objective(objective, None, MODELS["sdm"])
    with pytest.raises(InputError, match=r"jax\.numpy"):
        pvjax.fit(CURVE, objective=lambda circuit, voltage, current: np.log(current))


def test_a_start_by_ideality_is_refused_for_a_pool_whose_cell_counts_differ():
    curves = pvjax.Curves.from_arrays(
        VOLTAGE, [exact()] * 2, temperature=25, cells_in_series=[1, 2]
    )
    start = dict.fromkeys((*FIVE[:4], "ideality"), 1.0)
    with pytest.raises(InputError, match="start gives ideality"):
        pvjax.fit(curves, start=start, pool=True)


def test_a_column_of_times_that_holds_text_is_refused_as_such():
    curves = pvjax.Curves.from_arrays(VOLTAGE, exact(), t="[0, 1, 2]")
    with pytest.raises(InputError, match="times must hold numbers"):
        pvjax.fit(curves, model="capacitive", times="t")
