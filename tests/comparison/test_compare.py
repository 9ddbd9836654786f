"""Comparisons and their statistics."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pvjax
from pvjax import Curves, InputError
from pvjax.comparison.folder import latex, markdown
from pvjax.comparison.summary import holm
from pvjax.papers import li

CURVES = pvjax.datasets.classic()


@dataclass(frozen=True)
class Broken:
    def init(self, key, state, problem):
        return state

    def step(self, key, state, problem):
        raise ZeroDivisionError("no luck")


def test_runs_differ_budgets_are_equal_and_the_first_run_is_fits():
    runs, history = pvjax.compare(CURVES, ["de", "rcr_ijade"], runs=3, history=True, seed=4)
    assert list(runs["search"]) == ["de"] * 12 + ["rcr_ijade"] * 12
    assert list(runs["run"]) == [0, 1, 2] * 8
    assert runs["loss_search"].nunique() == 24
    assert set(runs["evaluations"]) == {3000}
    first = runs[:12:3].drop(columns=["search", "run"]).reset_index(drop=True)
    pd.testing.assert_frame_equal(first, pvjax.fit(CURVES, search="de", seed=4), check_exact=True)

    each = history.groupby(["search", "curve_id", "run"], sort=False)
    assert each["loss"].is_monotonic_decreasing.all()
    assert set(each["evaluations"].last()) == {3000}
    np.testing.assert_allclose(each["loss"].last(), runs["loss_search"], rtol=1e-9)


def test_a_search_that_fails_costs_its_own_rows():
    runs, history = pvjax.compare(CURVES[:2], [Broken(), "de"], runs=2, history=True)
    assert list(runs["status"]) == ["invalid"] * 4 + ["ok"] * 4
    assert runs["message"][0] == "the search failed: ZeroDivisionError: no luck"
    assert list(pvjax.summarize(runs, history).ranks["search"]) == ["de", "de"]


def test_a_population_too_small_for_one_search_costs_that_one():
    runs = pvjax.compare(CURVES[0], ["de", "pso"], runs=1, population=3)
    assert "least that works is 4" in runs["message"][0]
    assert runs["status"][1] == "ok"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"searches": ["de", "gwoo"]}, "Did you mean gwo"),
        ({"searches": []}, "no searches"),
        ({"runs": 0}, "runs"),
        ({"populaton": 9}, "population"),
        ({"searches": ["de"], "population": 2}, "least that works"),
    ],
)
def test_bad_options_stop_the_study_at_once(options, message):
    with pytest.raises(InputError, match=message):
        pvjax.compare(CURVES, **options)


def made_up(losses):
    rows = [
        (name, run, "file", 0, loss, 1.0, 1.0)
        for name, values in losses.items()
        for run, loss in enumerate(values)
    ]
    columns = ["search", "run", "source", "curve_id", "loss_search", "loss", "i_sc"]
    return pd.DataFrame(rows, columns=columns)


def test_statistics_agree_with_scipy():
    rng = np.random.default_rng(0)
    losses = {
        name: 1 + scale * rng.lognormal(size=20)
        for name, scale in [("a", 1), ("b", 1.2), ("c", 20)]
    }
    summary = pvjax.summarize(made_up(losses), tolerance=0.5)
    spread, ranks, tests = (table[table["stage"] == "search"] for table in summary)

    a = losses["a"]
    expected = [a.min(), np.median(a), a.max(), a.std(ddof=1), np.mean(a <= 1.5)]
    assert list(
        spread.iloc[0][["best", "median", "worst", "std", "success_rate"]]
    ) == pytest.approx(expected)
    assert ranks["friedman_p"].iloc[0] == pytest.approx(
        stats.friedmanchisquare(*losses.values()).pvalue
    )
    mean_ranks = stats.rankdata(list(losses.values()), axis=0).mean(axis=1)
    assert dict(zip(ranks["search"], ranks["mean_rank"], strict=True)) == dict(
        zip("abc", mean_ranks, strict=True)
    )
    for row in tests.itertuples():
        assert row.p == pytest.approx(
            stats.wilcoxon(np.log(losses[row.search] / losses[row.other])).pvalue
        )
    assert list(tests["better"].fillna("neither")) == ["neither", "a", "b"]
    assert set(summary.tests[summary.tests["stage"] == "polish"]["p_holm"]) == {1}


def test_holm():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])


def test_evaluations_to_the_target_are_the_median_of_the_runs_that_arrive():
    runs = made_up({"a": [1.0, 1.0, 5.0]})
    marks = [(0, 10, 3.0), (0, 20, 1.0), (0, 40, 1.0), (1, 40, 1.0), (2, 40, 5.0)]
    history = pd.DataFrame(marks, columns=["run", "evaluations", "loss"]).assign(
        search="a", source="file", curve_id=0
    )
    assert pvjax.summarize(runs, history).losses["evaluations_to_target"][0] == 30


def test_markup_keeps_text_as_text():
    table = pd.DataFrame({"curve_id": ["a|<b>\n\\input{x} 5%"], "best": [1.5]})
    assert markdown(table).splitlines()[2] == r"| a\|\<b\>\\n\\input{x} 5% | 1.5 |"
    assert r"\textbackslash{}input\{x\} 5\% & 1.5 \\" in latex(table)


def test_the_stand_in_for_lis_curve_has_lis_key_points_and_error():
    curve = li.stand_in()
    voltage, current = curve.points(0)
    assert len(voltage) == 188
    measured = (current[0], 36 * voltage[-1], 36 * np.max(voltage * current))
    assert measured == pytest.approx((4.9996, 21.8684, 80.1431), rel=4e-3)
    assert curve.table["source"][0] == "simulated"


def test_lis_curve_is_found_by_its_conditions():
    voltage = np.linspace(0, 21, 188)
    year = Curves.from_arrays(
        voltage, [voltage * 0, 21 - voltage], irradiance=[1012.7] * 2, temperature=[40, 24.9]
    )
    np.testing.assert_array_equal(li.measured(year).points(0), (voltage / 36, 21 - voltage))
    with pytest.raises(InputError, match="Eugene_xSi12922"):
        li.measured(year[0])


def test_the_reproduction_runs_searches_under_both_rules_and_polishes_them():
    rows = (li.TABLE_3[0], li.TABLE_3[9])
    table, findings = li.reproduce(li.stand_in(), 4, 20, 50, rows=rows)
    assert list(table["algorithm"]) == ["AHA", "SA"]
    assert list(table["bound_rule"]) == ["redraw", "clip"]
    assert np.all(table["other_rule"] != table["median"])
    assert np.all(table["polished"] < table["median"])
    assert table["polished"].min() == pytest.approx(4.62e-3, rel=0.05)
    assert any("When all clip" in finding for finding in findings)


def test_the_polish_can_switch_on_a_diode_that_a_search_has_clipped_to_zero():
    corner = {"photocurrent": 4.99, "resistance_series": 0.003, "resistance_shunt": 800}
    corner |= {"saturation_current_1": 0, "ideality_1": 1.0}
    corner |= {"saturation_current_2": 1e-5, "ideality_2": 1.8}
    options = {"model": "ddm", "objective": "residual", "bounds": li.BOUNDS}
    fit = pvjax.fit(li.stand_in(), start=corner, **options).iloc[0]
    assert fit["loss"] < li.TABLE_3[0].rmse < 0.03 < fit["loss_search"]
