"""Every law against pvlib, its paper's equations or the paper's figures."""

import jax
import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem
from scipy.optimize import brentq

import pvjax
from pvjax.laws.catalogue import LAWS, describe_laws
from pvjax.papers.li_translation import printed_module, translation
from tests.calibration.simulation import CELLS, CIRCUIT, DESOTO, KEY_POINTS, PVSYST, circuits

ONE = dict(zip(CIRCUIT, (9.0, 1.5e-9, 0.32, 350.0, 1.7), strict=True))
TWO = {name: ONE[name] for name in ("photocurrent", "resistance_series", "resistance_shunt")}
TWO |= {"saturation_current_1": 1e-10, "nNsVth_1": 1.54, "saturation_current_2": 5e-6}
TWO |= {"nNsVth_2": 3.08}


@pytest.mark.parametrize(
    "parameters",
    [
        DESOTO,
        DESOTO | {"EgRef": 1.475, "dEgdT": -3e-4, "irrad_ref": 800, "temp_ref": 45},
        DESOTO | {"Adjust": 12.5},
        PVSYST,
        PVSYST | {"R_sh_0": 2e4, "R_sh_exp": 2.0, "irrad_ref": 900, "temp_ref": 30},
    ],
)
def test_pvlibs_laws_agree_with_it_to_rounding(parameters):
    rng = np.random.default_rng(0)
    at = 10 ** rng.uniform(0, 3.2, 300), rng.uniform(-40, 90, 300)
    module = pvjax.Module.from_pvlib(parameters)
    found, expected = module.predict(*at), circuits(parameters, *at)
    np.testing.assert_allclose(found[CIRCUIT].T, expected, rtol=1e-9)  # pvlib rounds k / q
    points = pvsystem.singlediode(*expected, method="newton")
    np.testing.assert_allclose(found[KEY_POINTS], points[KEY_POINTS], rtol=1e-6)
    np.testing.assert_allclose(circuits(module.to_pvlib(), *at), expected, rtol=1e-12)


@pytest.mark.parametrize("law", LAWS)
def test_a_law_keeps_the_reference_and_moves_both_diodes(law):
    module = pvjax.Module(law, TWO, CELLS)
    found = module.predict([1000, 1000, 200, 0.01], [25, -20, 25, 25])
    assert dict(found.loc[0, list(TWO)]) == pytest.approx(TWO, rel=1e-9)
    assert found["v_oc"][1] > 1.08 * found["v_oc"][0] > found["v_oc"][0] > found["v_oc"][2]
    for name in ("saturation_current_1", "saturation_current_2"):
        assert found[name][1] < 0.1 * TWO[name]
    assert found["i_sc"][2] == pytest.approx(0.2 * found["i_sc"][0], rel=0.01)
    assert 0 < found["p_mp"][3] < 1e-5 * found["p_mp"][0]


@pytest.mark.parametrize("law", ["pvsyst", "li", "g2v", "flexible"])
def test_a_law_is_differentiable(law, x64):
    module = pvjax.Module(law, ONE, CELLS)

    def parameters(at):
        return jax.numpy.log(jax.numpy.stack(jax.tree.leaves(module.circuit(*at))))

    at, steps = np.array([640.0, 41.0]), 1e-3 * np.eye(2)
    ahead, behind = (np.log(module.predict(*(at + way * steps).T)[CIRCUIT]) for way in (1, -1))
    slopes = jax.jit(jax.jacrev(parameters))(at)
    np.testing.assert_allclose(slopes.T, (ahead - behind) / 2e-3, rtol=1e-6, atol=1e-11)


def test_the_flexible_law_contains_de_sotos():
    nested = pvjax.Module("flexible", ONE | {"alpha_sc": 0.004, "shunt_dark": 0, "shunt_power": 1})
    at = np.array([50.0, 600, 1200]), np.array([-10.0, 40, 70])
    np.testing.assert_allclose(nested.predict(*at)[CIRCUIT].T, circuits(DESOTO, *at), rtol=1e-9)


@pytest.mark.parametrize(
    ("law", "v_oc", "p_mp"), [("li_uncorrected", 19.87, 14.6), ("li", 20.53, 15.1)]
)
def test_lis_row_in_dim_light(law, v_oc, p_mp):
    """Figures worked out separately from the paper's equations."""
    found = printed_module(law, 0.002).predict(200, 25).iloc[0]
    assert (round(found["v_oc"], 2), round(found["p_mp"], 1)) == (v_oc, p_mp)


def test_lis_equations_in_the_heat():
    kelvin, reference = 333.15, 298.05
    found = printed_module("li", 0.002).predict(500, 60).iloc[0]
    gap, gap_ref = (1.16 - 7.02e-4 * t**2 / (1108 + t) for t in (kelvin, reference))
    activation = (gap_ref / reference - gap / kelvin) / 8.617333262e-5
    expected = {
        "photocurrent": 500 / 1012.7 * (4.994944 + 0.002 * 35.1),
        "saturation_current_2": 3.163286e-6
        * (kelvin / reference) ** 3
        * np.exp(activation / 1.831975),
        "resistance_series": 36
        * 0.007187
        * (kelvin / reference) ** 3
        * (1 - 0.217 * np.log(500 / 1012.7)),
        "resistance_shunt": 36 * 12.905787 * 1012.7 / 500,
        "ideality_1": 1.149679 * (1 + 0.016 / (1012.7 - 620) * 512.7 + 0.005 / 5 * 35.1),
    }
    assert dict(found[list(expected)]) == pytest.approx(expected, rel=1e-8)


def test_the_translation_quotes_the_measured_matrix(data):
    table, findings = translation()
    measured = pd.read_csv(data / "matrices" / "nrel_mpert.csv").query("module == 'xSi12922'")
    assert len(table.merge(measured, on=["irradiance", "temperature", "v_oc", "p_mp"])) == len(
        table
    )
    plain, corrected = (abs(table[f"p_mp_{end}"] - table["p_mp"]) for end in ("plain", "eq21"))
    assert (corrected < plain).all()
    assert any("With Eq. 21" in finding for finding in findings)


def test_wus_circuit_passes_through_the_moved_key_points():
    moves = {"alpha_sc": 0.004, "beta_voc": -0.12, "alpha_imp": -0.002, "beta_vmp": -0.13}
    table = pvjax.Module("wu", TWO | moves | {"resistance_shunt": 60}).predict(
        [1000, 900], [25, 45]
    )
    reference, found = table.iloc[0], table.iloc[1]
    dimming = found["nNsVth_1"] * np.log(0.9)

    def current(voltage):
        def excess(amperes):
            junction = voltage + amperes * found["resistance_series"]
            lost = sum(
                found[f"saturation_current_{k}"] * np.expm1(junction / found[f"nNsVth_{k}"])
                for k in (1, 2)
            )
            return found["photocurrent"] - lost - junction / found["resistance_shunt"] - amperes

        return brentq(excess, -1, 10, xtol=1e-13)

    assert current(0) == pytest.approx(0.9 * (reference["i_sc"] + 0.08))
    assert current(reference["v_oc"] + dimming - 2.4) == pytest.approx(0, abs=1e-9)
    assert current(reference["v_mp"] + dimming - 2.6) == pytest.approx(
        0.9 * (reference["i_mp"] - 0.04)
    )
    ratios = table["saturation_current_2"] / table["saturation_current_1"]
    assert ratios[1] / ratios[0] == pytest.approx((318.15 / 298.15) ** 0.4)


def test_wu_has_no_shunt_where_the_points_need_a_negative_one():
    found = pvjax.Module("wu", TWO | {"alpha_imp": 0.02}).predict(1000, 60)
    assert (found["resistance_shunt"][0], found["flags"][0]) == (np.inf, "")


def test_g2v_has_the_stated_temperature_coefficients():
    ideal = ONE | {"resistance_shunt": np.inf, "alpha_sc": 0.004, "beta_voc": -0.12}
    table = pvjax.Module("g2v", ideal).predict(1000, [25, 65])
    assert np.diff(table[["i_sc", "v_oc"]], axis=0)[0] == pytest.approx([0.16, -4.8], rel=1e-4)


def test_every_law_is_listed():
    assert list(describe_laws()["name"]) == [*LAWS, "auto"]
