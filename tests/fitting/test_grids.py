"""A grid over the numbers of a search or an optax optimiser compiles once."""

import math
from dataclasses import dataclass

import optax
import pandas as pd
import pytest
from jax import random

import pvjax
from pvjax.runtime import compiled
from pvjax.runtime.compiler import COMPILING
from tests.datasheet.sheets import KC200GT

CURVE = pvjax.datasets.classic("rtc_france")


def de(weight):
    return pvjax.search("de", weight=weight)


def assert_compiles_once(result_of, values):
    results, programs = [result_of(values[0])], COMPILING.programs
    results += map(result_of, values[1:])
    assert COMPILING.programs == programs
    assert len(set(results)) == len(values)
    assert result_of(values[0]) == results[0]


def test_the_weight_in_a_fit():
    def loss(weight):
        fits = pvjax.fit(CURVE, search=de(weight))
        assert f"weight={weight}," in fits.attrs["pvjax"]["settings"]["search_settings"]
        return fits["loss_search"][0]

    assert_compiles_once(loss, [0.5, 0.7, 1])


def test_the_weight_in_a_comparison():
    def loss(weight):
        runs = pvjax.compare(CURVE, [de(weight), de(weight + 0.01)], runs=2)
        assert runs["loss_search"].nunique() == 4
        return runs["loss_search"][0]

    assert_compiles_once(loss, [0.5, 0.7])


def test_the_weight_in_a_job(tmp_path):
    voltage, current = CURVE.points(0)
    pd.DataFrame({"V [V]": voltage, "I [A]": current}).to_csv(tmp_path / "cell.csv", index=False)

    def loss(weight):
        output = tmp_path / f"{weight}.parquet"
        pvjax.fit_files(tmp_path / "cell.csv", output, search=de(weight))
        return pd.read_parquet(output)["loss_search"][0]

    assert_compiles_once(loss, [0.5, 0.7])


def test_the_weight_in_a_datasheet_method():
    def resistance(weight):
        return pvjax.fit_datasheet(KC200GT, "de_ishaque", search=de(weight))["resistance_series"][0]

    assert_compiles_once(resistance, [0.5, 0.7])


def test_a_learning_rate():
    def loss(rate):
        options = {"search": "de", "evaluations": 300, "iterations": 10}
        return pvjax.fit(CURVE, polish=optax.adam(rate), **options)["loss"][0]

    assert_compiles_once(loss, [0.1, 0.2, 0.03])


@pytest.mark.usefixtures("without_jaxs_cache")
def test_the_store_has_the_programs_for_other_values(tmp_path, monkeypatch):
    def loss(weight, rate):
        compiled._program.cache_clear()  # as in a new process
        options = {"evaluations": 300, "iterations": 10}
        return pvjax.fit(CURVE, search=de(weight), polish=optax.adam(rate), **options)["loss"][0]

    monkeypatch.setenv("PVJAX_CACHE_DIR", str(tmp_path))
    first = loss(0.5, 0.1)
    monkeypatch.setattr(compiled.Signature, "trace", None)
    assert loss(0.7, 0.1) != first != loss(0.5, 0.2)
    assert loss(0.5, 0.1) == first


@dataclass(frozen=True)
class Branching:
    """A user's search that needs its setting to be a Python number."""

    width: float

    def init(self, key, state, problem):
        return state

    def step(self, key, state, problem):
        assert isinstance(self.width, float)
        size = math.sqrt(self.width) if self.width > 0.005 else int(1e3 * self.width) / 100
        return problem.greedy(state, state.best_x + size * random.normal(key, state.x.shape))


def test_a_users_search_sees_python_numbers_beside_a_built_in_one():
    def loss(weight, width=0.01):
        return pvjax.fit(CURVE, search=pvjax.chain(de(weight), Branching(width)))["loss_search"][0]

    assert_compiles_once(loss, [0.5, 0.7])
    assert loss(0.5, width=0.002) != loss(0.5)
