"""The solvers against mpmath, pvlib and Sandia's exact curves."""

import subprocess
import sys
from dataclasses import replace

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pandas as pd
import pvlib
import pytest

import pvjax
from pvjax import Circuit
from pvjax.constants import VOLTS_PER_KELVIN
from pvjax.numerics.exponential import exp, expm1

pytestmark = pytest.mark.usefixtures("x64")
mp.mp.dps = 50

MODULE = Circuit(9.1, 2e-9, 0.33, 420.0, 1.75)
DEVICES = {
    "3 mA cell": Circuit(3e-3, 1e-15, 12.0, 4e4, 0.039),
    "module": MODULE,
    "1500 V string": Circuit(18.0, 3e-11, 7.0, 9e3, 55.0),
    "ideal": replace(MODULE, resistance_series=0.0, resistance_shunt=np.inf),
    "no shunt": replace(MODULE, resistance_shunt=np.inf),
    "no series": Circuit(2.13643772, 2.10905501e-5, 0.0, 1 / 2.45880685e-3, 9.91331584),
    "resistive": Circuit(8.0, 1e-10, 30.0, 50.0, 1.8),
    "two diodes": Circuit(9.1, (2e-10, 4e-6), 0.33, 420.0, (1.55, 3.1)),
    "three diodes": Circuit(0.76, (2e-10, 4e-6, 1e-4), 0.03, np.inf, (0.026, 0.052, 0.12)),
}
devices = pytest.mark.parametrize("circuit", DEVICES.values(), ids=DEVICES)


def root(function, low, high):
    """Bisection in 50 digits, of a falling function."""
    low, high = mp.mpf(low), mp.mpf(high)
    assert function(low) > 0 > function(high)
    for _ in range(110):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return low


def output(junction, circuit):
    diodes = zip(*map(np.atleast_1d, (circuit.saturation_current, circuit.nNsVth)), strict=True)
    lost = sum(float(i0) * mp.expm1(junction / float(a)) for i0, a in diodes)
    return circuit.photocurrent - lost - junction / mp.mpf(circuit.resistance_shunt)


def exact_current(voltage, circuit):
    voltage, series = mp.mpf(float(voltage)), circuit.resistance_series
    junction = root(lambda x: voltage + series * output(x, circuit) - x, -1e4, 1e4)
    return float(output(junction, circuit))


def exact_voltage(current, circuit):
    current = mp.mpf(float(current))
    junction = root(lambda x: output(x, circuit) - current, -1e8, 1e4)
    return float(junction - current * circuit.resistance_series)


def random_circuits(diodes, count):
    rng = np.random.default_rng(diodes)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    v_oc, i_sc = spread(0.3, 1500), spread(1e-3, 20)
    slopes = [spread(2, 100) for _ in range(diodes)]
    return v_oc, Circuit(
        i_sc,
        tuple(i_sc * spread(1e-3, 1) * np.exp(-b) for b in slopes),
        v_oc / i_sc * spread(1e-6, 2) * (rng.random(count) > 0.1),
        np.where(rng.random(count) > 0.1, v_oc / i_sc * spread(1, 1e9), np.inf),
        tuple(v_oc / b for b in slopes),
    )


@devices
def test_current_from_reverse_bias_to_beyond_voc(circuit):
    voltages = exact_voltage(0, circuit) * np.array([-2, -0.1, 0, 0.4, 0.8, 0.9, 0.97, 1.05, 1.5])
    expected = [exact_current(v, circuit) for v in voltages]
    np.testing.assert_allclose(pvjax.current(voltages, circuit), expected, rtol=1e-12)


@devices
def test_voltage_from_reverse_bias_to_beyond_voc(circuit):
    shares = [-50, -1, 0, 0.1, 0.5, 0.9, 0.97, 1.5 if circuit.resistance_shunt < np.inf else 0.999]
    currents = circuit.photocurrent * np.array(shares)
    expected = [exact_voltage(i, circuit) for i in currents]
    np.testing.assert_allclose(pvjax.voltage(currents, circuit), expected, rtol=1e-12)


@devices
def test_key_points(circuit):
    def power(junction):
        current = output(junction, circuit)
        return current * (junction - current * circuit.resistance_series)

    v_oc = exact_voltage(0, circuit)
    peak = root(lambda x: mp.diff(power, x), 0, v_oc)
    i_sc, i_mp, p_mp = exact_current(0, circuit), float(output(peak, circuit)), float(power(peak))
    expected = [i_sc, v_oc, i_mp, p_mp / i_mp, p_mp, p_mp / (i_sc * v_oc)]
    np.testing.assert_allclose(pvjax.key_points(circuit), expected, rtol=1e-12)


@pytest.mark.parametrize("diodes", [1, 2, 3])
def test_random_devices_leave_no_error_for_another_newton_step(diodes):
    v_oc, circuit = random_circuits(diodes, 100_000)
    wide = jax.tree.map(np.longdouble, circuit)

    def tangent(junction):
        pairs = list(zip(wide.saturation_current, wide.nNsVth, strict=True))
        lost = junction / wide.resistance_shunt + sum(i * np.expm1(junction / a) for i, a in pairs)
        slope = 1 / wide.resistance_shunt + sum(i / a * np.exp(junction / a) for i, a in pairs)
        return wide.photocurrent - lost, slope

    rng, series = np.random.default_rng(0), wide.resistance_series
    voltage = v_oc * rng.uniform(-1, 1.5, len(v_oc))
    current = np.asarray(pvjax.current(voltage, circuit))
    delivered, slope = tangent(voltage + current * series)
    error = (delivered - current) / (1 + series * slope)
    assert np.max(np.abs(error) / np.maximum(np.abs(current), circuit.photocurrent)) < 1e-12

    current = circuit.photocurrent * rng.uniform(-3, 0.999, len(v_oc))
    voltage = np.asarray(pvjax.voltage(current, circuit))
    delivered, slope = tangent(voltage + current * series)
    assert np.max(np.abs((delivered - current) / slope) / v_oc) < 1e-12

    points = jax.tree.map(np.asarray, pvjax.key_points(circuit))
    delivered, slope = tangent(points.v_mp + points.i_mp * series)
    np.testing.assert_allclose(delivered, points.i_mp, rtol=1e-11)
    np.testing.assert_allclose(slope / (1 + series * slope), points.i_mp / points.v_mp, rtol=1e-11)


@pytest.mark.parametrize("case", ["case1", "case2"])
def test_exact_ivcurves_cases(data, case):
    curves = pd.read_parquet(data / "ivcurves" / f"{case}.parquet")
    truths = pd.read_csv(data / "ivcurves" / f"{case}.truth.csv")
    for curve, truth in zip(curves.itertuples(), truths.itertuples(), strict=True):
        thermal = truth.n * truth.cells_in_series * VOLTS_PER_KELVIN * 298.15
        circuit = Circuit(*truth[2:6], thermal)
        solved = pvjax.current(curve.voltage, circuit)
        # The last point is Voc, where only an error relative to Isc has a meaning.
        np.testing.assert_allclose(solved[:-1], curve.current[:-1], rtol=1e-12)
        assert abs(solved[-1] - curve.current[-1]) < 1e-12 * truth.photocurrent
        assert pvjax.key_points(circuit).v_oc == pytest.approx(curve.voltage[-1], rel=1e-12)


@pytest.mark.parametrize("name", ["3 mA cell", "1500 V string", "ideal", "no series", "two diodes"])
def test_gradients_agree_with_finite_differences(name):
    circuit = DEVICES[name]
    v_oc, i_sc = exact_voltage(0, circuit), circuit.photocurrent
    values, structure = jax.tree.flatten(circuit)

    @jax.jit
    def outputs(x):
        circuit = jax.tree.unflatten(structure, list(x[1:]))
        currents = pvjax.current(x[0] * v_oc * jnp.array([-1, 0, 0.8, 1, 1.1]), circuit) / i_sc
        voltages = pvjax.voltage(x[0] * i_sc * jnp.array([-2, 0, 0.9]), circuit) / v_oc
        return jnp.concatenate([currents, voltages, jnp.log(jnp.array(pvjax.key_points(circuit)))])

    x = np.array([1.0, *values])
    jacobian = jax.jit(jax.jacrev(outputs))(x)
    assert np.all(np.isfinite(jacobian))
    for k in np.flatnonzero(np.isfinite(x)):
        size = x[k] or v_oc / i_sc / 100
        step = 1e-6 * size * np.eye(len(x))[k]
        # One-sided and of second order, because a resistance of zero cannot go lower.
        slope = (4 * outputs(x + step) - outputs(x + 2 * step) - 3 * outputs(x)) / 2e-6
        np.testing.assert_allclose(jacobian[:, k] * size, slope, rtol=1e-5, atol=1e-7)


def test_second_derivatives_are_implicit_too():
    slope = jax.jit(jax.grad(pvjax.current))
    curvature = jax.grad(slope)(35.0, MODULE)
    assert curvature == pytest.approx((slope(35.0001, MODULE) - slope(34.9999, MODULE)) / 2e-4)


def test_fields_broadcast_as_vmap_does_and_agree_with_pvlib():
    light, voltages = np.array([1.0, 5.0, 9.0]), np.linspace(0, 38, 7)
    broadcast = pvjax.current(voltages, replace(MODULE, photocurrent=light[:, None]))
    mapped = jax.vmap(lambda x: pvjax.current(voltages, replace(MODULE, photocurrent=x)))(light)
    expected = pvlib.pvsystem.i_from_v(voltages, light[:, None], 2e-9, 0.33, 420.0, 1.75)
    np.testing.assert_allclose(broadcast, expected, rtol=1e-11)
    np.testing.assert_allclose(mapped, expected, rtol=1e-11)


def test_voc_that_overflows_lambert_w():
    circuit = Circuit(5.136695, 1.8739e-9, 1.065, 381.68, 2.681528)
    assert pvjax.voltage(0.0, circuit) == pytest.approx(exact_voltage(0, circuit), rel=1e-12)


def test_a_module_at_1500_volts():
    circuit = Circuit(8.0, 1e-10, 0.3, 300.0, 1.8)
    assert pvjax.current(1500, circuit) == pytest.approx(exact_current(1500, circuit), rel=1e-12)
    assert np.all(np.isfinite(jax.tree.leaves(jax.grad(pvjax.current, 1)(1500.0, circuit))))
    assert pvjax.current(1500, replace(circuit, resistance_series=0.0)) == -np.inf


def test_reported_key_points_without_series_resistance():
    points = pvjax.key_points(DEVICES["no series"])
    assert (points.v_oc, points.p_mp) == pytest.approx((112.87971016, 155.79476319), rel=1e-8)


def test_night_gives_zeros_and_spares_the_other_rows():
    light = np.array([0.0, 1.3e-17, 9.1])
    circuit = replace(MODULE, photocurrent=light, resistance_shunt=np.array([np.inf, 3e19, 420]))
    points = np.array(pvjax.key_points(circuit))
    assert np.all(points[:, 0] == 0)
    assert np.all((points[:5, 1] >= 0) & (points[:5, 1] < 1e-7))
    np.testing.assert_allclose(points[:, 2], pvjax.key_points(MODULE), rtol=1e-14)


def test_tiny_dark_currents_keep_their_relative_accuracy():
    dark = replace(MODULE, photocurrent=0.0, resistance_shunt=np.inf)
    for voltage in (-1e-7, 1e-7, 0.01):
        expected = exact_current(voltage, dark)
        assert pvjax.current(voltage, dark) == pytest.approx(expected, rel=1e-12, abs=0)


def test_a_diode_that_is_off_changes_nothing():
    both = replace(MODULE, saturation_current=(2e-9, 0.0), nNsVth=(1.75, 0.01))
    np.testing.assert_allclose(pvjax.key_points(both), pvjax.key_points(MODULE), rtol=1e-13)


def test_a_current_that_cannot_flow_has_no_voltage():
    assert np.isnan(pvjax.voltage(10.0, DEVICES["no shunt"]))


def test_unequal_tuples_are_refused():
    with pytest.raises(pvjax.InputError, match="2 saturation currents and 1"):
        pvjax.current(0.0, replace(MODULE, saturation_current=(1e-9, 1e-6)))


def test_float32_arrays_stay_float32():
    solved = pvjax.current(np.float32([0, 30, 36]), MODULE)
    assert solved.dtype == np.float32
    np.testing.assert_allclose(solved, [exact_current(v, MODULE) for v in (0, 30, 36)], rtol=1e-5)


def test_without_float64_there_is_one_warning_with_the_remedy():
    script = (
        "import pvjax; c = pvjax.Circuit(9.1, 2e-9, 0.33, 420.0, 1.75)\n"
        "print(pvjax.current(30.0, c).dtype)\nprint(pvjax.key_points(c).p_mp.dtype)"
    )
    run = subprocess.run([sys.executable, "-Walways", "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["float32", "float32"]
    assert run.stderr.count("jax_enable_x64") == 1


def test_a_negative_series_resistance_is_solved_or_nan_and_never_taken_for_zero():
    series = np.array([-1e-6, -0.05, -50, np.nan])
    found = np.asarray(pvjax.current(35.0, replace(MODULE, resistance_series=series)))
    for current, resistance in zip(found[:2], series, strict=False):
        assert current == pytest.approx(float(output(35 + current * resistance, MODULE)), rel=1e-12)
    assert np.isnan(found[3])
    assert np.isnan(found[2]) or found[2] == pytest.approx(
        float(output(35 - 50 * found[2], MODULE))
    )


def test_our_exponential_is_good_to_rounding():
    x = np.random.default_rng(0).uniform(-700, 700, 100_000)
    np.testing.assert_allclose(jax.jit(exp)(x), np.exp(x), rtol=7e-16)
    np.testing.assert_allclose(jax.jit(expm1)(x / 5000), np.expm1(x / 5000), rtol=1e-14)
