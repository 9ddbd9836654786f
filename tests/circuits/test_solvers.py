"""The other circuits' solvers against SciPy and pvlib, their derivatives, and their limits."""

import jax
import numpy as np
import pytest
from pvlib.pvsystem import i_from_v
from pvlib.singlediode import bishop88
from scipy.optimize import brentq, minimize_scalar

import pvjax
from pvjax import InputError, make_circuit
from pvjax.circuits.solvers.junction import JunctionCircuit
from tests.circuits.devices import STEADY, parameters, steady_current, transient_current

pytestmark = pytest.mark.usefixtures("x64")

# From deep in breakdown to far past the built-in voltage, in units of Voc.
SHARES = np.r_[-15, -8, -4, -2, -1, np.linspace(-0.5, 1.4, 30), 2, 3]
COUNT = 200  # one shape, and so one program a circuit


def devices(kind):
    table, v_oc = parameters(kind, COUNT)
    return v_oc[:, None] * SHARES, {name: c.to_numpy()[:, None] for name, c in table.items()}


def one_device(kind, seed=0):
    table, v_oc = parameters(kind, 1, seed)
    return table.iloc[0].to_dict(), v_oc[0]


def assert_same_current(found, expected, p):
    assert np.max(np.abs(found - expected) / (p["photocurrent"] + np.abs(expected))) < 1e-9


@pytest.mark.parametrize("kind", STEADY)
def test_the_current_is_scipys(kind):
    voltage, p = devices(kind)
    found = pvjax.current(voltage, make_circuit(kind, p))
    assert_same_current(found, steady_current(kind, voltage, p), p)


@pytest.mark.parametrize("kind", STEADY)
def test_derivatives_are_finite_differences(kind):
    voltage, p = devices(kind)
    rng = np.random.default_rng(0)
    along = jax.jit(
        lambda p, d: jax.jvp(lambda p: pvjax.current(voltage, make_circuit(kind, p)), (p,), (d,))[1]
    )
    for name in p:
        nudge = {key: (key == name) * x * rng.choice([-1, 1]) for key, x in p.items()}
        up, down = (
            pvjax.current(voltage, make_circuit(kind, {k: p[k] + h * nudge[k] for k in p}))
            for h in (1e-6, -1e-6)
        )
        exact, scale = along(p, nudge), p["photocurrent"] + np.abs(up)
        assert np.max(np.abs((up - down) / 2e-6 - exact) / (scale + np.abs(exact))) < 1e-5, name


def with_limit(kind, p):
    """Parameters at which `kind` has only one diode, and that diode's."""
    match kind:
        case "mddm":
            alike = {"nNsVth_2": p["nNsVth_1"], "saturation_current_2": p["saturation_current_1"]}
            limit = alike | {"resistance_series_2": 0}
            return limit, 2 * p["saturation_current_1"], p["nNsVth_1"]
        case "nishioka":
            limit = {"saturation_current_1": 0, "saturation_current_2": 0, "resistance_series_3": 0}
            return limit, p["saturation_current_3"], p["nNsVth_3"]
        case "multi":
            first = p["saturation_current_1_1"]
            limit = {"saturation_current_1_2": first, "saturation_current_2_2": 0}
            return limit, first, p["nNsVth_1_1"] + p["nNsVth_1_2"]
        case "mazhari":
            limit = {"saturation_current_recombination": 0}
            return limit, p["saturation_current_dark"], p["nNsVth_dark"]
    return {"d2mutau": 0, "breakdown_factor": 0}, p["saturation_current"], p["nNsVth"]


@pytest.mark.parametrize("kind", STEADY)
def test_in_its_limit_a_circuit_is_pvlibs_single_diode(kind):
    voltage, p = devices(kind)
    limit, saturation, thermal = with_limit(kind, p)
    p |= {name: value + np.zeros((COUNT, 1)) for name, value in limit.items()}
    resistances = p["resistance_series"], p["resistance_shunt"]
    expected = i_from_v(voltage, p["photocurrent"], saturation, *resistances, thermal)
    assert_same_current(pvjax.current(voltage, make_circuit(kind, p)), expected, p)


def test_without_series_resistance_a_thin_film_never_delivers_past_its_built_in_voltage():
    voltage, p = devices("thin_film")
    p["resistance_series"] = 0 * p["resistance_series"]
    found = np.asarray(pvjax.current(voltage, make_circuit("thin_film", p)))
    assert np.all(np.diff(found, axis=1) <= 0)
    assert np.all(found[voltage > p["NsVbi"]] < 0)


def test_key_points_are_those_of_pvlibs_curve():
    p, _ = one_device("thin_film")
    found = jax.device_get(pvjax.key_points(make_circuit("thin_film", p)))
    peak = minimize_scalar(
        lambda x: -bishop88(x, **p)[2], bounds=(0, float(found.v_oc)), options={"xatol": 1e-10}
    )
    assert found[2:5] == pytest.approx(bishop88(peak.x, **p), rel=1e-6)
    v_oc = brentq(lambda v: steady_current("thin_film", v, p), 0, p["NsVbi"], xtol=1e-14)
    assert (found.i_sc, found.v_oc) == pytest.approx((steady_current("thin_film", 0.0, p), v_oc))


def test_the_voltage_undoes_the_current():
    p, v_oc = one_device("thin_film")
    voltage = v_oc * SHARES
    found = pvjax.voltage(steady_current("thin_film", voltage, p), make_circuit("thin_film", p))
    assert np.asarray(found) == pytest.approx(voltage, abs=1e-7 * v_oc)


def up_and_back(p, v_oc, share):
    """A sweep at whose speed the capacitance takes this `share` of the photocurrent."""
    voltage = v_oc * np.r_[np.linspace(0, 1.05, 30), np.linspace(1.05, 0, 30)[1:]]
    rate = share * p["photocurrent"] / p["capacitance"]
    return np.arange(len(voltage)) * voltage[1] / rate, voltage


def swept(p, times, voltage):
    return pvjax.current(voltage, make_circuit("capacitive", p, times=times))


@pytest.mark.parametrize(("seed", "share"), list(enumerate(np.geomspace(1e-3, 3, 8))))
def test_a_transient_is_that_of_an_ode_solver(seed, share):
    p, v_oc = one_device("capacitive", seed)
    times, voltage = up_and_back(p, v_oc, share)
    error = swept(p, times, voltage) - transient_current(times, voltage, p)
    assert np.abs(error).max() < 1e-6 * p["photocurrent"]


def test_the_equation_balances_on_a_true_transient():
    p, v_oc = one_device("capacitive")
    times, voltage = up_and_back(p, v_oc, 0.1)
    current, circuit = (
        transient_current(times, voltage, p),
        make_circuit("capacitive", p, times=times),
    )
    solver = circuit.model.make_solver(circuit.values, circuit.interval)
    residual = jax.jit(JunctionCircuit.residual)(solver, voltage, current)
    assert np.abs(residual).max() < 1e-5 * p["photocurrent"]


def test_a_transient_in_its_limits():
    p, v_oc = one_device("capacitive")
    times, voltage = up_and_back(p, v_oc, 0.1)
    five = {name: value for name, value in p.items() if name != "capacitance"}
    assert_same_current(
        swept(p | {"capacitance": 0.0}, times, voltage), i_from_v(voltage, **five), p
    )
    # Without series resistance the capacitor takes C dV/dt at once.
    direct = {"resistance_series": 0.0}
    charging = p["capacitance"] * np.r_[0, np.diff(voltage) / np.diff(times)]
    expected = i_from_v(voltage, **five | direct) - charging
    assert_same_current(swept(p | direct, times, voltage), expected, p)


def test_the_gradient_of_a_transient_is_finite_differences():
    p, v_oc = one_device("capacitive")
    sweep = up_and_back(p, v_oc, 0.1)
    weights = np.random.default_rng(0).uniform(size=len(sweep[0]))
    gradient = jax.grad(lambda p: swept(p, *sweep) @ weights)(p)
    for name, value in p.items():
        up, down = (swept(p | {name: value * (1 + h)}, *sweep) @ weights for h in (1e-5, -1e-5))
        assert float(gradient[name]) == pytest.approx(float(up - down) / (2e-5 * value), rel=1e-5)


def test_a_row_of_parallel_diodes_makes_a_plain_circuit():
    p, _ = one_device("mddm")
    circuit = make_circuit("ddm", p)
    assert isinstance(circuit, pvjax.Circuit)
    assert circuit.nNsVth == (p["nNsVth_1"], p["nNsVth_2"])


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        ("nishioka", {}, "also needs saturation_current_3"),
        ("mddm", {"times": [0, 1]}, "stores no charge"),
        ("multi:4x4", {}, "9 diodes at most"),
        ("mddm:2", {}, "has no options"),
        ("mazari", {}, "Did you mean mazhari"),
    ],
)
def test_what_is_wrong_is_named(model, options, words):
    with pytest.raises(InputError, match=words):
        make_circuit(model, one_device("mddm")[0], **options)
