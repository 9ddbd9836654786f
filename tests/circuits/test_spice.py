"""Exported circuits, run by ngspice."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pvlib.pvsystem import i_from_v

import pvjax
from pvjax import InputError, to_spice
from pvjax.cli import main
from tests.circuits.devices import CELL, STEADY, parameters, steady_current, transient_current
from tests.circuits.shade import random_substrings, substring_voltage


@pytest.fixture
def ngspice(tmp_path):
    """Run one analysis of a subcircuit across a source, and give the abscissa and the current."""
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")

    def run(library, row, analysis, source="0"):
        (tmp_path / "fits.lib").write_text(library)
        (tmp_path / "out.txt").unlink(missing_ok=True)
        (tmp_path / "bench.cir").write_text(
            f"bench\n.include fits.lib\nX1 out 0 pv_{row}\nV1 out 0 {source}\n"
            ".options reltol=1e-9 abstol=1e-13 vntol=1e-11 temp=80\n"
            f".control\nset numdgt=15\n{analysis}\nwrdata out.txt i(V1)\nquit\n.endc\n.end\n"
        )
        subprocess.run(
            ["ngspice", "-n", "bench.cir"], cwd=tmp_path, capture_output=True, timeout=60
        )
        return np.loadtxt(tmp_path / "out.txt").T

    return run


@pytest.mark.parametrize("kind", STEADY)
def test_ngspice_gives_the_same_curve(kind, ngspice):
    table, v_oc = parameters(kind, 8)
    library = to_spice(table)
    for row, p in enumerate(table.to_dict("records")):
        low = 0.9 * p["breakdown_voltage"] if kind == "thin_film" else -0.2 * v_oc[row]
        voltage, current = ngspice(library, row, f"dc V1 {low} {1.2 * v_oc[row]} {v_oc[row] / 50}")
        assert voltage[-1] > 1.15 * v_oc[row]
        expected = steady_current(kind, voltage, p)
        assert current == pytest.approx(expected, rel=1e-6, abs=1e-6 * p["photocurrent"])


@pytest.mark.parametrize(
    "changes", [{}, {"resistance_series": 0.0, "resistance_shunt": np.inf}, {"photocurrent": 0.0}]
)
def test_one_diode_with_and_without_its_parts(changes, ngspice):
    voltage, current = ngspice(to_spice(CELL | changes), 0, "dc V1 -0.2 0.6 0.01")
    assert current == pytest.approx(i_from_v(voltage, **CELL | changes), rel=1e-7, abs=1e-9)


def test_the_capacitance_is_exported(ngspice):
    p, corners, peaks = CELL | {"capacitance": 1e-4}, [0, 1e-3, 2e-3], [0, 0.6, 0]
    source = "PWL(0 0 1m 0.6 2m 0)"
    times, current = ngspice(to_spice(p), 0, "tran 1u 2m 0 0.2u", source)
    grid = np.linspace(0, 2e-3, 41)
    expected = transient_current(grid, np.interp(grid, corners, peaks), p)
    assert np.interp(grid, times, current) == pytest.approx(expected, abs=1e-5)


def test_text_stays_a_comment_and_a_bad_row_costs_one_row(ngspice):
    label = "a\n.ends\r.control\nquit\n.endc \u2028é\\\\"
    fits = pd.DataFrame([CELL | {"nNsVth": np.nan}, CELL | {"nNsVth": -1}, CELL])
    library = to_spice(fits.assign(source=label, device_id=label))
    assert library.isascii()
    commands = [line for line in library.splitlines() if line.startswith(".")]
    assert commands == [".subckt pv_2 p n", ".ends"]
    voltage, current = ngspice(library, 2, "dc V1 0 0.6 0.1")
    assert current == pytest.approx(i_from_v(voltage, **CELL))


def test_a_column_that_only_passed_through_is_no_parameter():
    errors = {f"{name}_stderr": 0.1 for name in CELL}
    assert "Cjunction" not in to_spice(CELL | errors | {"capacitance": 1e-6})
    assert "Cjunction" in to_spice(CELL | errors | {"capacitance": 1e-6, "capacitance_stderr": 0})
    assert ".subckt" in to_spice(CELL | errors | {"i_sc": 0.76, "area": 1, "area_stderr": 0.1})
    with pytest.raises(InputError, match="model="):
        to_spice(CELL | errors | {"leak": 1e-3, "leak_stderr": 1e-4})


def test_a_thin_film_needs_no_parameters_of_breakdown():
    library = to_spice(CELL | {"d2mutau": 0.01, "NsVbi": 0.9})
    assert ("Blayer" in library, "Bbreakdown" in library) == (True, False)


def test_the_command(tmp_path):
    table, library = tmp_path / "fits.csv", tmp_path / "fits.lib"
    fits = parameters("multi", 2)[0]
    pvjax.write(fits, table)

    def spice(*arguments):
        return CliRunner().invoke(main, ["spice", *map(str, arguments)])

    assert spice(table, "-o", library, "--name", "cell").exit_code == 0
    assert library.read_text() == to_spice(fits, name="cell")
    assert spice(table).stdout == to_spice(fits)
    before = table.read_bytes()
    for arguments, words in [
        ((table, "-o", table), "is an input"),
        ((table, "-o", tmp_path), "is a folder"),
        ((table, "-o", tmp_path / "none" / "a.lib"), "Cannot write"),
        ((table, "--name", "a b"), "must be a letter"),
        ((tmp_path / "none.csv",), "Cannot read"),
    ]:
        result = spice(*arguments)
        assert (result.exit_code, words in result.stderr) == (2, True)
    assert table.read_bytes() == before


@pytest.mark.parametrize("count", [3, 6])
def test_substrings_are_exported_with_their_steps(count, ngspice):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(random_substrings(rng, count) for _ in range(12))
    library = to_spice(table)
    for row, p in enumerate(table.to_dict("records")):
        voltage, current = ngspice(library, row, "dc V1 0 42 0.25")
        assert voltage[-1] > 41
        below, above = (
            substring_voltage(current + x * p["photocurrent"], p) for x in (1e-6, -1e-6)
        )
        assert np.all((below < voltage) & (voltage < above))
