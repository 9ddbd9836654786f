"""Each method against published figures, a known circuit, or its own conditions by SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from pvjax import fit_datasheet
from pvjax.datasheet.prepare.inputs import STANDARD_CONDITIONS, read_datasheets
from pvjax.datasheet.solve.conditions import through_key_points
from pvjax.datasheet.solve.methods import METHODS
from pvjax.numerics import roots
from pvjax.papers import atay, wu
from tests.datasheet.sheets import (
    CELL,
    KC200GT,
    KEY_POINTS,
    MODULE,
    MSX120,
    SW255,
    TWO_DIODES,
    features_of,
)

N, RS, RP, I0 = "ideality", "resistance_series", "resistance_shunt", "saturation_current"
I01, I02 = f"{I0}_1", f"{I0}_2"
PWP201 = {"i_sc": 1.0317, "v_oc": 16.778, "i_mp": 0.912, "v_mp": 12.649}
PWP201 |= {"cells_in_series": 1, "temperature": 45}  # so that the ideality is the module's


def solve(sheet, method, **options):
    return fit_datasheet(sheet, method, **options).iloc[0]


def assert_meets(row, sheet, rel):
    assert row["status"] == "ok", row["message"]
    found = features_of(row)
    assert [found[name] for name in KEY_POINTS] == approx([sheet[name] for name in KEY_POINTS], rel)


@pytest.mark.parametrize(
    ("method", "sheet", "given", "expected"),
    [
        ("phang", CELL, {}, {N: "1.48253", RS: "0.036247", I0: "3.271e-7"}),
        ("phang", MODULE, {}, {N: "1.30073", RS: "0.220639"}),
        ("phang", PWP201, {}, {N: "63.36", RS: "0.083", I0: "6.40e-5"}),
        (
            "chan_phang_quadratic",
            TWO_DIODES,
            {},
            {RS: "0.028490", I01: "1.833e-10", I02: "3.898e-6"},
        ),
        ("chan_phang_cubic", TWO_DIODES, {}, {RS: "0.029642", I01: "1.963e-10", I02: "3.195e-6"}),
        ("chan_phang", TWO_DIODES, {}, {RS: "0.02995"}),
        ("cubas", CELL, {N: 1.4812}, {RS: "0.03638", RP: "53.72"}),
        ("cubas", MODULE, {}, {RS: "0.22100", RP: "415.4"}),
        ("cubas", KC200GT, {}, {RS: "0.2308", RP: "597"}),
        ("cubas_slope", CELL, {}, {N: "1.48099", RS: "0.036393"}),
        ("cubas_slope", MODULE, {}, {N: "1.29999", RS: "0.221004"}),
        ("cubas_slope", PWP201, {}, {RS: "1.332"}),
        ("carrero", CELL, {N: 1.4812}, {RS: "0.03638", RP: "53.72"}),
        ("carrero", MODULE, {}, {RS: "0.22100", RP: "415.4"}),
        ("sera", MODULE, {}, {N: "1.375", RS: "0.196", RP: "778"}),
        *(
            (method, sheet, {}, expected)
            for method in ("sera", "hejri", "gauss_seidel", "esram")
            for sheet, expected in (
                (MSX120, {N: "1.3969", RS: "0.4728", RP: "1365.8"}),
                (KC200GT, {N: "1.341", RS: "0.2172", RP: "951.93"}),
            )
        ),
        ("vika", MODULE, {}, {RS: "0.22100000", RP: "415.40000", I0: "9.825000e-8"}),
        ("chaibi", SW255, {RP: 6300}, {RS: "0.2039", N: "1.2647", I0: "30.41e-9"}),
        ("chaibi", SW255, {RP: 2570.3}, {RS: "0.210", I0: "23.18e-9"}),
        ("duffie", CELL, {}, {RS: "0.0884", RP: "53.708"}),  # 143% over the true 0.03638
        ("duffie", MODULE, {"technology": "Mono-c-Si"}, {RS: "0.4426", N: "1.2000"}),
        ("four_parameter", CELL, {}, {N: "1.6943", RS: "0.0234"}),
        ("three_parameter", CELL, {}, {N: "1.95", I0: "1.12e-5"}),
        (
            "ishaque",
            KC200GT,
            {},
            {I01: "4.128e-10", I02: "4.128e-10", RS: "0.327", "v_oc": "32.84"},
        ),
        ("hejri_ddm", TWO_DIODES, {}, {RS: "0.0363", RP: "28.5", I01: "2.27e-10", I02: "1.36e-6"}),
    ],
)
def test_a_method_gives_the_known_figures_to_their_last_digit(method, sheet, given, expected):
    row = solve(sheet, method, **given)
    for name, text in expected.items():
        digits, _, exponent = text.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        assert row[name] == approx(float(text), abs=unit), name


@pytest.mark.parametrize(("method", "shunt"), [("villalva", 587), ("ishaque", 177)])
def test_a_sweep_ends_where_the_power_peaks_at_the_datasheet_s_point(method, shunt):
    row = solve(KC200GT, method)
    found = features_of(row)
    assert [found["v_mp"], found["i_mp"]] == approx([26.3, 7.61], 1e-9)
    assert row[RP] == approx(shunt, 0.02)  # from steps of 0.001 ohm, each of which moves it by 3%
    if method == "villalva":
        assert (row[I0], row[RS]) == (approx(9.825e-8, 1e-3), approx(0.229, abs=1e-3))


def test_the_temperature_form_of_four_parameters_has_its_coefficient():
    """Its law has a constant band gap, which the ideality divides."""
    row = solve(KC200GT, "four_parameter_beta", alpha_sc=0.0032, beta_voc=-0.11)

    def v_oc(kelvin):
        ratio, a = kelvin / 298.15, row["nNsVth"]
        saturation = row[I0] * ratio**3 * np.exp(1.121 * 54 / a * (1 - 1 / ratio))
        return a * ratio * np.log((8.21 + 0.0032 * (kelvin - 298.15)) / saturation)

    assert (v_oc(298.25) - v_oc(298.05)) / 0.2 == approx(-0.11, 1e-5)


ATAY = {  # recomputed from their equations, with more digits than they print
    "MSX60": (0.16952, 637.56, 1.4037, 3.2976e-7, 3.8010),
    "KL070": (0.12384, 156.23, 1.7111, 5.6113e-6, 4.5936),
    "BP-MSX120": (0.47278, 1365.8, 1.3969, 3.2271e-7, 3.8713),
    "BP-SX150": (0.45429, 960.06, 1.4838, 6.1663e-7, 4.7522),
    "KC200GT": (0.21715, 951.93, 1.3411, 1.7107e-7, 8.2119),
    "SW255": (0.21003, 2570.3, 1.2473, 2.3176e-8, 8.8807),
}


def test_atay_s_six_modules_reproduce_and_meet_their_five_conditions():
    table = pd.DataFrame.from_dict(atay.MODULES, "index", columns=list(KC200GT))
    for name, row in fit_datasheet(table, "atay").iterrows():
        assert list(row[[RS, RP, N, I0, "photocurrent"]]) == approx(ATAY[name], 1e-4)
        assert_meets(row, table.loc[name], 1e-10)
        assert features_of(row)["resistance_sc"] == approx(row[RP], 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_wu_s_objective_reaches_its_least_value(seed):
    table = pd.DataFrame.from_dict(wu.MODULES, "index", columns=list(KC200GT))
    found = fit_datasheet(table, "wu", seed=seed)
    for name in ("SP75", "ST36"):
        row, sheet = found.loc[name], table.loc[name]
        assert row["loss"] < 1e-8 and "no_exact_solution" not in row["flags"]
        peak = features_of(row)
        assert [peak["v_mp"], peak["i_mp"]] == approx([sheet["v_mp"], sheet["i_mp"]], 1e-8)
        assert row[I02] / row[I01] == approx(2.59, 1e-3)
    row = found.loc["S25"]
    assert 1.2e-3 < row["loss"] <= 1.3e-3 and "no_exact_solution" in row["flags"]
    assert [row["ideality_1"], row[RS]] == approx([0.5, 2.29], 5e-3) and row[RP] > 1e6


@pytest.mark.parametrize(
    ("method", "rel"),
    [("de_ishaque", 1e-8), ("ga_reduced", 2e-3), ("ps_park", 1e-3), ("de_chin", 1e-10)],
)
def test_a_reduced_search_stops_on_the_datasheet_whatever_its_company(method, rel):
    table = pd.DataFrame([KC200GT, SW255, MSX120])
    found = fit_datasheet(table, method)
    for k, row in found.iterrows():
        assert_meets(row, table.loc[k], rel)
    pd.testing.assert_frame_equal(fit_datasheet(table[2:], method), found[2:], check_exact=True)


def test_the_seed_picks_among_exact_solutions_and_another_search_can_stand_in():
    first, second = (solve(KC200GT, "de_ishaque", seed=seed) for seed in (0, 1))
    assert abs(first[N] - second[N]) > 1e-3
    assert solve(KC200GT, "de_ishaque", search="ga")[N] == solve(KC200GT, "ga_reduced")[N]


def test_the_linear_systems_recover_a_circuit(x64):
    def recovered(sheet, idealities, series):
        rows = read_datasheets(
            pd.DataFrame([sheet]), METHODS["atay"], None, {}, STANDARD_CONDITIONS
        ).scaled(0)
        ohms = sheet["v_oc"] / sheet["i_sc"]
        found = through_key_points(rows, tuple(map(rows.inv_nNsVth, idealities)), series / ohms)
        saturations = [d.saturation[0] * sheet["i_sc"] for d in found.diodes]
        return [found.photocurrent[0] * sheet["i_sc"], *saturations, ohms / found.g_shunt[0]]

    assert recovered(MODULE, [1.3], 0.221) == approx([8.214, 9.825e-8, 415.4], rel=1e-10, abs=0)
    assert recovered(TWO_DIODES, [1, 2], 0.03) == approx([0.76, 2e-10, 3e-6, 60], rel=1e-10, abs=0)


def test_a_root_is_found_or_else_the_nearer_end(x64):
    targets = np.array([-5, 0, 1e-3, 2, 8, 9])
    x, found = jax.vmap(lambda y: roots.find_root(lambda x: x**3 - y, 0.0, 2.0))(targets)
    assert list(x) == approx([0, 0, 0.1, 2 ** (1 / 3), 2, 2], abs=1e-11)
    assert list(found) == [False, True, True, True, True, False]


@pytest.mark.parametrize(
    ("method", "given", "reason"),
    [
        ("cubas", {N: 1.6}, "negative resistance_shunt .*give a lower one"),
        ("phang", {"resistance_oc": 0.2}, "negative resistance_series .*slopes do not suit"),
        ("chaibi", {RP: 10}, "no solution: no circuit with this shunt"),
        ("chan_phang", {"resistance_oc": 2}, "no solution: diodes of ideality 1 and 2"),
    ],
)
def test_a_method_that_fails_says_why(method, given, reason):
    found = fit_datasheet(KC200GT, method, **given)
    assert found["status"][0] == "invalid" and "method_failed" in found["flags"][0]
    assert found["message"].str.contains(reason)[0]
    assert found[["photocurrent", RS, RP, "p_mp"]].isna().all(axis=None)


def test_what_was_assumed_is_flagged_row_by_row():
    table = pd.DataFrame([KC200GT, KC200GT | {N: 1.2, "resistance_sc": 400}])
    assert list(fit_datasheet(table, "cubas")["flags"]) == ["ideality_assumed", ""]
    assert list(fit_datasheet(table, "cubas_slope")["flags"]) == ["slopes_assumed", ""]


@pytest.mark.parametrize(
    ("cells", "v_oc", "v_mp", "flagged"),
    [
        (1, 3.0, 0.95, False),  # an ideality of 1.3, although Voc / nNsVth is 92
        (None, 3.0, 0.95, True),
        (3, 3.0, 0.95, True),  # 0.42
        (None, 0.6, 0.8, False),  # Voc / nNsVth is 23
        (1, 3.0, 0.8, True),  # 5.1
    ],
)
def test_voc_over_nnsvth_is_judged_only_where_the_ideality_is_unknown(cells, v_oc, v_mp, flagged):
    sheet = {"v_oc": v_oc, "i_sc": 1, "v_mp": v_mp * v_oc, "i_mp": 0.99}
    row = solve(sheet, "three_parameter", cells_in_series=cells)
    assert row["status"] != "invalid" and ("ideality_implausible" in row["flags"]) == flagged
