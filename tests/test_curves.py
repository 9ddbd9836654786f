import numpy as np
import pandas as pd
import pytest

from pvjax.curves import Curves, concatenate
from pvjax.errors import InputError
from pvjax.schema.tables import Provenance

VOLTAGES = [[0, 1, 2], [], [3, 4], [5.0]]
CURRENTS = [[9, 8, 7], [], [6, 5], [np.nan]]


def points(curves):
    return [[list(axis) for axis in curves.points(k)] for k in range(len(curves))]


@pytest.mark.parametrize(
    ("voltages", "currents", "expected"),
    [
        ([0, 1], [3, 2], [[[0, 1], [3, 2]]]),
        ([[0, 1], [2, 3]], np.eye(2), [[[0, 1], [1, 0]], [[2, 3], [0, 1]]]),
        ([0, 1], [[3, 2], [5, 4]], [[[0, 1], [3, 2]], [[0, 1], [5, 4]]]),
        ([[0, 1], None, [2]], [[3, 2], None, [1]], [[[0, 1], [3, 2]], [[], []], [[2], [1]]]),
        (np.ma.array([0, 1], mask=[0, 1]), pd.Series([3, 2]), [[[0, np.nan], [3, 2]]]),
    ],
    ids=["one", "block", "shared voltages", "ragged", "masked"],
)
def test_from_arrays(voltages, currents, expected):
    np.testing.assert_equal(points(Curves.from_arrays(voltages, currents)), expected)


def test_the_callers_arrays_are_copied():
    voltage = np.array([0.0, 1.0])
    curves = Curves.from_arrays(voltage, voltage)
    voltage[:] = 7
    assert points(curves) == [[[0, 1], [0, 1]]]


def test_columns_go_by_position_and_nothing_is_invented():
    site = pd.Series(list("abcd"), index=[3, 2, 1, 0])
    table = Curves.from_arrays(VOLTAGES, CURRENTS, temperature=np.array(25), site=site).table
    assert table["temperature"].tolist() == [25] * 4
    assert table["site"].tolist() == list("abcd")
    assert table["curve_id"].tolist() == [0, 1, 2, 3]
    assert table[["device_id", "timestamp", "irradiance", "cells_in_series"]].isna().all(axis=None)


def test_ids_that_repeat_give_way_to_positions():
    table = Curves.from_arrays(VOLTAGES, CURRENTS, curve_id=list("aabc")).table
    assert table["curve_id"].tolist() == [0, 1, 2, 3]
    assert table["curve_id_measured"].tolist() == list("aabc")


def test_unequal_lengths_cost_one_curve():
    curves = Curves.from_arrays([[0, 1], [0, 1, 2], [4]], [[3, 2], [1], [5]])
    assert points(curves) == [[[0, 1], [3, 2]], [[], []], [[4], [5]]]
    assert curves._remarks["fault"].tolist() == ["", "3 voltages but 1 currents", ""]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"voltages": ["a", "b"]}, "voltages must hold numbers"),
        ({"voltages": np.zeros((2, 2, 2))}, "not 3-D"),
        ({"voltages": VOLTAGES[:2]}, "voltages for 2 curves and currents for 4"),
        ({"temperature": [1, 2]}, "2 values for 4 curves"),
        ({"irradiance": "high"}, "irradiance must hold numbers"),
        ({"cells_in_series": 1.5}, "whole number"),
        ({"timestamp": 5}, "bare numbers"),
        ({"timestamp": "01/02/2024"}, "ISO 8601"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Curves.from_arrays(**({"voltages": VOLTAGES, "currents": CURRENTS} | arguments))


@pytest.mark.parametrize("rows", [-2, slice(None, None, -1), [2, 0, 2], [True, True, False, True]])
def test_selection(rows):
    curves = Curves.from_arrays(VOLTAGES, CURRENTS)
    chosen = np.atleast_1d(np.arange(4)[rows])
    np.testing.assert_equal(points(curves[rows]), [[VOLTAGES[k], CURRENTS[k]] for k in chosen])
    assert curves[rows].table["curve_id"].tolist() == chosen.tolist()


def test_concatenation_keeps_instants_and_mixed_ids():
    def one(**columns):
        return Curves.from_arrays([0, 1], [1, 0], **columns)

    east, west = one(timestamp="2024-01-01T12:00+01:00"), one(timestamp="2024-01-01T12:00-07:00")
    table = concatenate([east, west, one(curve_id="x")]).table
    assert table["timestamp"].dt.hour.tolist()[:2] == [11, 19]
    assert table["curve_id"].tolist() == ["0", "0", "x"]
    assert str(concatenate([east, one()]).table["timestamp"][0]) == "2024-01-01 12:00:00+01:00"
    with pytest.raises(InputError, match="time zone"):
        concatenate([east, one(timestamp="2024-01-01T12:00")])


def test_offsets_that_change_with_the_season_meet_in_utc():
    stamps = ["2024-01-01T12:00+01:00", "2024-07-01T12:00+02:00"]
    table = Curves.from_arrays([0, 1], np.eye(2), timestamp=stamps).table
    assert table["timestamp"].dt.hour.tolist() == [11, 10]


def test_provenance_keeps_only_what_all_agree_on():
    merged = Provenance.merge([Provenance((), "cell", "effective"), Provenance((), "cell")])
    assert (merged.temperature, merged.irradiance) == ("cell", "unknown")


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("cells", "cells_in_series"),
        ("temprature", "temperature"),
        ("Irradiance", "irradiance"),
        ("temp_cell", "temperature"),
        ("module_temperature", "temperature"),
        ("Voc", "v_oc"),
    ],
)
def test_a_name_that_resembles_a_used_one_is_warned_of(name, meant):
    with pytest.warns(UserWarning, match=f"'{name}' is only passed on.*Did you mean {meant}"):
        curves = Curves.from_arrays([0, 1], [1, 0], **{name: 36})
    assert curves.table[name].tolist() == [36]


@pytest.mark.filterwarnings("error")
def test_other_names_are_passed_on_in_silence():
    names = ["temperature_air", "irradiance_2", "site", "area", "v_oc", "t", "cells_in_parallel"]
    Curves.from_arrays([0, 1], [1, 0], **dict.fromkeys(names, 1))
    Curves.from_arrays([0, 1], [1, 0], cells=72, cells_in_series=36)
