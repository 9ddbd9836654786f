"""Join repeats of one device under one condition into one problem."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.errors import InputError, unknown
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.scales import measure_scales
from pvjax.fitting.survey import survey
from pvjax.schema.flags import Flag

# Standard deviations within a pool, past which it gets a flag. 2 K moves Voc by about 0.7%.
_MOST_TEMPERATURE_SPREAD = 2.0  # [K]
_MOST_CURRENT_SPREAD = 0.05


def groups_of(table: pd.DataFrame, pool: Any) -> NDArray:
    """Each curve's pool, numbered in order of first appearance."""
    if pool is True:
        if table["device_id"].nunique() > 1:
            raise InputError("The curves are of several devices. Pool them by 'device_id'.")
        return np.zeros(len(table), int)
    names = list(pool) if isinstance(pool, list | tuple) else [pool]
    for name in names or [pool]:
        if not isinstance(name, str):
            raise InputError(
                "pool must be True, or the names of columns that say which are repeats."
            )
        if name not in table:
            raise unknown("column to pool by", name, table.columns)
    return table.groupby(names, sort=False, dropna=False).ngroup().to_numpy()


def pooled(
    points: RaggedPoints,
    clipped: NDArray,
    table: pd.DataFrame,
    remarks: pd.DataFrame,
    groups: NDArray,
) -> tuple[RaggedPoints, NDArray, pd.DataFrame, pd.DataFrame]:
    """The same four things with one row a pool. A bad curve is left out, and the message says so.

    A pool has the identity and time of its first curve, the mean of each column of floats, and
    whatever else all its curves share.
    """
    scales = measure_scales(points, survey(points), 1)
    fault = remarks["fault"].where(remarks["fault"] != "", scales.fault)
    good = (fault == "").to_numpy()
    members = np.flatnonzero(good)[np.argsort(groups[good], kind="stable")]
    pools = groups.max(initial=-1) + 1
    counts = np.bincount(groups[good], points.counts[good], pools).astype(int)
    joined = points.at(points.positions(members), counts)

    rows = table.iloc[np.unique(groups, return_index=True)[1]].reset_index(drop=True)
    used = table[good].groupby(groups[good])
    for name in table.columns.drop(["source", "curve_id", "timestamp"]):
        if pd.api.types.is_float_dtype(table[name]):
            rows[name] = used[name].mean()
        else:
            texts = table[name].astype(str).groupby(groups)
            rows[name] = rows[name].where(texts.nunique(dropna=False) <= 1)
    rows["n_curves"] = np.bincount(groups[good], minlength=pools)

    def gathered(texts: pd.Series, separator: str) -> pd.Series:
        parts = texts.groupby(groups).agg(lambda group: separator.join(group).split(separator))
        return parts.map(lambda words: separator.join(filter(None, dict.fromkeys(words))))

    currents = pd.Series(scales.i_scale[good]).groupby(groups[good])
    unlike = (currents.std() > _MOST_CURRENT_SPREAD * currents.mean()) | (
        used["temperature"].std() > _MOST_TEMPERATURE_SPREAD
    )
    unlike |= used["irradiance"].std() > _MOST_CURRENT_SPREAD * used["irradiance"].mean().abs()
    unlike |= used["cells_in_series"].nunique() > 1
    flags = remarks["flags"] + np.where(
        np.isin(groups, unlike.index[unlike]), f";{Flag.conditions_differ.name}", ""
    )
    left_out = ("left out curve " + table["curve_id"].astype(str) + ": " + fault).where(~good, "")
    notes = pd.DataFrame(
        {
            "fault": "",
            "flags": gathered(flags + np.where(good, "", f";{Flag.curves_left_out.name}"), ";"),
            "message": gathered(remarks["message"] + "; " + left_out, "; "),
        },
        dtype=object,
    )
    return joined, np.bincount(groups, clipped, pools) > 0, rows, notes
