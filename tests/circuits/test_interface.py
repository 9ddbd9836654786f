"""A circuit that is written as V(I) is fitted through `CircuitSolver`, like any other."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pvlib.pvsystem import v_from_i
from scipy.optimize import brentq, minimize_scalar

import pvjax
from pvjax.circuits.solvers.parallel import Diode, ParallelDiodes
from pvjax.fitting.user_code import model_fingerprint
from pvjax.numerics.roots import falling_root, implicit

TRUE = {
    "photocurrent": 5.0,
    "saturation_current": 1e-8,
    "resistance_series": 0.3,
    "resistance_shunt": 40.0,
    "nNsVth": 1.0,
    "light_share": 0.9,
}


@implicit(lambda current, voltage, halves: halves.voltage(current) - voltage)
def invert(voltage, halves):
    most = jnp.full_like(voltage, 2 * halves.values["photocurrent"])
    return falling_root(lambda i: halves.voltage(i) - voltage, 0 * most, -most, most, 20)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Halves(pvjax.Device):
    """Two halves of a module in series, one of them in less light. Only what a fit needs."""

    def voltage(self, current):
        p = self.values
        diodes = (Diode(p["saturation_current"], 2 / p["nNsVth"]),)
        lit = p["photocurrent"] * jnp.stack([1, p["light_share"]])
        half = ParallelDiodes(lit, p["resistance_series"] / 2, 2 / p["resistance_shunt"], diodes)
        return jnp.sum(half.voltage(current[..., None]), axis=-1)

    def current(self, voltage):
        return invert(voltage, self)

    fit_current = current

    def key_points(self):
        zero = 0 * self.values["photocurrent"]
        i_sc, v_oc = self.current(zero), self.voltage(zero)
        gain = jax.grad(lambda i: i * self.voltage(i))
        i_mp = falling_root(gain, 0.8 * i_sc, zero, i_sc, 30)
        v_mp = self.voltage(i_mp)
        return pvjax.KeyPoints(i_sc, v_oc, i_mp, v_mp, i_mp * v_mp, i_mp * v_mp / (i_sc * v_oc))


class InSeries(pvjax.Model):
    extras = (pvjax.Parameter("light_share", "1", (0.1, 1)),)

    def make_solver(self, p, interval):
        return Halves(self, dict(p))

    def starts(self, p):
        return [{**p, "light_share": 0.8}]


def by_pvlib(current):
    return sum(v_from_i(current, light, 1e-8, 0.15, 20.0, 0.5) for light in (5.0, 4.5))


def test_a_circuit_written_as_a_voltage_is_fitted_and_solved(x64):
    voltage = np.linspace(0, by_pvlib(0), 60)
    current = np.array([brentq(lambda i, v=v: by_pvlib(i) - v, -1, 6, xtol=1e-14) for v in voltage])
    row = pvjax.fit(pvjax.Curves.from_arrays(voltage, current), model=InSeries()).iloc[0]
    assert row["status"] == "ok"
    assert row[list(TRUE)].to_dict() == pytest.approx(TRUE, rel=1e-6)
    power = minimize_scalar(lambda i: -i * by_pvlib(i), bounds=(0, 4.5), options={"xatol": 1e-9})
    assert row["p_mp"] == pytest.approx(-power.fun, rel=1e-8)
    solved = pvjax.current(voltage, pvjax.make_circuit(InSeries(), TRUE))
    np.testing.assert_allclose(solved, current, atol=1e-9)


def test_such_a_circuit_is_not_exported_as_a_single_diode():
    with pytest.raises(pvjax.InputError, match="no method spice"):
        pvjax.to_spice(TRUE, model=InSeries())


def test_a_change_to_any_method_of_its_solver_is_noticed(monkeypatch):
    before, key_points = model_fingerprint(InSeries()), Halves.key_points
    assert model_fingerprint(InSeries()) == before
    monkeypatch.setattr(Halves, "key_points", lambda self: 2 * key_points(self).p_mp)
    assert model_fingerprint(InSeries()) != before


def test_a_device_and_a_parameter_keep_their_released_attributes(x64):
    values = jax.tree.map(jnp.asarray, TRUE | {"capacitance": 0.0})
    device = pvjax.make_circuit("capacitive", values)
    assert (device.series, device.thermal, device.zeros()) == (0.3, 1.0, 0)
    assert device.output(jnp.zeros(())) == device.tangent(jnp.zeros(()))[0] == 5
    parameter = pvjax.Parameter("x", "V", (1, 4), reciprocal=True)
    assert (parameter.held(2), parameter.held_bounds, parameter.held_typical[0]) == (
        0.5,
        [0.25, 1],
        0.25,
    )


def test_an_extra_may_have_the_name_that_a_single_diode_would_take():
    extras = (pvjax.Parameter("saturation_current", "A", (0, 1)),)
    model = type("Two", (pvjax.Model,), {"diodes": 2, "extras": extras})()
    assert "saturation_current" in pvjax.fit(pvjax.datasets.classic()[:0], model=model)
