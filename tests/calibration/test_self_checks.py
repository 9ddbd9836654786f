"""What `calibrate` says of its own answer, irradiance from Isc, and sweeps far beyond Voc."""

import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pvlib import pvsystem

import pvjax
from pvjax.calibration.prepare.conversions import Conversions
from pvjax.calibration.prepare.measurements import load
from pvjax.cli import main
from tests.calibration import simulation
from tests.calibration.simulation import DESOTO, key_points, matrix, scattered

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

COOL, STC, WARM = key_points(DESOTO, [1000.0] * 3, [24.0, 25, 26]).to_dict("records")


def test_the_reference_and_its_coefficients_are_pvlibs():
    module = pvjax.calibrate(matrix(DESOTO), "desoto")
    record = module.calibration
    for name in ("i_sc", "v_oc", "p_mp"):
        slope = 50 * (WARM[name] - COOL[name]) / STC[name]
        assert record.at_reference[name] == pytest.approx(STC[name], rel=1e-5)
        assert record.temperature_coefficients[name] == pytest.approx(slope, abs=1e-4)
    assert f"Pmp {STC['p_mp']:.4g} W; temperature coefficients {slope:.2f} %/K" in str(module)
    assert record.held_out_p_mp_error["rms"] < 1e-3


def test_coefficients_that_were_not_measured_say_so():
    module = pvjax.calibrate(key_points(DESOTO, scattered(20)[0], np.full(20, 25.0)), "desoto")
    assert "They are assumed" in str(module)


def test_the_held_out_error_counts_the_outliers():
    table = key_points(DESOTO, *scattered(100))
    table.loc[::10, "irradiance"] *= 1.8
    with pytest.warns(UserWarning, match="misses Pmp by .* a minority of rows"):
        module = pvjax.calibrate(table, "desoto")
    predicted = key_points(DESOTO, table["irradiance"], table["temperature"])["p_mp"]
    rms = 100 * np.sqrt(np.mean((predicted / table["p_mp"] - 1) ** 2))
    assert module.calibration.held_out_p_mp_error == pytest.approx(
        {"rms": rms, "median": 0}, abs=0.01
    )
    assert module.calibration.rms_error["p_mp"] < 0.01
    assert "Warning: On rows that were held out" in str(module)


def test_held_out_rows_are_not_in_their_own_fit():
    table = key_points(DESOTO, *scattered(7))
    table["irradiance"] *= np.random.default_rng(0).normal(1, 0.01, 7)
    missed = []
    for k, row in table.iterrows():
        others = pvjax.calibrate(table.drop(k), "desoto").to_pvlib()
        found = key_points(others, [row["irradiance"]], [row["temperature"]])["p_mp"][0]
        missed.append(100 * (found / row["p_mp"] - 1))
    record = pvjax.calibrate(table, "desoto").calibration
    rms = np.sqrt(np.mean(np.square(missed)))
    assert record.rms_error["p_mp"] < 0.8 * rms
    assert record.held_out_p_mp_error["rms"] == pytest.approx(rms, rel=0.15)


def test_implausible_results_are_named():
    table = matrix(DESOTO)
    with pytest.warns(UserWarning) as caught:
        pvjax.calibrate(table.assign(temperature=table["temperature"] * 0.5), "desoto")
    assert all(any(f"of {x} came out" in str(w.message) for w in caught) for x in ("Pmp", "Voc"))
    with pytest.warns(UserWarning) as caught:
        pvjax.calibrate(table, "desoto", fixed={"resistance_series": 8.0})
    assert any("the brightest rows suggest" in str(w.message) for w in caught)


def test_isc_stands_in_for_a_missing_sensor():
    light, cell = scattered(60)
    curves = simulation.curves(DESOTO, light, cell, 0.003, (np.nan, cell - 3 * light / 1000))
    with pytest.raises(pvjax.InputError, match="State that current in amperes"):
        pvjax.calibrate(curves, irradiance_from_isc=True)
    with pytest.raises(pvjax.InputError, match="above 0 A"):
        pvjax.calibrate(curves, irradiance_from_isc=0)
    options = {"irradiance_from_isc": STC["i_sc"], "back_to_cell": 3}
    module = pvjax.calibrate(curves, "desoto", fixed={"alpha_sc": 0.004}, **options)
    table = matrix(DESOTO)
    found = module.predict(table["irradiance"], table["temperature"])
    # This module's Isc is proportional to the light only within Rs / Rsh, and the points are noisy.
    np.testing.assert_allclose(found["p_mp"], table["p_mp"], rtol=0.32 / 350 + 3e-4)
    assert module.calibration.rms_error["i_sc"] < 0.05
    record = pvjax.calibrate(curves, "desoto", **options).calibration
    assert "taken from Isc" in record.held["alpha_sc"]
    assert record.irradiance_from_isc


def test_each_device_takes_its_own_isc_from_the_sensor():
    light, heat = scattered(200)
    read = np.where(light < 500, 1.3, np.random.default_rng(0).normal(1, 0.01, 200)) * light
    tables = [
        key_points(DESOTO | {"I_L_ref": amperes, "alpha_sc": 5e-4 * amperes}, light, heat).assign(
            device_id=name, irradiance=read
        )
        for name, amperes in (("large", 9.0), ("small", 5.0))
    ]
    given, conversions = load(pd.concat(tables)), Conversions(irradiance_from_isc=True)
    np.testing.assert_allclose(conversions.apply(given)["irradiance"], [*light] * 2, rtol=3e-3)
    of_module = conversions.with_current_of(pvjax.Module.from_pvlib(DESOTO))
    found = of_module.apply(load(matrix(DESOTO).drop(columns="irradiance")))
    np.testing.assert_allclose(found["irradiance"], matrix(DESOTO)["irradiance"], rtol=1e-3)


@pytest.mark.parametrize("option", ["--irradiance-from-isc", f"--reference-isc {STC['i_sc']}"])
def test_the_command_takes_isc_and_shows_its_checks(option, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = matrix(DESOTO)
    table.assign(irradiance=table["irradiance"].clip(110)).to_csv("matrix.csv", index=False)
    line = f"calibrate {option} matrix.csv --law desoto --fix alpha_sc=0.004"
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert "24 used, 0 set aside" in result.stderr
    power = float(re.search(r"Pmp (\S+) W", result.stderr)[1])
    assert power == pytest.approx(STC["p_mp"], rel=1e-3)
    assert "Error of Pmp on held-out rows" in result.stderr


def test_points_far_beyond_voc_do_not_steer():
    light, heat = scattered(60)
    circuit = simulation.circuits(DESOTO, light, heat)
    voltage = np.linspace(0, 1.25, 60)[:, None] * pvsystem.v_from_i(0.0, *circuit)
    current = pvsystem.i_from_v(voltage, *circuit)
    current = np.where(current < 0, current * (1 - 0.02 * current), current)  # as if cells warmed
    voltage[:, ::2], current[:, ::2] = voltage[::-1, ::2].copy(), current[::-1, ::2].copy()
    columns = {"irradiance": light, "temperature": heat, "cells_in_series": 60}
    curves = pvjax.Curves.from_arrays(voltage.T, current.T, **columns)
    module = pvjax.calibrate(curves, "desoto")
    assert module.calibration.set_aside == {}
    assert module.values["resistance_series"] == pytest.approx(0.32, rel=0.01)
    assert module.calibration.at_reference["p_mp"] == pytest.approx(STC["p_mp"], rel=2e-4)
    with pytest.raises(pvjax.InputError, match="60 flagged beyond_voc"):
        pvjax.calibrate(curves, exclude="beyond_voc")


def test_fits_that_ran_far_beyond_voc_are_set_aside_or_named():
    table = matrix(DESOTO).assign(flags=["beyond_voc", "", ""] * 8)
    assert pvjax.calibrate(table, "desoto").calibration.set_aside == {"flagged beyond_voc": 8}
    with pytest.warns(UserWarning, match="weigh heavily on 24 of these fits"):
        pvjax.calibrate(table.assign(flags="beyond_voc"), "desoto")
