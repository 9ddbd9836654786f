"""One row for every curve, whatever happened to it, with a status and flags that can be trusted."""

import json
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax import Curves
from pvjax.fitting import pipeline
from tests.fitting.devices import FIVE, MODULE, VOC, VOLTAGE, exact, noise, repeats

CURRENT = repeats(1).current
BAD = {
    "no usable points": ([], []),
    "all NaN": (VOLTAGE, VOLTAGE * np.nan),
    "too few points": (VOLTAGE[::40], CURRENT[::40]),
    "current is constant": (VOLTAGE, np.ones(160)),
    "voltage is constant": (np.ones(160), CURRENT),
    "too few different voltages": (np.repeat([0.0, 20, 38], 9), np.repeat([9.0, 8, 0], 9)),
    "no positive voltage": (-VOLTAGE, CURRENT),
    "current rises": (VOLTAGE, -CURRENT),
    "160 voltages but 159 currents": (VOLTAGE, CURRENT[1:]),
}


def flags_of(voltage, current, **columns):
    return set(pvjax.fit(Curves.from_arrays(voltage, current, **columns))["flags"][0].split(";"))


def test_a_bad_curve_costs_one_row_and_the_others_do_not_change():
    good = repeats(40)
    pairs = [*BAD.values(), *map(good.points, range(40))]
    fits = pvjax.fit(
        Curves.from_arrays(*zip(*pairs, strict=True), temperature=25, cells_in_series=60)
    )
    bad = fits[: len(BAD)]
    assert set(bad["status"]) == {"invalid"}
    assert bad[[*FIVE, "rmse", "p_mp", "nNsVth_stderr"]].isna().all(axis=None)
    for reason, message in zip(BAD, bad["message"], strict=True):
        assert reason in message
    rest = fits[len(BAD) :].reset_index(drop=True).drop(columns="curve_id")
    pd.testing.assert_frame_equal(rest, pvjax.fit(good).drop(columns="curve_id"), check_exact=True)


@pytest.mark.parametrize("quick", [True, False])
def test_a_curve_gets_the_same_bits_alone_and_in_any_block(quick, monkeypatch):
    lengths = np.resize([160, 20, 97, 96, 300, 50, 384], 100)
    voltages = [np.linspace(0, VOC, n) for n in lengths]
    curves = Curves.from_arrays(voltages, [exact(v) + 0.03 * noise(len(v)) for v in voltages])
    fit = partial(pvjax.fit, quick_compile=quick)
    together = fit(curves)
    for k in range(70, 77):
        alone = together[k : k + 1].reset_index(drop=True)
        pd.testing.assert_frame_equal(fit(curves[k]), alone, check_exact=True)
    monkeypatch.setattr(pipeline, "_FILLED", 0.005)
    pd.testing.assert_frame_equal(fit(curves), together, check_exact=True)


def test_no_curves_give_no_rows_and_the_same_columns():
    fits = pvjax.fit(repeats(3)[:0])
    assert len(fits) == 0
    pd.testing.assert_series_equal(fits.dtypes, pvjax.fit(repeats(1)).dtypes)


def test_garbage_never_raises_and_is_never_called_ok():
    rng = np.random.default_rng(0)
    scales = 10.0 ** rng.integers(-200, 200, (2, 300, 1))
    scales[:, :200] = 1
    voltage, current = rng.standard_normal((2, 300, 50)) * scales
    current[rng.random(current.shape) < 0.05] = np.inf
    fits = pvjax.fit(Curves.from_arrays(voltage, current))
    assert set(fits["status"]) == {"invalid", "poor_fit"}
    assert np.all(fits[fits["status"] == "poor_fit"][FIVE] >= 0)


def test_missing_points_are_left_out():
    current = np.where(np.arange(160) % 7 == 3, np.nan, CURRENT)
    fit = pvjax.fit(Curves.from_arrays(VOLTAGE, current)).iloc[0]
    assert (fit["n_points"], fit["status"], fit["flags"]) == (137, "ok", "")


def test_unknown_conditions_are_null_and_other_columns_pass_through():
    curves = Curves.from_arrays(VOLTAGE, CURRENT, p_mp=260.0, status="fine", operator="=A1")
    fits = pvjax.fit(curves)
    assert (
        fits[["device_id", "timestamp", "irradiance", "temperature", "ideality"]]
        .isna()
        .all(axis=None)
    )
    assert list(fits.iloc[0][["p_mp_measured", "status_measured", "operator"]]) == [
        260,
        "fine",
        "=A1",
    ]


def test_settings_are_recorded_as_json_and_no_global_setting_changes():
    fits = pvjax.fit(repeats(1), bounds={"resistance_shunt": (10, np.inf)}, seed=7)
    record = json.loads(json.dumps(fits.attrs["pvjax"], allow_nan=False))
    assert record["settings"]["bounds"] == {"resistance_shunt": [10, "inf"]}
    assert (record["settings"]["seed"], record["settings"]["objective"]) == (7, "current")
    assert record["units"]["resistance_series_stderr"] == "ohm"
    assert not jax.config.jax_enable_x64


def test_a_shaded_module_is_stepped_and_poor_and_noise_alone_is_neither():
    current = np.linspace(9.09, 0, 160)
    parts = [
        np.maximum(np.interp(-current, -exact(photocurrent=p), VOLTAGE), 0) / 3
        for p in (9.1, 9.1, 6)
    ]
    fit = pvjax.fit(Curves.from_arrays(sum(parts), current)).iloc[0]
    assert fit["status"] == "poor_fit"
    assert "stepped" in fit["flags"]
    noisy = pvjax.fit(repeats(200, sigma=0.15))["flags"]
    assert noisy.str.contains("low_signal").all()
    assert not noisy.str.contains("stepped|clipped").any()


@pytest.mark.parametrize(
    ("flag", "voltage", "columns"),
    [
        ("stops_early", VOLTAGE * 0.9, {}),
        ("starts_late", VOLTAGE[60:], {}),
        ("beyond_voc", VOLTAGE * 1.3, {}),
        ("ideality_implausible", VOLTAGE, {"temperature": 25, "cells_in_series": 120}),
        ("isc_mismatch", VOLTAGE, {"i_sc": 9.4, "v_oc": VOC}),
        ("voc_mismatch", VOLTAGE, {"i_sc": 9.1, "v_oc": 41}),
        ("pmp_mismatch", VOLTAGE, {"p_mp": 300}),
    ],
)
def test_one_finding_gives_one_flag(flag, voltage, columns):
    assert flags_of(voltage, exact(voltage) + 1e-4 * noise(len(voltage)), **columns) == {flag}


def test_points_far_beyond_voc_name_the_option_that_drops_them():
    voltage = VOLTAGE * 1.4
    curve = Curves.from_arrays(voltage, np.where(voltage > 42, 0.8, 1) * exact(voltage))
    assert "--voltage-range :voc" in pvjax.fit(curve)["message"][0]
    fit = pvjax.fit(curve, voltage_range=(None, "voc")).iloc[0]
    assert dict(fit[FIVE]) == pytest.approx(MODULE, rel=1e-6, abs=0)
    assert fit["n_points"] == np.sum(voltage < VOC) + 1


@pytest.mark.parametrize("limit", [-5.0, -13.0, 0.0])
def test_points_at_the_compliance_limit_are_left_out(limit):
    voltage = VOLTAGE * 1.2
    fit = pvjax.fit(Curves.from_arrays(voltage, np.maximum(exact(voltage), limit))).iloc[0]
    assert "clipped" in fit["flags"]
    assert dict(fit[FIVE]) == pytest.approx(MODULE, rel=1e-6, abs=0)


def test_an_instruments_overflow_marker_is_left_out():
    assert flags_of(VOLTAGE, np.where(np.arange(160) == 9, 9.91e37, CURRENT)) == {"clipped"}


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("biologic_eclab_forward.mpt", 1),
        ("empa_dark.txt", 1),
        ("empa_light.txt", 1),
        ("hzb_keithley2400_fwd_rev.jv.txt", 6),
        ("hzb_pvcomb_reverse.jv.txt", 1),
        ("monash_light_mV.csv", 1),
        ("nrel_multijunction_dark_light.csv", 2),
        ("sdle_packed_strings.csv", 30),
    ],
)
def test_lab_files_fit_with_no_options(data, name, count):
    fits = pvjax.fit(data / "lab-files" / name)
    assert len(fits) == count
    assert set(fits["status"]) <= {"ok", "poor_fit"}
    assert fits["flags"].str.contains("dark").sum() == ("dark" in name)
    assert fits["flags"].str.contains("clipped").all() == name.startswith(
        ("hzb_pv", "monash", "nrel")
    )
    if name.startswith(("empa_light", "hzb", "monash", "sdle")):
        np.testing.assert_allclose(fits["v_oc"], fits["v_oc_measured"], rtol=0.02)
        missed = (fits["i_sc"] / fits["i_sc_measured"] - 1).abs() > 0.02
        assert list(fits["flags"].str.contains("isc_mismatch")) == list(missed)
        assert missed.mean() > 0.5 if name.startswith("sdle") else not missed.any()


def test_key_points_far_past_the_sweep_are_marked():
    fits = pvjax.fit(repeats(50, voltage=0.6 * VOLTAGE))
    wild = fits["v_oc"] > 1.1 * VOC
    assert wild.any()
    assert fits["flags"][wild].str.contains("extrapolated").all()
    assert fits["message"][wild].str.contains("do not rely").all()


def test_no_time_zone_is_invented():
    with pytest.raises(pvjax.InputError, match="time zone"):
        Curves.from_arrays(
            VOLTAGE, [CURRENT] * 2, timestamp=["2024-06-21T12:00", "2024-06-21T12:00+02:00"]
        )
