"""Every model, method and law still gives the table that is kept for it."""

import numpy as np
import pytest

from tests.reference.cases import CASES, results, stored

# Another processor rounds differently. A polish then stops a few steps sooner or later, a tiny
# share of a standard error from where it did, and all that is derived from a vague parameter moves
# too.
ROUNDING, OF_AN_ERROR, OF_A_STANDARD_ERROR = 1e-5, 1e-3, 1e-2
IF_UNRESOLVED = 0.1  # such a parameter moves by up to 3% between AVX2 and AVX-512


def numbers(column):
    return np.array(column[1:], float)


def roughly(value):
    if isinstance(value, dict):
        return {key: roughly(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(roughly, value))
    return pytest.approx(value, rel=ROUNDING, abs=1e-9) if isinstance(value, float) else value


def assert_close(name, column, expected):
    ours, theirs = numbers(column), numbers(expected[name])
    allowed = (OF_AN_ERROR if name.endswith("_stderr") else ROUNDING) * np.abs(theirs) + 1e-300
    if name.endswith("_error") or name in ("loss", "std"):  # which may be nothing but rounding
        allowed += 1e-9
    if f"{name}_stderr" in expected:
        vague = OF_A_STANDARD_ERROR * numbers(expected[f"{name}_stderr"])
        allowed = np.fmax(allowed, np.minimum(vague, IF_UNRESOLVED * np.abs(theirs)))
    finite = np.isfinite(theirs)
    np.testing.assert_array_equal(ours[~finite], theirs[~finite], name)
    assert np.all(np.abs(ours[finite] - theirs[finite]) <= allowed[finite]), (name, ours, theirs)


@pytest.mark.parametrize("case", CASES)
def test_a_table_is_as_it_was(case):
    tables, before = results(case), stored(case)
    assert list(tables) == list(before)
    for key, table in tables.items():
        columns, expected = table["columns"], before[key]["columns"]
        assert [(n, c[0]) for n, c in columns.items()] == [(n, c[0]) for n, c in expected.items()]
        assert table["metadata"] == roughly(before[key]["metadata"])
        for name, column in columns.items():
            if column[0] == "float":
                assert_close(name, column, expected)
            elif name != "iterations":
                assert column == expected[name], name
