"""Fits of shaded modules. The simulated ones are from pvmismatch, and follow no circuit of ours."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import find_peaks

import pvjax
from pvjax import Curves, InputError
from pvjax.circuits.from_table import fitted_current, models_in
from pvjax.cli import main
from tests.circuits.shade import STEADY, module_curve, shaded_modules, substring_voltage

pytestmark = pytest.mark.xdist_group("shade")

USUAL = {"quick_compile": False}  # so that few curves share the programs of many


@cache
def fitted(count=200, **options):
    curves, truth = shaded_modules(count, seed=7, **options)
    return curves, truth, pvjax.fit(curves, model="substrings")


def has(fits, flag):
    return fits["flags"].str.contains(f"(?:^|;){flag}(?:;|$)").to_numpy(bool)


def sweeps(*patterns, breakdown=-25.0, **columns):
    """A 60-cell module with these irradiances [suns] on its cells, and a little noise."""
    rng, voltages, currents = np.random.default_rng(0), [], []
    for suns in patterns:
        v, i = module_curve(60, suns * np.ones(60), VRBD=breakdown, **STEADY)
        voltages.append(np.linspace(0, np.interp(0, i[::-1], v[::-1]), 180))
        currents.append(np.interp(voltages[-1], v, i) + rng.normal(0, 0.004, 180))
    return Curves.from_arrays(voltages, currents, **columns)


def thirds(*suns):
    return np.repeat(suns, 20)


def test_simulated_modules_are_fitted_and_their_loss_and_substrings_found():
    _, truth, fits = fitted()
    assert np.mean(fits["rmse"] < 0.005 * truth["i_sc"]) >= 0.95
    assert np.mean(np.abs(fits["mismatch_loss"] - truth["loss"]) < 0.01) >= 0.95
    assert np.mean(fits["substrings_affected"] == truth["affected"]) >= 0.9
    assert np.median(np.abs(fits["depth_1"] - truth["depth"])) < 0.01
    assert np.median(np.abs(fits["p_mp"] / truth["p_mp"] - 1)) < 0.002
    assert np.mean(fits["status"] == "ok") >= 0.98
    assert (np.diff(fits[["depth_1", "depth_2", "depth_3"]]) <= 0).all()


def test_unshaded_modules_lose_nothing():
    curves, _, fits = fitted(100, affected=(0,))
    assert np.mean(fits["substrings_affected"] == 0) >= 0.9 and fits["mismatch_loss"].max() < 0.015
    assert np.all(fits["rmse"] <= pvjax.fit(curves, **USUAL)["rmse"] * (1 + 1e-5))
    plain = fits[fits["weak_share_1"] == 0]
    assert plain["mismatch_loss"].max() < 1e-12 and plain["bypass_voltage_stderr"].isna().all()


def test_half_cut_modules_are_followed_more_roughly():
    _, truth, fits = fitted(60, half_cut=True)
    assert np.mean(fits["rmse"] < 0.005 * truth["i_sc"]) >= 0.8
    assert np.mean(np.abs(fits["mismatch_loss"] - truth["loss"]) < 0.04) >= 0.95


def test_the_columns_give_the_stated_error_and_peaks_in_scipy():
    curves, _, fits = fitted()
    for k, row in fits[:40].iterrows():
        grid = row["i_sc"] * np.linspace(1.001, -0.1, 40001)
        table, (voltage, current) = substring_voltage(grid, row.to_dict()), curves.points(k)
        rmse = np.sqrt(np.mean((np.interp(voltage, table, grid) - current) ** 2))
        assert rmse == pytest.approx(row["rmse"], rel=1e-3)
        power = grid * table
        peaks = np.sort(power[find_peaks(power, prominence=1e-3 * row["p_mp"])[0]])[::-1]
        stated = row[["p_mp", "p_peak_2", "p_peak_3", "p_peak_4"]].dropna().to_numpy(float)
        assert stated[0] == pytest.approx(peaks[0], rel=1e-4)
        assert np.isclose(peaks[:, None], stated, rtol=1e-4).any(axis=1).all()
        assert len(stated) <= len(find_peaks(power)[0])


def test_every_stated_error_is_that_of_the_circuit():
    curves, _, fits = fitted()
    places = curves.offsets[:-1, None] + np.arange(np.diff(curves.offsets).max())
    own, places = places < curves.offsets[1:, None], places.clip(max=len(curves.voltage) - 1)
    errors = fitted_current(fits, curves.voltage[places]) - curves.current[places]
    np.testing.assert_allclose(fits["rmse"], np.sqrt(np.mean(errors**2, 1, where=own)), rtol=1e-8)


def test_the_errors_of_the_loss_and_the_depth_match_their_scatter():
    voltage, current = sweeps(thirds(0.5, 1, 1)).points(0)
    row = pvjax.fit(Curves.from_arrays(voltage, current), model="substrings", **USUAL)
    noise = np.random.default_rng(3).normal(0, 0.01, (60, len(voltage)))
    repeats = Curves.from_arrays(voltage, fitted_current(row, voltage[None]) + noise)
    fits = pvjax.fit(repeats, model="substrings")
    for name in ("mismatch_loss", "depth_1"):
        assert 0.5 < fits[f"{name}_stderr"].median() / fits[name].std() < 2


def test_what_a_curve_cannot_tell_is_flagged_and_is_not_usable():
    one_cell = np.r_[0.4, np.ones(59)]
    covered = np.where(np.arange(60) % 20 == 0, thirds(0.2, 0.35, 0.5), 1)
    early = pvjax.fit(
        sweeps(one_cell, thirds(0.4, 1, 1), breakdown=-5.5), model="substrings", **USUAL
    )
    assert has(early, "count_uncertain").tolist() == [True, False]
    assert pvjax.usable(early)["substrings_affected"].notna().tolist() == [False, True]
    fits = pvjax.fit(sweeps(covered, thirds(0.4, 1, 1)), model="substrings", **USUAL)
    assert has(fits, "full_light_unseen").tolist() == [True, False]
    assert has(fits, "cells_uncertain").all() and has(fits, "stepped").all()
    kept = pvjax.usable(fits)
    assert kept["mismatch_loss"].notna().tolist() == [False, True]
    assert kept["resistance_series"].isna().all() and kept["p_mp"].notna().all()


def test_a_module_supplies_the_healthy_cells_and_the_light_that_no_substring_shows(tmp_path):
    weather = {"irradiance": 1000, "temperature": 25, "cells_in_series": 60}
    healthy = pvjax.fit(sweeps(1.0, **weather), **USUAL)
    module = pvjax.Module.from_fit(healthy)
    weather["irradiance"] = [1000, 1000, np.nan]
    curves = sweeps(thirds(0.3, 0.5, 0.7), thirds(0.5, 1, 1), thirds(0.5, 1, 1), **weather)
    fits = pvjax.fit(curves, fallback="substrings", module=module, **USUAL)
    lost = 1 - fits["p_mp_points"] / healthy["p_mp_points"][0]
    np.testing.assert_allclose(fits["mismatch_loss"], lost, atol=0.01)
    assert fits["substrings_affected"].tolist() == [3, 1, 1]
    np.testing.assert_allclose(fits["resistance_series"][:2], healthy["resistance_series"][0])
    assert has(fits, "cells_uncertain").tolist() == [False, False, True]
    assert fits["message"].str.contains("module was not used").tolist() == [False, False, True]
    json.dumps(fits.attrs["pvjax"], allow_nan=False)

    module.save(tmp_path / "module.json")
    curves.to_frame().to_parquet(tmp_path / "curves.parquet")
    options = ["--fallback", "substrings", "--module", str(tmp_path / "module.json")]
    command = ["fit", str(tmp_path / "curves.parquet"), "-o", str(tmp_path / "fits.csv"), *options]
    assert CliRunner().invoke(main, [*command, "--no-quick-compile"]).exit_code == 0
    stored = pvjax.read_fits(tmp_path / "fits.csv")
    np.testing.assert_allclose(stored["mismatch_loss"], fits["mismatch_loss"], rtol=1e-9)
    assert [model.name for model, _ in models_in(stored)] == ["substrings"]


def test_a_module_is_used_only_where_the_curve_s_voc_can_be_its_own():
    weather = {"irradiance": 1000, "temperature": 25}
    module = pvjax.Module.from_fit(pvjax.fit(sweeps(1.0, **weather, cells_in_series=60), **USUAL))
    voltage, current = sweeps(1.0).points(0)
    weather["temperature"] = [25, 25, -99]
    curves = Curves.from_arrays(np.outer([2, 1.5, 1], voltage), [current] * 3, **weather)
    fits = pvjax.fit(curves, model="substrings", module=module, **USUAL)
    assert fits["message"].str.contains("module was not used").tolist() == [False, True, True]
    assert fits["resistance_series"][0] == pytest.approx(2 * module.values["resistance_series"])
    assert fits["mismatch_loss"].max() < 0.005


def test_what_a_sweep_left_out_is_not_usable_and_a_fallback_that_fails_says_why():
    voltage, current = sweeps(thirds(0.3, 0.6, 1)).points(0)
    late, one_step = voltage > 12, np.array(sweeps(thirds(0.5, 1, 1)).points(0))[:, ::12]
    curves = Curves.from_arrays([voltage[late], one_step[0]], [current[late], one_step[1]])
    fits = pvjax.fit(curves, fallback="substrings", **USUAL)
    assert "below the sweep's first voltage are guesses" in fits["message"][0]
    kept = pvjax.usable(fits).iloc[0]
    assert kept[["mismatch_loss", "i_sc", "depth_1"]].isna().all()
    assert not abs(kept["p_mp"] / np.max(voltage * current) - 1) > 0.02
    assert "substrings failed: too few points" in fits["message"][1]
    assert "fallback=" not in fits["message"][1]


def test_a_table_with_a_fallback_is_read_as_fits_and_never_as_curves(tmp_path):
    light = np.linspace(0.4, 1, 8)
    weather = {"irradiance": 1000 * np.r_[light, 1], "temperature": 25}
    fits = pvjax.fit(sweeps(*light, thirds(0.5, 1, 1), **weather), fallback="substrings", **USUAL)
    pvjax.write(fits, tmp_path / "fits.csv")
    for table in (fits, tmp_path / "fits.csv"):
        with pytest.raises(InputError):
            pvjax.read(table)
        module = pvjax.calibrate(table, "desoto")
        assert module.calibration.set_aside == {"flagged stepped": 1}
        assert module.predict(1000, 25)["p_mp"][0] == pytest.approx(fits["p_mp"][7], rel=0.01)


def test_the_fallback_refits_only_what_wants_it_and_changes_no_other_row(tmp_path):
    some = sweeps(1.0, thirds(0.5, 1, 1), 0.6)
    (voltage, current), bright = some.points(0), [some.points(k) for k in range(3)]
    points = [*bright, (voltage, current - current[0]), ([], [])]
    curves = Curves.from_arrays(*zip(*points, strict=True))
    plain, fits = (pvjax.fit(curves, fallback=name, **USUAL) for name in (None, "substrings"))
    assert fits["model"].fillna("").tolist() == ["sdm", "substrings", "sdm", "sdm", ""]
    pd.testing.assert_frame_equal(fits[list(plain)].drop(1), plain.drop(1))
    assert "fallback='substrings'" in plain["message"][1] and "fallback" not in fits["message"][1]
    alone = pvjax.fit(curves, model="substrings", **USUAL)
    assert (
        alone["rmse"][1]
        == fits["rmse"][1]
        == pvjax.fit(curves[1], model="substrings", **USUAL)["rmse"][0]
    )
    assert "dark" in alone["message"][3] and alone["status"][3] == "invalid"
    for rows in ([0], [1], []):  # a part of a large job has the columns and types of the whole
        assert pvjax.fit(curves[rows], fallback="substrings", **USUAL).dtypes.equals(fits.dtypes)

    pvjax.write(fits, tmp_path / "fits.csv")
    for table in (fits, pvjax.read_fits(tmp_path / "fits.csv")):
        found = {model.name: rows.tolist() for model, rows in models_in(table)}
        assert found == {"substrings": [1], "sdm": [0, 2, 3]}
        # Without its bypass diodes the row is no circuit, and not that of one diode.
        assert ".subckt pv_1" not in pvjax.to_spice(table.assign(bypass_voltage=np.nan))
    _, line, *_ = pvjax.plot.curve(fits, curves, 1).axes[0].lines
    assert np.interp(30, *line.get_data()) == pytest.approx(
        np.interp(30, *curves.points(1)), rel=0.01
    )


def test_limits_and_a_start_are_kept_also_where_they_put_the_substrings_in_another_order():
    curves = sweeps(thirds(0.4, 0.7, 1))
    free = pvjax.fit(curves, model="substrings", **USUAL)
    limits = {"fixed": {"bypass_voltage": 0.5}, "bounds": {"photocurrent_1": (4, 5)}}
    fits = pvjax.fit(curves, model="substrings", **limits, **USUAL)
    assert fits["bypass_voltage"][0] == 0.5 and 4 <= fits["photocurrent_1"][0] <= 5
    second = pvjax.fit(curves, fallback="substrings", **limits, **USUAL)
    assert second["rmse"][0] == fits["rmse"][0]
    again = pvjax.fit(curves, model="substrings", start=free, **USUAL)
    assert again["rmse"][0] <= free["rmse"][0] * (1 + 1e-6)


def test_points_in_reverse_are_named_as_what_bypass_diodes_rule_out():
    voltage, current = sweeps(1.0).points(0)
    curves = Curves.from_arrays(np.r_[-15, voltage[1:]], current)
    assert "voltage_range=(0, None)" in pvjax.fit(curves, model="substrings", **USUAL)["message"][0]


def test_measured_curves_with_steps_are_fitted_and_give_a_steady_series(data):
    curves = pvjax.read(data / "outdoor" / "sdle.parquet")
    ids = pd.read_csv(data / "outdoor" / "sdle.substring-reached.csv")["curve_id"]
    fits = pvjax.fit(curves, fallback="substrings")
    largest = np.maximum.reduceat(curves.current, curves.offsets[:-1])
    error = (fits["rmse"] / largest)[fits["curve_id"].isin(ids)]
    assert error.median() <= 0.0016 and np.sum(error < 0.005) >= 170
    assert (fits["p_mp"] / fits["p_mp_points"] - 1)[error.index].abs().median() < 0.004
    assert np.mean(fits["status"][largest > 0.1] == "ok") >= 0.99
    series = pvjax.usable(fits).set_index("timestamp")["resistance_series"]
    assert np.abs(series.resample("W").median() / series.median() - 1).max() < 0.15
    assert series.min() > 0 and series[largest > 5].notna().mean() > 0.9


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fallback": "substring"}, "substrings"),
        ({"fallback": "sdm"}, "another circuit"),
        ({"fallback": "capacitive"}, "needs times"),
        ({"fallback": "substrings", "module": "module.json"}, "Module.load"),
        ({"model": "substrings", "precision": "mixed"}, "parallel diodes"),
        ({"bounds": "physicall"}, "physical"),
        ({"bounds": "physical"}, "temperature"),
    ],
)
def test_options_that_cannot_work_say_what_to_give(options, words):
    with pytest.raises(InputError, match=words):
        pvjax.fit(Curves.from_arrays([0, 1], [1, 0]), **options)
