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
