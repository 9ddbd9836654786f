"""The whole CEC library by De Soto's method, against pvlib's `fit_desoto` from a Batzelis start.

Both are graded alike, with pvlib. `python benchmarks/datasheets.py 10` gives pvlib every tenth row.
"""

import sys
import time
import warnings
from contextlib import suppress

import common
import numpy as np
import pandas as pd
import pvlib
from pvlib.ivtools import sdm
from timing import seconds

import pvjax

NAMES = {
    "V_mp_ref": "v_mp",
    "I_mp_ref": "i_mp",
    "V_oc_ref": "v_oc",
    "I_sc_ref": "i_sc",
    "alpha_sc": "alpha_sc",
    "beta_oc": "beta_voc",
    "N_s": "cells_in_series",
}
STARTS = {"a_ref": "a_0", "I_L_ref": "IL_0", "I_o_ref": "Io_0", "R_sh_ref": "Rsh_0", "R_s": "Rs_0"}


def with_pvlib(sheets: pd.DataFrame) -> pd.DataFrame:
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for *sheet, cells in sheets.itertuples(index=False):
            start, fitted = sdm.fit_desoto_batzelis(*sheet), {}
            with suppress(RuntimeError):
                guess = {theirs: start[name] for name, theirs in STARTS.items()}
                fitted, _ = sdm.fit_desoto(*sheet, cells, init_guess=guess)
            rows.append(fitted)
    return pd.DataFrame(rows, sheets.index, list(STARTS))


def grade(sheets: pd.DataFrame, fitted: pd.DataFrame) -> str:
    physical = (fitted[list(STARTS)] > 0).all(axis=1)
    sheets, fitted = sheets[physical], fitted.loc[physical, list(STARTS)]
    cold, rated, warm = (
        pvlib.pvsystem.singlediode(
            *pvlib.pvsystem.calcparams_desoto(1000, celsius, sheets["alpha_sc"], **fitted)
        )
        for celsius in (24, 25, 26)
    )
    points = ["i_sc", "v_oc", "i_mp", "v_mp"]
    solved = (np.abs(rated[points] / sheets[points] - 1) < 1e-5).all(axis=1)
    beta = np.abs((warm["v_oc"] - cold["v_oc"]) / 2 / sheets["beta_voc"] - 1) < 0.01
    shares = [rows.sum() / len(physical) for rows in (solved, solved & beta)]
    return "{:.2%} physical and within 1e-5, {:.2%} with beta_voc within 1%".format(*shares)


def main(every: int = 1) -> None:
    common.describe_machine("pvlib", "scipy")
    library = pvlib.pvsystem.retrieve_sam("CECMod").T
    sheets = library[list(NAMES)].rename(columns=NAMES).astype(float)

    fitted = pvjax.fit_datasheet(sheets)
    ours = seconds(lambda: pvjax.fit_datasheet(sheets), repeats=5)
    print(f"pvjax: {ours:.3f} s for {len(sheets):,} rows; {grade(sheets, fitted)}")

    some = sheets[::every]
    with_pvlib(some[:20])
    started = time.perf_counter()
    fitted = with_pvlib(some)
    theirs = (time.perf_counter() - started) * len(sheets) / len(some)
    scaled = f" (scaled from {len(some):,})" if every > 1 else ""
    print(f"pvlib: {theirs:.3f} s for {len(sheets):,} rows{scaled}; {grade(some, fitted)}")
    print(f"pvjax takes 1/{theirs / ours:.0f} of pvlib's time")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
