"""Fits of the other circuits. Every curve has one padded length, so each compiles once."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pvlib.pvsystem import i_from_v

import pvjax
from pvjax import Curves, InputError, Model, Parameter
from pvjax.circuits.from_table import fitted_current, models_in
from pvjax.circuits.registry import MODELS
from pvjax.cli import main
from tests.circuits.devices import CELL, KINDS, STEADY, simulated, steady_current, transient_current

pytestmark = pytest.mark.xdist_group("circuits")

VOLTAGE = np.linspace(0, 0.58, 60)
NOISE = 2e-4 * np.random.default_rng(0).standard_normal((32, 60))
PLAIN = Curves.from_arrays(VOLTAGE, i_from_v(VOLTAGE, **CELL) + NOISE[:8], sweep_rate=100)


@cache
def fitted(kind):
    curves, truth = simulated(kind, 100, seed=1)
    return curves, truth, pvjax.fit(curves, model=kind)


def test_every_registered_circuit_is_tested():
    assert set(MODELS) == {"ideal", "series", "sdm", "ddm", "tdm", "substrings", *KINDS}


@pytest.mark.parametrize("kind", KINDS)
def test_fits_are_as_good_as_the_truth(kind):
    _, truth, fits = fitted(kind)
    assert np.mean(fits["rmse"] <= truth["rmse"]) >= 0.99


@pytest.mark.parametrize("kind", STEADY)
def test_the_columns_give_the_stated_error_in_scipy(kind):
    curves, truth, fits = fitted(kind)
    # The reference has no limits for a part that is absent.
    p = {name: fits[name].to_numpy()[:, None] for name in truth.columns.drop("rmse")}
    p = {name: np.where(value == 0, 1e-100, value) for name, value in p.items()}
    voltage, current = (
        values.reshape(len(fits), -1) for values in (curves.voltage, curves.current)
    )
    rmse = np.sqrt(np.mean((steady_current(kind, voltage, p) - current) ** 2, axis=1))
    assert np.mean(np.isclose(rmse, fits["rmse"], rtol=1e-4)) >= 0.95


@pytest.mark.parametrize("kind", KINDS)
def test_on_one_diode_it_is_no_worse_and_flags_what_it_cannot_resolve(kind):
    fits, simpler = (pvjax.fit(PLAIN, model=name) for name in (kind, MODELS[kind].contains))
    assert np.all(fits["rmse"] <= simpler["rmse"] * (1 + 1e-9))
    assert np.all(fits["rmse"] <= pvjax.fit(PLAIN)["rmse"] * (1 + 1e-9))
    assert fits["flags"].str.contains("_unresolved").mean() >= 0.75


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_tells_its_model_even_from_csv(kind, tmp_path):
    pvjax.write(fitted(kind)[2], tmp_path / "fits.csv")
    ((model, rows),) = models_in(pvjax.read_fits(tmp_path / "fits.csv"))
    assert (model, len(rows)) == (MODELS[kind], 100)


def test_the_fitted_current_of_a_table_of_several_circuits():
    two = {f"{name}_{k}": CELL[name] for name in ("saturation_current", "nNsVth") for k in (1, 2)}
    shared = {
        name: CELL[name] for name in ("photocurrent", "resistance_series", "resistance_shunt")
    }
    found = fitted_current(pd.DataFrame([CELL, {}, shared | two]), VOLTAGE)
    assert found[0] == pytest.approx(i_from_v(VOLTAGE, **CELL))
    assert np.isnan(found[1]).all()
    assert found[2] == pytest.approx(i_from_v(VOLTAGE, **CELL | {"saturation_current": 6e-7}))


def test_breakdown_is_fitted_only_where_the_sweep_shows_it():
    curves, truth, fits = fitted("thin_film")
    reverse = np.arange(len(fits)) % 3 == 0
    assert (fits["breakdown_factor"][~reverse] == 0).all()
    assert fits["breakdown_voltage_stderr"][~reverse].isna().all()
    error = (fits["breakdown_voltage"] / truth["breakdown_voltage"] - 1).abs()
    assert error[reverse].median() < 0.05
    assert fits.attrs["pvjax"]["units"]["breakdown_voltage_stderr"] == "V"

    voltage = truth["breakdown_voltage"][0]
    bounds = {"breakdown_voltage": (3 * voltage, 2 * voltage)}
    limited = pvjax.fit(curves[0], model="thin_film", bounds=bounds, start=fits)
    assert limited["breakdown_voltage"][0] == pytest.approx(2 * voltage)
    with pytest.raises(InputError, match="cannot be positive"):
        pvjax.fit(curves[0], model="thin_film", fixed={"breakdown_voltage": 5})


def test_the_errors_of_a_capacitance_cover_it():
    _, truth, fits = fitted("capacitive")
    inside = (fits["capacitance"] - truth["capacitance"]).abs() < 1.96 * fits["capacitance_stderr"]
    assert inside.mean() > 0.88
    assert (fits["capacitance_stderr"] < 0.05 * truth["capacitance"]).mean() > 0.7


def test_a_forward_and_a_reverse_sweep_are_fitted_together(tmp_path):
    up, p = VOLTAGE[::2], CELL | {"capacitance": 2e-4}
    times = up / 100
    voltages = [up, up[::-1]]
    currents = [transient_current(times, voltage, p) for voltage in voltages]
    curves = Curves.from_arrays(voltages, currents, clock=[times, times])
    for timing in ({"sweep_rate": 100}, {"times": times}, {"times": "clock"}):
        fits = pvjax.fit(curves, model="capacitive", pool=True, **timing)
        assert fits.loc[0, list(p)].to_dict() == pytest.approx(p, rel=1e-4)

    path, out = tmp_path / "sweeps.parquet", tmp_path / "fits.csv"
    curves.to_frame().drop(columns="clock").to_parquet(path)
    command = ["fit", str(path), "--model", "capacitive", "--pool", "all", "-o", str(out)]
    refused = CliRunner().invoke(main, command)
    assert (refused.exit_code, "--sweep-rate" in refused.stderr) == (2, True)
    assert CliRunner().invoke(main, [*command, "--sweep-rate", "100"]).exit_code == 0
    assert pvjax.read_fits(out)["capacitance"][0] == pytest.approx(2e-4, rel=1e-4)


def test_bad_timing_costs_one_row():
    fits = pvjax.fit(PLAIN[:3], model="capacitive", sweep_rate=[100, np.nan, 0])
    assert list(fits["status"]) == ["ok", "invalid", "invalid"]
    assert "sweep rate" in fits["message"][1]
    times = [VOLTAGE, -VOLTAGE, VOLTAGE[1:], None]
    fits = pvjax.fit(PLAIN[:4], model="capacitive", times=times)
    assert list(fits["status"]) == ["ok", "invalid", "invalid", "invalid"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, r"Give sweep_rate= in V/s \(--sweep-rate\).*times="),
        ({"sweep_rate": 0}, "above 0"),
        ({"sweep_rate": "speed"}, "Unknown column"),
        ({"sweep_rate": [1, 2]}, "one a curve"),
        ({"times": VOLTAGE[1:]}, "one for each point"),
        ({"times": VOLTAGE, "sweep_rate": 1}, "not both"),
        ({"model": "sdm", "sweep_rate": 1}, "model='capacitive'"),
        ({"model": "mddm", "search": "de", "coordinates": "reduced"}, "scaled or raw"),
    ],
)
def test_options_that_cannot_work_say_what_to_give(options, words):
    with pytest.raises(InputError, match=words):
        pvjax.fit(Curves.from_arrays(*PLAIN.points(0)), **{"model": "capacitive"} | options)


class Leaky(Model):
    """A user's circuit: a leak that grows with the cube of the voltage."""

    name = "leaky"
    extras = (Parameter("leak", "A", (0, 10), typical=(0, 0.2)),)

    def output(self, junction, p):
        return super().output(junction, p) - p["leak"] * (junction / (15 * p["nNsVth"])) ** 3

    def starts(self, p):
        return [p | {"leak": 0}]


def leaky_curves():
    """Exact without a solver, by stepping the junction voltage."""
    junction = np.linspace(0.02, 0.58, 60)
    diode = CELL["saturation_current"] * np.expm1(junction / CELL["nNsVth"])
    current = 0.76 - diode - junction / 54 - 0.03 * (junction / (15 * CELL["nNsVth"])) ** 3
    return Curves.from_arrays(junction - 0.036 * current, current + NOISE)


def test_a_users_circuit_is_fitted_with_errors_that_match_the_scatter():
    fits = pvjax.fit(leaky_curves(), model=Leaky(), correlations=True)
    assert (fits["status"] == "ok").all()
    assert fits["leak"].mean() == pytest.approx(0.03, rel=0.03)
    assert 0.6 < fits["leak_stderr"].mean() / fits["leak"].std() < 1.7
    assert "correlation_nNsVth_leak" in fits
    with pytest.raises(InputError, match="no method spice"):
        pvjax.to_spice(fits, model=Leaky())


def test_a_users_circuit_with_a_search_and_a_users_objective():
    def objective(circuit, voltage, current):
        return pvjax.current(voltage, circuit) - current + 0 * circuit.leak

    curve = leaky_curves()[0]
    fits = pvjax.fit(curve, model=Leaky(), search="de", evaluations=600, objective=objective)
    assert fits["rmse"][0] == pytest.approx(pvjax.fit(curve, model=Leaky())["rmse"][0], rel=1e-6)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"output": lambda self, junction, p: np.exp(junction)}, r"jax\.numpy"),
        ({"output": lambda self, junction, p: p["leek"] * junction}, "KeyError: 'leek'"),
        ({"output": lambda self, junction, p: jnp.sum(junction)}, "one current for each"),
        ({"extras": (Parameter("rmse", "A", (0, 1)),)}, "is taken"),
        ({"extras": (Parameter("leak", "A", (0, np.inf)),)}, "typical range"),
        ({"extras": Parameter("leak", "A", (0, 1))}, "tuple of Parameter"),
        ({"contains": "mddm"}, "sdm, ddm or tdm"),
        ({"starts": Model.starts}, "no method starts"),
        ({"starts": lambda self, p: [p]}, "has no leak"),
        ({"starts": lambda self, p: p}, "list of dicts"),
    ],
)
def test_a_breach_of_the_protocol_is_named(members, words):
    with pytest.raises(InputError, match=words):
        pvjax.fit(PLAIN[0], model=type("Broken", (Leaky,), members)())


@pytest.mark.parametrize(
    "arguments", [("a b", "A", (0, 1)), ("a", "mA", (0, 1)), ("a", "A", (-1, 1)), ("a", "A", 1)]
)
def test_a_bad_parameter_is_refused(arguments):
    with pytest.raises(InputError):
        Parameter(*arguments)
