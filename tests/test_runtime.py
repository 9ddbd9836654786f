"""Compilation, the store of programs, and tiles."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special

from pvjax.backend import cpu_device
from pvjax.fitting.assess import key_point_rows
from pvjax.optimize.catalogue import resolve_polish, search
from pvjax.runtime import compiled as compiling
from pvjax.runtime import store
from pvjax.runtime.compiled import compiled, reordered
from pvjax.runtime.tiles import iterate_rows, map_rows

pytestmark = pytest.mark.usefixtures("x64")

FUNCTIONS = {
    getattr(jnp, name): getattr(np, name)
    for name in (
        *("exp", "exp2", "expm1", "log", "log1p", "sqrt", "cbrt", "floor", "sin", "cos", "tan"),
        *("arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arctanh"),
    )
} | {
    lax.erf: special.erf,
    lax.erf_inv: special.erfinv,
    lax.logistic: special.expit,
    (lambda x: jnp.arctan2(x, 1.0)): np.arctan,
    (lambda x: x**x): (lambda x: x**x),
}


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("compiler", [compiled, reordered])
def test_wide_vectors_and_reordering_change_no_function(compiler, dtype):
    x = np.random.default_rng(0).uniform(0.05, 0.95, 256).astype(dtype)
    for ours, theirs in FUNCTIONS.items():
        np.testing.assert_allclose(compiler(ours)(x), theirs(x), rtol=200 * np.finfo(dtype).eps)


def test_only_wanted_rows_are_run_and_each_until_it_is_finished():
    counts, wanted = np.arange(100), np.arange(100) % 3 == 0
    doubled = map_rows(lambda n: 2 * n, jnp.asarray(wanted), 8, jnp.asarray(counts))
    np.testing.assert_array_equal(doubled, 2 * counts * wanted)
    for tiles in ([8], [128, 16, 2]):
        reached = iterate_rows(lambda n: n + 1, lambda n: n < counts, tiles, jnp.zeros(100, int))
        np.testing.assert_array_equal(reached, counts)


def test_wide_vectors_are_not_forced_on_a_release_that_has_not_been_checked(monkeypatch):
    monkeypatch.setattr(compiling.jaxlib, "__version__", "0.10.2")
    assert compiling._options(False, cpu_device()) == compiling._WIDE
    monkeypatch.setattr(compiling.jaxlib, "__version__", "0.100.0")
    assert not compiling._options(False, cpu_device())


@pytest.fixture
def programs(tmp_path, monkeypatch):
    monkeypatch.setenv("PVJAX_CACHE_DIR", str(tmp_path))
    return tmp_path / "programs"


def open_circuit_voltage():
    """As a new process would get it."""
    compiling._program.cache_clear()
    held = np.array([[1.0, 0, 0, np.exp(-20), 20]])
    return float(key_point_rows(held, np.array([True]), tile=1).v_oc[0])


def test_a_stored_program_is_used_and_a_damaged_one_is_replaced(programs, monkeypatch):
    assert open_circuit_voltage() == pytest.approx(1)
    (path,) = programs.iterdir()
    with monkeypatch.context() as patch:
        patch.setattr(compiling.jax, "jit", None)
        assert open_circuit_voltage() == pytest.approx(1)
    damaged = path.read_bytes()[:-1000]
    path.write_bytes(damaged)
    assert open_circuit_voltage() == pytest.approx(1)
    assert len(path.read_bytes()) > len(damaged)


def test_a_store_that_others_can_write_to_is_not_used(programs):
    programs.mkdir()
    programs.chmod(0o777)
    assert open_circuit_voltage() == pytest.approx(1)
    assert not list(programs.iterdir())


@pytest.mark.parametrize(
    ("setting", "matters"),
    [
        ("jax_disable_most_optimizations", True),
        ("jax_threefry_partitionable", True),
        ("jax_log_compiles", False),
    ],
)
def test_a_program_s_name_follows_the_settings_of_jax_that_shape_it(setting, matters):
    usual, before = store.name_for(search("de")), jax.config.values[setting]
    jax.config.update(setting, not before)
    try:
        assert (store.name_for(search("de")) != usual) == matters
    finally:
        jax.config.update(setting, before)


def test_only_programs_of_our_own_code_have_a_name(monkeypatch):
    @dataclass(frozen=True)
    class Theirs:
        pass

    names = [
        store.name_for(x) for x in (search("de"), search("de", weight=0.6), resolve_polish("adam"))
    ]
    assert len(set(names) - {None}) == 3
    assert store.name_for(search("de")) == names[0]
    assert store.name_for(Theirs()) is store.name_for((1, open_circuit_voltage)) is None
    monkeypatch.setenv("PVJAX_STORE_PROGRAMS", "0")
    assert store.name_for(search("de")) is None
