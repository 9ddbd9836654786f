"""Sandia's table of modules, whose `Aisc` is in 1/K."""

from pathlib import Path

import numpy as np
import pvlib
import pytest

import pvjax

LIBRARY = pvlib.pvsystem.retrieve_sam("SandiaMod")
SHEET = {"v_oc": 37, "i_sc": 7, "v_mp": 30, "i_mp": 6, "beta_voc": -0.11}


@pytest.mark.parametrize("form", ["frame", "file"])
def test_the_table_is_read_in_its_own_units(form):
    file = next((Path(pvlib.__file__).parent / "data").glob("*sandia-modules*.csv"))
    fits, own = pvjax.fit_datasheet(LIBRARY if form == "frame" else file), LIBRARY.T.infer_objects()
    np.testing.assert_allclose(fits["alpha_sc"], own["Aisc"] * own["Isco"], rtol=1e-12)
    np.testing.assert_allclose(fits["beta_voc"], own["Bvoco"], rtol=1e-12)
    assert fits["cells_in_series"].tolist() == own["Cells_in_Series"].tolist()
    assert (fits["status"] == "ok").mean() > 0.95
    assert not fits["message"].str.contains("1/K").any()


@pytest.mark.parametrize(
    ("sheet", "options", "flagged"),
    [
        (SHEET, {"alpha_sc": 0.0005}, True),
        (SHEET, {"alpha_sc": 0.0035}, False),
        (SHEET, {"alpha_sc": 0.0005, "units": {"alpha_sc": "1/K"}}, False),
        (SHEET, {"alpha_sc": 0.0005, "units": {"alpha_sc": "A/K"}}, False),
        (SHEET | {"i_sc": 1.4, "i_mp": 1.2}, {"alpha_sc": 0.0005}, False),
        (SHEET | {"i_sc": 1.4, "i_mp": 1.2, "Aisc": 0.0005}, {"alpha_sc": 0.0005}, True),
    ],
)
def test_a_share_of_isc_that_is_given_as_a_current(sheet, options, flagged):
    row = pvjax.fit_datasheet(sheet, **options).iloc[0]
    assert ("alpha_sc_implausible" in row["flags"]) == ("alpha_sc=1/K" in row["message"]) == flagged
