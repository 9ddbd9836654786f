"""Which columns of a table of key points are taken, and which flags can be excluded."""

import itertools

import pandas as pd
import pytest

import pvjax
from pvjax.calibration.prepare.measurements import load
from pvjax.calibration.prepare.selection import Filters

NAMES = ["i_sc", "v_oc", "i_mp", "v_mp", "irradiance", "temperature"]
HEADINGS = ["Isc{} (A)", "Voc{} (V)", "Imp{} (A)", "Vmp{} (V)", "Irradiance{}", "Temperature{}"]
CORRECTED, RAW = [8.7, 36.6, 8.1, 29.4, 1000, 25], [8.5, 35.1, 7.9, 28.2, 971, 36]


def columns(mark, values, but=()):
    rows = zip(NAMES, HEADINGS, values, strict=True)
    return {heading.format(mark): [x, x] for name, heading, x in rows if name not in but}


def first_row(given, tmp_path):
    pd.DataFrame(given).to_csv(tmp_path / "matrix.csv", index=False)
    return load(tmp_path / "matrix.csv").table.loc[0, NAMES].tolist()


@pytest.mark.parametrize(
    ("corrected", "raw"),
    [(" Corrected to", " Raw"), ("_corr", "_measured"), (" (translated)", ""), (" corr.", " meas")],
)
def test_corrected_and_measured_columns_are_never_mixed(corrected, raw, tmp_path):
    for name, turn in itertools.product(NAMES, (1, -1)):
        for but_corrected, but_raw, right in (([name], [], RAW), ([], [name], CORRECTED)):
            given = columns(corrected, CORRECTED, but_corrected) | columns(raw, RAW, but_raw)
            assert first_row(dict([*given.items()][::turn]), tmp_path) == right
    assert first_row(columns(corrected, CORRECTED) | columns(raw, RAW), tmp_path) == RAW
    assert first_row(columns(corrected, CORRECTED), tmp_path) == CORRECTED


def test_plain_headings_beside_raw_ones_go_with_the_corrected_conditions(tmp_path):
    given = columns("", CORRECTED, NAMES[4:]) | columns(" corrected to", CORRECTED, NAMES[:4])
    assert first_row(given | columns(" raw", RAW, ["temperature"]), tmp_path) == CORRECTED


def test_two_halves_do_not_make_a_table(tmp_path):
    given = columns(" corrected", CORRECTED, ["i_sc"]) | columns(" raw", RAW, ["v_oc"])
    with pytest.raises(pvjax.InputError, match="cannot be mixed"):
        first_row(given, tmp_path)


@pytest.mark.parametrize("function", ["calibrate", "trend"])
@pytest.mark.parametrize(
    ("exclude", "nearest"),
    [
        (["steped"], "stepped"),
        ("dark, Clipped", "clipped"),
        (["seris_on_bound"], "series_on_bound"),
        (["resistance_shunt_unresolved"], ".*shunt_unresolved"),
    ],
)
def test_a_misspelled_flag_is_refused_before_reading(function, exclude, nearest):
    with pytest.raises(pvjax.InputError, match=f"Unknown flag .* Did you mean {nearest}"):
        getattr(pvjax, function)("absent.csv", exclude=exclude)


def test_the_flags_of_parameters_can_be_excluded():
    flags = ["series_on_bound", "ideality_2_unresolved", "NsVbi_on_bound", "leak_on_bound", "dark"]
    assert Filters(exclude=iter(flags)).flags == flags
