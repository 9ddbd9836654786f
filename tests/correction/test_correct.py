"""Corrected curves against those that pvlib simulates at the target."""

from dataclasses import replace

import numpy as np
import pytest
from pvlib import pvsystem

import pvjax
from tests.calibration import simulation
from tests.calibration.simulation import DESOTO, PVSYST, circuits, key_points

LIGHT, HEAT = np.array([500.0, 800, 1100]), np.array([15.0, 45, 60])


def power(curves):
    return np.maximum.reduceat(curves.voltage * curves.current, curves.offsets[:-1])


@pytest.mark.parametrize("target", [(1000, 25), (300, 55)])
def test_the_modules_own_curves_land_on_its_curve(target):
    curves = simulation.curves(PVSYST, LIGHT, HEAT, p_mp=1.0)
    moved = pvjax.correct(curves, pvjax.Module.from_pvlib(PVSYST), *target)
    expected = pvsystem.i_from_v(moved.voltage, *circuits(PVSYST, *target))
    np.testing.assert_allclose(moved.current, expected, atol=1e-7)
    voltage, current = moved.points(2)
    assert (voltage[0], current[-1]) == pytest.approx((0, 0), abs=1e-7)
    assert (np.diff(voltage) > 0).all()
    assert list(moved.table["temperature_measured"]) == list(HEAT)
    assert set(moved.table["irradiance"]) == {target[0]}
    assert "p_mp" not in moved.table


def test_a_degraded_module_stays_degraded():
    worn = DESOTO | {"I_L_ref": 8.1, "R_s": 0.45}
    curves = simulation.curves(worn, [1000.0, 900], [55.0, 10])
    fits = pvjax.fit(pvjax.correct(curves, pvjax.Module.from_pvlib(DESOTO)))
    assert list(fits["p_mp"]) == pytest.approx(
        [key_points(worn, [1000.0], [25.0])["p_mp"][0]] * 2, rel=0.01
    )


@pytest.mark.parametrize("method", ["iec1", "iec2"])
@pytest.mark.parametrize("target", [(1000.0, 25.0), (800.0, 45.0)])
def test_the_iec_procedures_with_the_modules_coefficients(method, target):
    curves = simulation.curves(DESOTO, LIGHT, HEAT)
    moved = pvjax.correct(curves, pvjax.Module.from_pvlib(DESOTO), *target, method=method)
    expected = key_points(DESOTO, *([x] for x in target))["p_mp"][0]
    assert power(moved) == pytest.approx(expected, rel=0.01)


def test_the_iec_equations_by_hand():
    curve = pvjax.Curves.from_arrays([0, 2, 30, 36], [4, 4, 3, 0], irradiance=500, temperature=45)
    common = {"alpha_sc": 0.004, "beta_voc": -0.12, "resistance_series": 0.4, "kappa": 0.002}
    first = pvjax.correct(curve, method="iec1", **common)
    assert first.current[2] == pytest.approx(3 + 4 - 0.08)
    assert first.voltage[2] == pytest.approx(30 - 0.4 * 3.92 + 0.002 * 6.92 * 20 + 2.4)

    second = pvjax.correct(curve, method="iec2", i_sc=8, v_oc=40, b1=0.05, b2=0.003, **common)
    current, f = 6 / 1.01, 1 + 0.05 * np.log(2) + 0.003 * np.log(2) ** 2
    voltage = 30 - 0.44 * (current - 3) + 0.04 * current + 40 * (0.003 * 20 * f + 1 - 1 / f)
    assert (second.voltage[2], second.current[2]) == pytest.approx((voltage, current))


@pytest.mark.parametrize("method", ["module", "iec1"])
def test_a_curve_without_conditions_costs_one_row(method):
    curves = simulation.curves(DESOTO, LIGHT, HEAT, read=([500, 0, 1100], [15, 45, np.nan]))
    fits = pvjax.fit(pvjax.correct(curves, pvjax.Module.from_pvlib(DESOTO), method=method))
    assert list(fits["status"]) == ["ok", "invalid", "invalid"]
    assert "no temperature" in fits["message"][2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs a module"),
        ({"method": "iec1", "alpha_sc": 0.004}, "or else beta_voc, resistance_series"),
        ({"method": "iec1", "b1": 0.004}, "Unknown coefficient"),
        ({"method": "iec3"}, "Unknown method"),
        ({"irradiance": 0}, "irradiance must be"),
        ({"module": pvjax.Module.from_pvlib(DESOTO | {"N_s": 72})}, "72 cells"),
    ],
)
def test_what_cannot_be_used_is_named(options, message):
    with pytest.raises(pvjax.InputError, match=message):
        pvjax.correct(simulation.curves(DESOTO, LIGHT, HEAT), **options)


@pytest.mark.parametrize("method", ["module", "iec1"])
def test_a_curve_of_reversed_sign_is_not_moved(method):
    voltage, current = simulation.sweeps(DESOTO, LIGHT, HEAT)
    signs = np.array([[1, 1, -1], [1, -1, 1]])[..., None]
    curves = pvjax.Curves.from_arrays(
        voltage * signs[0], current * signs[1], irradiance=LIGHT, temperature=HEAT
    )
    moved = pvjax.correct(curves, pvjax.Module.from_pvlib(DESOTO), method=method)
    assert list(np.isnan(power(moved))) == [False, True, True]
    assert list(pvjax.fit(moved)["message"].str.contains("negate")) == [False, True, True]


def test_soiling_counts_once():
    module = pvjax.Module.from_pvlib(DESOTO)
    module = replace(module, calibration=replace(module.calibration, soiling=True))
    dirty = simulation.curves(DESOTO, 0.9 * LIGHT, HEAT, read=(LIGHT, HEAT), soiling_derate=0.9)
    once = pvjax.correct(dirty, module)
    expected = key_points(DESOTO, [1000.0], [25.0])["p_mp"][0]
    assert power(pvjax.correct(once, module)) == pytest.approx(expected, rel=0.002)
    assert set(once.table["soiling_derate_measured"]) == {0.9}
