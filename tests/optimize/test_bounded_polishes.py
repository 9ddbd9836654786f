"""Gauss-Newton, trust-region reflective and interior point against SciPy, on simulated data."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from pvjax.optimize.bounded_problem import least_squares
from pvjax.optimize.polishes.ip import InteriorPoint
from pvjax.optimize.polishes.nr import GaussNewton
from pvjax.optimize.polishes.trr import TrustRegionReflective
from tests.optimize.stepping import unoptimized_jit

POLISHES = {"nr": GaussNewton(), "trr": TrustRegionReflective(), "ip": InteriorPoint()}
pytestmark = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in POLISHES]
)
RUNS, POINTS, THERMAL_VOLTAGE = 8, 26, 0.0264
# Photocurrent, log saturation current, series resistance, shunt conductance, ideality.
LOW, HIGH = np.array([0, -25, 0, 0, 1.0]), np.array([1, -10, 0.2, 0.1, 2])
TYPICAL = np.array([0.76, -15, 0.02, 0.01, 1.45])


def diode(x, curve, xp=jnp):
    voltage, current = curve
    junction = voltage + current * x[2]
    dark = xp.exp(x[1]) * xp.expm1(junction / (x[4] * THERMAL_VOLTAGE))
    return x[0] - dark - junction * x[3] - current


def linear(x, system):
    matrix, right, nan_above = system
    return jnp.where(x[0] > nan_above, jnp.nan, matrix @ x - right)


@cache
def compiled(name, residuals):
    polish = POLISHES[name]

    def run(start, data, low, high):
        bounded = least_squares(lambda x: residuals(x, data), low, high)

        def step(state, _):
            stepped = polish.step(state, bounded, polish.iterations)
            state = jax.tree.map(lambda old, new: jnp.where(state.done, old, new), state, stepped)
            return state, (state.x, state.value)

        return jax.lax.scan(step, polish.init(start), length=polish.iterations)

    return unoptimized_jit(jax.vmap(run, in_axes=(0, 0, None, None)))


def descend(name, residuals, starts, data, low, high):
    """The outcomes, having checked what holds for every descent."""
    low, high = np.full(5, low, float), np.full(5, high, float)
    with jax.enable_x64(True):
        outcome = compiled(name, residuals)(starts, data, low, high)
    end, (path, values) = jax.tree.map(np.asarray, outcome)
    assert np.all(end.done)
    np.testing.assert_array_equal(path[:, 0], starts)
    assert np.all((path >= low) & (path <= high))
    assert np.all(values[:, 1:] <= values[:, :-1])
    return end


def curves(rng):
    junction = np.linspace(-0.2, 0.6, POINTS)
    nNsVth = rng.uniform(1.3, 1.6, (RUNS, 1)) * THERMAL_VOLTAGE
    current = 0.76 - 0.76 * np.exp(-0.58 / nNsVth) * np.expm1(junction / nNsVth) - junction / 60
    voltage = junction - current * rng.uniform(0, 0.05, (RUNS, 1))
    return np.stack([voltage, current + rng.normal(0, 1e-3, current.shape)], axis=1)


def systems(rng, smallest=0.1, noise=0.01, spread=(-0.5, 1.5)):
    left = np.linalg.qr(rng.normal(size=(RUNS, 12, 5)))[0]
    right = np.linalg.qr(rng.normal(size=(RUNS, 5, 5)))[0]
    matrix = left * np.geomspace(1, smallest, 5) @ right
    exact = np.einsum("rij,rj->ri", matrix, rng.uniform(*spread, (RUNS, 5)))
    return matrix, exact + rng.normal(0, noise, exact.shape), np.full(RUNS, np.inf)


def bounded_solutions(matrix, right):
    return [
        optimize.lsq_linear(a, b, (0, 1), method="bvls", tol=1e-15)
        for a, b in zip(matrix, right, strict=True)
    ]


@pytest.mark.parametrize("case", ["inside", "corners", "tight", "wide"])
def test_a_diode_fit_is_as_good_as_scipys(name, case):
    rng = np.random.default_rng(5)
    data, low, high = curves(rng), LOW, HIGH
    if case == "tight":
        low, high = np.array([0, -25, 0.03, 0.02, 1]), np.array([1, -10, 0.2, 0.1, 1.4])
    starts = rng.uniform(low, high, (RUNS, 5))
    if case == "corners":
        starts = np.where(rng.random((RUNS, 5)) < 0.5, low, high)
    if case == "wide":
        low, high = np.array([-1e30, -np.inf, 0, 0, 0.1]), np.array([1e30, np.inf, 1e6, np.inf, 9])
        starts = TYPICAL * rng.uniform(0.9, 1.1, (RUNS, 5))
    end = descend(name, diode, starts, data, low, high)

    box = (np.maximum(low, -100), np.minimum(high, 100))
    for x, value, curve in zip(end.x, end.value, data, strict=True):
        reference = optimize.least_squares(
            diode, np.clip(TYPICAL, *box), bounds=box, args=(curve, np), x_scale="jac", gtol=1e-14
        )
        assert value == pytest.approx(np.mean(diode(x, curve, np) ** 2) / 2, rel=1e-9)
        assert value <= reference.cost / POINTS * (1 + 1e-7)


def test_variables_end_exactly_on_the_bounds_that_hold_them(name):
    rng = np.random.default_rng(0)
    data = systems(rng)
    end = descend(name, linear, rng.random((RUNS, 5)), data, 0, 1)
    expected = np.array([solution.x for solution in bounded_solutions(*data[:2])])
    np.testing.assert_allclose(end.x, expected, atol=1e-6)
    on_bound = (expected == 0) | (expected == 1)
    assert on_bound.any()
    np.testing.assert_array_equal(end.x[on_bound], expected[on_bound])


@pytest.mark.parametrize("spread", [(-0.5, 1.5), (0.2, 0.8)])
def test_a_curvature_with_condition_1e10_is_solved_from_a_corner(name, spread):
    rng = np.random.default_rng(1)
    data = systems(rng, smallest=1e-5, noise=1e-6, spread=spread)
    end = descend(name, linear, rng.integers(2, size=(RUNS, 5)).astype(float), data, 0, 1)
    costs = np.array([solution.cost for solution in bounded_solutions(*data[:2])])
    assert np.all(end.value <= costs / 12 * (1 + 1e-6))


def test_exact_data_is_fitted_to_rounding(name):
    rng = np.random.default_rng(2)
    for spread in [(0.2, 0.8), (1, 1)]:
        data = systems(rng, noise=0, spread=spread)
        assert np.all(descend(name, linear, rng.random((RUNS, 5)), data, 0, 1).value < 1e-27)


def test_fixed_and_idle_variables_stay_and_the_others_are_solved(name):
    rng = np.random.default_rng(3)
    matrix, right, nan_above = systems(rng)
    matrix[:, :, 1] = 0
    starts = rng.random((RUNS, 5))
    starts[:, 0] = 0.4
    low, high = [0.4, 0, 0, 0, 0], [0.4, np.inf, 1, 1, 1]
    end = descend(name, linear, starts, (matrix, right, nan_above), low, high)
    np.testing.assert_array_equal(end.x[:, :2], starts[:, :2])
    rest = bounded_solutions(matrix[:, :, 2:], right - 0.4 * matrix[:, :, 0])
    np.testing.assert_allclose(end.x[:, 2:], [solution.x for solution in rest], atol=1e-6)


def test_nan_at_a_trial_is_refused_and_a_nan_start_is_left_alone(name):
    rng = np.random.default_rng(4)
    matrix, right, _ = systems(rng, spread=(0.7, 0.9))
    starts = rng.uniform(0, 0.2, (RUNS, 5))
    starts[0, 0] = 0.6
    end = descend(name, linear, starts, (matrix, right, np.full(RUNS, 0.5)), 0, 1)
    np.testing.assert_array_equal(end.x[0], starts[0])
    before = np.mean((np.einsum("rij,rj->ri", matrix, starts) - right) ** 2, axis=1) / 2
    assert np.all(end.x[1:, 0] <= 0.5)
    assert np.all(end.value[1:] < before[1:])


def test_the_problem_is_compiled_once(name, x64):
    calls, polish = [], POLISHES[name]
    plain = least_squares(lambda x: x - 1, jnp.zeros(2), jnp.ones(2))
    bounded = plain._replace(
        loss=None, cost=None, quadratic=lambda x: calls.append(x) or plain.quadratic(x)
    )
    jax.eval_shape(lambda x: polish.step(polish.init(x), bounded, 9), jnp.zeros(2))
    assert len(calls) == 1
