"""Compilation, the store of programs, and tiles."""

import ast
import io
import os
import re
import shutil
import subprocess
import sys
import tokenize
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy import special

from pvjax.backend import cpu_device
from pvjax.fitting.solve.assess import key_point_rows
from pvjax.fitting.solve.parametrization import Parametrization
from pvjax.optimize.catalogue import resolve_polish, search
from pvjax.runtime import compiled as compiling, compiler, program_store
from pvjax.runtime.compiled import compiled, reordered
from pvjax.runtime.tiles import iterate_rows, map_few_rows, map_rows

pytestmark = pytest.mark.usefixtures("x64")

PACKAGE = program_store._PACKAGE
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
@pytest.mark.parametrize("decorator", [compiled, reordered])
def test_wide_vectors_and_reordering_change_no_function(decorator, dtype):
    x = np.random.default_rng(0).uniform(0.05, 0.95, 256).astype(dtype)
    for ours, theirs in FUNCTIONS.items():
        np.testing.assert_allclose(decorator(ours)(x), theirs(x), rtol=200 * np.finfo(dtype).eps)


def test_only_wanted_rows_are_run_and_each_until_it_is_finished():
    counts, wanted = np.arange(100), np.arange(100) % 3 == 0
    for tile in (1, 8):
        doubled = map_few_rows(lambda n: 2 * n, jnp.asarray(wanted), tile, jnp.asarray(counts))
        np.testing.assert_array_equal(doubled, 2 * counts * wanted)
        for rows in (0, 40, 100):
            doubled = map_rows(lambda n: 2 * n, jnp.arange(100) < rows, tile, jnp.asarray(counts))
            np.testing.assert_array_equal(doubled, 2 * counts * (counts < rows))
    for tiles in ([1], [8], [128, 16, 2]):
        reached = iterate_rows(lambda n: n + 1, lambda n: n < counts, tiles, jnp.zeros(100, int))
        np.testing.assert_array_equal(reached, counts)


def test_wide_vectors_are_not_forced_on_a_release_that_has_not_been_checked(monkeypatch):
    monkeypatch.setattr(compiler.jaxlib, "__version__", "0.10.2")
    assert compiler.options_for(False, cpu_device()) == compiler._WIDE
    monkeypatch.setattr(compiler.jaxlib, "__version__", "0.100.0")
    assert not compiler.options_for(False, cpu_device())


@pytest.fixture
def programs(tmp_path, monkeypatch, without_jaxs_cache):
    monkeypatch.setenv("PVJAX_CACHE_DIR", str(tmp_path))
    return tmp_path / "programs"


def open_circuit_voltage():
    """As a new process would get it."""
    compiling._program.cache_clear()
    theta, parametrization = np.array([[1.0, 0, 0, np.exp(-20), 20]]), Parametrization.of_diodes(1)
    points = key_point_rows(theta, np.array([True]), parametrization=parametrization, tile=1)
    return float(points.v_oc[0])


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


def test_a_program_from_the_cache_of_jax_is_not_stored_without_its_code(programs, tmp_path):
    """The second process finds it there and not in the store, as after an upgrade of pvjax."""
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    script = (
        "import jax; jax.config.update('jax_enable_x64', True)\n"
        "from tests.runtime.test_runtime import open_circuit_voltage as v; print(v())"
    )
    for run in range(3):
        if run == 1:
            shutil.rmtree(programs, ignore_errors=True)
        command = [sys.executable, "-c", script]
        printed = subprocess.check_output(command, env=os.environ | settings, cwd=PACKAGE.parent)
        assert float(printed) == pytest.approx(1)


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
    usual, before = program_store.name_for(search("de")), jax.config.values[setting]
    jax.config.update(setting, not before)
    try:
        assert (program_store.name_for(search("de")) != usual) == matters
    finally:
        jax.config.update(setting, before)


def test_only_programs_of_our_own_code_have_a_name(monkeypatch):
    @dataclass(frozen=True)
    class Theirs:
        pass

    names = [
        program_store.name_for(x)
        for x in (search("de"), search("de", weight=0.6), resolve_polish("adam"))
    ]
    assert len(set(names) - {None}) == 3
    assert program_store.name_for(search("de")) == names[0]
    assert program_store.name_for(Theirs()) is None
    assert program_store.name_for((1, open_circuit_voltage)) is None
    monkeypatch.setenv("PVJAX_STORE_PROGRAMS", "0")
    assert program_store.name_for(search("de")) is None


def name_after(edit, file, tmp_path, monkeypatch):
    """The name of a program, in a copy of the package in which `file` has been edited."""
    copy = tmp_path / str(len(list(tmp_path.iterdir())))
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    path = copy / file
    path.parent.mkdir(exist_ok=True)
    path.write_text(edit(path.read_text("utf-8") if path.exists() else ""), "utf-8")
    monkeypatch.setattr(program_store, "_PACKAGE", copy)
    return program_store.name_for(search("de"))


@pytest.mark.parametrize(
    "file", ["constants.py", "numerics/roots.py", "joint/solver.py", "novel/package.py"]
)
def test_a_change_of_code_anywhere_gives_programs_new_names(file, tmp_path, monkeypatch):
    before = program_store.name_for(search("de"))
    assert name_after(lambda text: text + "x = '# 1'\n", file, tmp_path, monkeypatch) != before


def test_comments_and_docstrings_change_no_name(tmp_path, monkeypatch):
    def reword(text):
        return text.replace('"""Roots', '"""All\n\nroots').replace("# ", "# It's ") + "\n# end\n"

    before = program_store.name_for(search("de"))
    assert name_after(reword, "numerics/roots.py", tmp_path, monkeypatch) == before


def test_only_comments_and_docstrings_are_ignored():
    """Python's own parser says which they are."""

    def tokens(text, docstrings=()):
        unwanted = (tokenize.COMMENT, tokenize.NL)
        every = tokenize.generate_tokens(io.StringIO(text).readline)
        kept = (t for t in every if t.type not in unwanted and t.start not in docstrings)
        return [token.string for token in kept if token.string.strip()]

    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] in program_store._NEVER_COMPILED:
            continue
        text = path.read_text("utf-8")
        statements = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Expr))
        docstrings = {
            (node.lineno, node.col_offset)
            for node in statements
            if isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)
        }
        code = program_store.code_alone(text.encode()).decode()
        assert tokens(code) == tokens(text, docstrings), path


def test_no_compiled_code_imports_a_package_whose_changes_are_ignored():
    """`io` is imported to read curves, and holds no JAX."""
    ignored = set(program_store._NEVER_COMPILED)
    for path in PACKAGE.rglob("*.py"):
        own, text = path.relative_to(PACKAGE).parts[0], path.read_text("utf-8")
        if own == "io":
            assert not re.search(r"(?m)^ *(import|from) jax", text), path
        elif own not in {*ignored, "__main__.py"}:
            assert not set(re.findall(r"from pvjax\.(\w+)", text)) & ignored - {"io"}, path


def test_a_fit_and_a_search_work_without_the_unstable_parts_of_jax(programs):
    script = (
        "import sys, jax\n"
        "for name in 'extend', 'extend.random', 'experimental.serialize_executable':\n"
        "    sys.modules[f'jax.{name}'] = None\n"
        "import pvjax; curve = pvjax.datasets.classic('rtc_france')\n"
        "print(pvjax.fit(curve).rmse[0], pvjax.fit(curve, search='de', evaluations=300).rmse[0])"
    )
    done = subprocess.run([sys.executable, "-c", script], text=True, capture_output=True)
    assert list(map(float, done.stdout.split())) == pytest.approx([7.730063e-4] * 2), done.stderr
    assert done.stderr.count("searches use JAX's own") == 1
    assert not list(programs.glob("*"))
