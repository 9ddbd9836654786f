"""The solver of substrings, against SciPy. Its fits are tested in `tests/fitting/test_shade.py`."""

import jax
import numpy as np
import pandas as pd
import pytest
from pvlib.pvsystem import i_from_v
from scipy.optimize.elementwise import find_root

import pvjax
from pvjax.circuits.registry import MODELS
from pvjax.runtime.compiled import reordered
from tests.circuits.shade import random_substrings, substring_voltage

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.xdist_group("substring solver")]

VOLTAGE = np.r_[-3.0, -1.5, np.linspace(0, 41, 96), 45, 80]


def modules(count=200, substrings=3):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(random_substrings(rng, substrings) for _ in range(count))
    return {name: np.array(column)[:, None] for name, column in table.items()}


def by_scipy(voltage, p):
    def gap(current, voltage, *values):
        return substring_voltage(current, dict(zip(p, values, strict=True))) - voltage

    reach = 1e4 * p["photocurrent"]
    tolerances = {"xatol": 1e-15, "xrtol": 1e-15}
    return find_root(gap, (-reach, reach), args=(voltage, *p.values()), tolerances=tolerances).x


@pytest.mark.parametrize("substrings", [3, 6])
def test_the_current_is_scipy_s_root_from_reverse_bias_to_twice_voc(substrings):
    p = modules(substrings=substrings)
    solved = pvjax.current(VOLTAGE, pvjax.make_circuit(f"substrings:{substrings}", p))
    expected = by_scipy(VOLTAGE, p)
    assert np.max(np.abs(solved - expected) / (p["photocurrent"] + np.abs(expected))) < 1e-11


def test_without_weak_cells_it_is_one_diode_with_or_without_a_shunt_or_light():
    p = modules() | {f"weak_share_{k}": np.zeros((200, 1)) for k in (1, 2, 3)}
    p["resistance_shunt"][:50], p["resistance_series"][25:75] = np.inf, 0
    p["photocurrent"][100:110] = 0
    solved = pvjax.current(VOLTAGE, pvjax.make_circuit("substrings", p))[:, 3:-1]
    five = {each.name: p[each.name] for each in MODELS["sdm"].parameters}
    expected = i_from_v(VOLTAGE[3:-1], **five)
    assert np.max(np.abs(solved - expected) / (p["photocurrent"] + np.abs(expected))) < 1e-9


def test_both_currents_have_the_gradients_of_scipy_s_root_and_the_quick_one_is_close():
    p, voltage = modules(), VOLTAGE[2:-2]
    rng = np.random.default_rng(1)
    change = {name: value * rng.uniform(-1, 1, value.shape) for name, value in p.items()}

    def both(p):
        solver = MODELS["substrings"].make_solver(p, None)
        return solver.current(voltage), solver.fit_current(voltage)

    (exact, quick), slopes = reordered(lambda p, change: jax.jvp(both, (p,), (change,)))(p, change)
    error = np.abs(quick - exact) / p["photocurrent"]
    assert np.mean(error < 1e-8) > 0.998 and error.max() < 1e-3
    ends = (by_scipy(voltage, {n: p[n] + h * change[n] for n in p}) for h in (1e-7, -1e-7))
    expected = np.subtract(*ends) / 2e-7
    misses = [np.abs(slope - expected) / (p["photocurrent"] + np.abs(expected)) for slope in slopes]
    assert misses[0].max() < 1e-5
    assert np.mean(misses[1] < 1e-3) > 0.99


def test_the_key_points_are_those_of_a_fine_grid_whichever_peak_is_highest():
    p = modules()
    points = pvjax.key_points(pvjax.make_circuit("substrings", p))
    np.testing.assert_allclose(points.i_sc, by_scipy(0.0, p), rtol=1e-10)
    np.testing.assert_allclose(points.v_oc, substring_voltage(0.0, p), rtol=1e-12)
    np.testing.assert_allclose(
        points.v_mp, substring_voltage(np.asarray(points.i_mp), p), rtol=1e-9
    )
    current = p["photocurrent"] * np.linspace(0, 1, 4001)
    gain = points.p_mp[:, 0] / np.max(current * substring_voltage(current, p), axis=1) - 1
    assert gain.min() > -1e-12 and gain.max() < 2e-3
    assert 20 < np.sum(points.v_mp < 0.6 * points.v_oc) < 180


@pytest.mark.parametrize("text", ["0", "1", "13", "", "3x2", "-3", "03", "\u0663"])
def test_a_bad_count_is_refused(text):
    with pytest.raises(pvjax.InputError, match="from 2 to 12"):
        pvjax.make_circuit(f"substrings:{text}", {})
