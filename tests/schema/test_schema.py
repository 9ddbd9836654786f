"""The one definition of columns and flags, and the joining of diagnostics."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pvjax.schema.columns import DATASHEET_COLUMNS, units_of
from pvjax.schema.diagnostics import Diagnostics, JoinedTexts
from pvjax.schema.flags import STATUSES, Flag, is_implausible, meaning
from pvjax.schema.tables import rename_clashes

DOCS = Path(__file__).parents[2] / "docs"


def test_texts_are_joined_as_a_loop_over_rows_would_join_them():
    rng, rows, joined = np.random.default_rng(0), [[] for _ in range(200)], JoinedTexts(200, ";")
    for step in range(90):
        mask, values = rng.random(200) < rng.choice([0, 0.02, 0.5]), rng.integers(0, 3, 200)
        if step % 3 == 0:
            texts = ["{as it is}"] * 200
            joined.append(mask, "{as it is}")
        elif step % 3 == 1:
            texts = [f"value {value}" for value in values]
            joined.append(mask, "value {}", values)
        else:
            texts = np.array(["", "a", "{b}"], object)[values * mask]
            joined.extend(texts)
        for k in np.flatnonzero(mask):
            rows[k].append(texts[k])
    expected = [";".join(filter(None, row)) for row in rows]
    assert list(joined.to_pandas()) == list(joined.to_numpy()) == expected


def test_a_row_has_its_worst_status_and_its_first_reason():
    found = Diagnostics(4)
    found.unconverged, found.poor = np.arange(4) > 0, np.arange(4) > 1
    found.flag(np.arange(4) > 1, Flag.on_bound, "noted", parameter="shunt")
    for reason in ("first", "second"):
        found.refuse(np.arange(4) > 2, reason)
    assert pd.DataFrame(found.columns()).to_dict("list") == {
        "status": list(STATUSES),
        "message": ["", "", "noted", "first; noted"],
        "flags": ["", "", "shunt_on_bound", "shunt_on_bound"],
    }


def test_every_flag_has_a_meaning_and_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in DOCS.glob("*.md"))
    for flag in Flag:
        assert re.search(rf"[`_]{flag.name}`", manual), flag.name
    assert meaning("ideality_2_unresolved") == Flag.unresolved.value
    assert (meaning("dark"), meaning("value")) == (Flag.dark.value, "")


def test_the_ratio_of_voltages_decides_only_where_the_ideality_is_unknown():
    ideality, ratio = [0.8, 3.0, 0.79, 3.1, np.nan, np.nan, np.nan], [99, 1, 20, 20, 20, 2, np.nan]
    assert is_implausible(ideality, ratio).tolist() == [
        False,
        False,
        True,
        True,
        False,
        True,
        False,
    ]


def test_a_column_of_the_user_gets_no_unit_in_a_table_of_fits():
    names = ["nNsVth_2_1_stderr", "p_mp_measured", "beta_voc", "i_sc_estimated", "temperature_2"]
    assert units_of(names) == {"nNsVth_2_1_stderr": "V"}
    assert units_of(names, DATASHEET_COLUMNS)["beta_voc"] == "V/K"
    assert units_of(names, DATASHEET_COLUMNS)["i_sc_estimated"] == "A"


def test_a_taken_name_is_marked_as_measured_and_loses_no_column():
    inputs = pd.DataFrame(columns=["rmse", "rmse_measured", "Status"])
    renamed = ["rmse_measured_measured", "rmse_measured"]
    assert list(rename_clashes(inputs, ["rmse", "status"])) == [*renamed, "Status"]
    assert list(rename_clashes(inputs, ["rmse", "status"], True)) == [*renamed, "Status_measured"]
