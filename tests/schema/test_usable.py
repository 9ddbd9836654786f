"""`usable`, on tables that are written out here."""

import numpy as np
import pandas as pd
import pytest

import pvjax

PARAMETERS = ["photocurrent", "resistance_series", "resistance_shunt", "nNsVth", "ideality"]
CIRCUIT = [*PARAMETERS, "i_sc", "v_oc", "p_mp"]
OF_SHADE = {"substrings_affected": 1, "depth_1": 0.5, "mismatch_loss": 0.3}
SHADED = OF_SHADE | {"depth_1_stderr": 0.01, "mismatch_loss_stderr": 0.01}


def table(**changes):
    row = dict.fromkeys([*CIRCUIT, "p_mp_points", "rmse"], 1.0) | {"status": "ok", "flags": ""}
    row |= {f"{name}_stderr": 0.01 for name in PARAMETERS}
    row |= {"p_mp_measured": 1.0, "wind": 2.0, "wind_stderr": np.inf}
    fits = pd.DataFrame([row | changes, row], index=[7, 7])
    fits.attrs["pvjax"] = {"kind": "fits"}
    return fits


@pytest.mark.parametrize(
    ("changes", "gone"),
    [
        ({"flags": None}, []),
        ({"flags": "units_assumed;shunt_unresolved"}, ["resistance_shunt"]),
        ({"flags": "ideality_on_bound"}, ["nNsVth", "ideality"]),
        ({"flags": "series_2_unresolved"}, []),
        ({"resistance_series": 0.0}, ["resistance_series"]),
        ({"resistance_series": 0.0, "resistance_series_stderr": np.nan}, []),  # it was fixed
        ({"resistance_series_stderr": 0.2}, ["resistance_series"]),
        ({"flags": "extrapolated"}, ["v_oc", "p_mp"]),
        ({"flags": "stepped"}, CIRCUIT),
        ({"flags": "stepped", "capacitance": 1.0}, CIRCUIT),  # a column of the input
        ({"flags": "stepped", **SHADED}, []),
        ({"flags": "stepped;count_uncertain", **SHADED}, ["substrings_affected"]),
        ({"flags": "stepped;starts_late", **SHADED}, ["photocurrent", "i_sc", *OF_SHADE]),
        (
            {"flags": "stepped;starts_late", **SHADED, "p_mp": 1.2},
            ["photocurrent", "i_sc", "p_mp", *OF_SHADE],
        ),
        ({"flags": "stepped", **SHADED, "mismatch_loss_stderr": 3e11}, ["mismatch_loss"]),
        ({"flags": "", **SHADED}, ["substrings_affected", "depth_1"]),  # so deep, and no step
        ({"flags": "light_changed"}, CIRCUIT),
        ({"status": "poor_fit"}, CIRCUIT),
        ({"status": "not_converged"}, CIRCUIT),
    ],
)
def test_only_what_is_undetermined_becomes_null(changes, gone):
    fits = table(**changes)
    before, kept = fits.copy(), pvjax.usable(fits)
    assert list(kept.columns[kept.iloc[0].isna() & fits.iloc[0].notna()]) == gone
    pd.testing.assert_series_equal(kept.iloc[1], fits.iloc[1])
    pd.testing.assert_frame_equal(fits, before)
    pd.testing.assert_frame_equal(pvjax.usable(kept), kept)
    assert kept.attrs == fits.attrs


@pytest.mark.parametrize("given", [None, "fits.csv", table().drop(columns="flags")])
def test_anything_but_a_table_of_fits_is_refused(given):
    with pytest.raises(pvjax.InputError, match=r"from pvjax\.fit"):
        pvjax.usable(given)


def test_a_table_without_its_standard_errors_is_refused():
    with pytest.raises(pvjax.InputError, match="lacks resistance_series_stderr"):
        pvjax.usable(table().drop(columns="resistance_series_stderr"))


def test_the_plot_of_parameters_leaves_out_what_is_not_usable_and_says_so():
    fits = table(flags="series_unresolved")
    for undetermined, shown, note in ((False, 1, "1 undetermined"), (True, 2, "")):
        (ax,) = pvjax.plot.parameters(fits, "resistance_series", undetermined=undetermined).axes
        assert (len(ax.lines[0].get_xdata()), ax.get_title("right")) == (shown, note)
