"""From measurements to the features of the rows that can be used, with a reason for each other."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.columns import KEY_POINTS, circuit_names, count_diodes, to_network
from pvjax.calibration.conditions import Conversions, Filters
from pvjax.calibration.features import I_SC, P_MP, V_OC, features_of
from pvjax.calibration.measurements import Measurements
from pvjax.calibration.solver import Rows
from pvjax.calibration.unknowns import VOC_OVER_NNSVTH, Device
from pvjax.errors import InputError
from pvjax.fitting.api import fit
from pvjax.io.text import option
from pvjax.laws.law import BETA_VOC

_INVALID = "invalid curve"


class Observations(NamedTuple):
    table: pd.DataFrame  # every row of the input, with converted conditions
    features: NDArray
    reasons: NDArray  # why a row is set aside; "" for the others

    def usable(self, among: NDArray | bool = True) -> NDArray:
        """The positions of the rows that are not set aside, in order of time."""
        chosen = np.flatnonzero(among & (self.reasons == ""))
        times = self.table["timestamp"].iloc[chosen].to_numpy("datetime64[us]")
        return chosen[np.argsort(times, kind="stable")]

    def rows(self, chosen: NDArray) -> Rows:
        at = (self.table[name].to_numpy()[chosen] for name in ("irradiance", "temperature"))
        features = self.features[chosen]
        return Rows(
            next(at), next(at), features, np.ones_like(features), np.zeros(len(chosen), int)
        )

    def object_to(self, objections: Mapping[str, NDArray], among: NDArray | None = None) -> None:
        """Set rows aside. The first reason stands. The masks run over `among`, or over all rows."""
        for reason, mask in objections.items():
            rows = np.flatnonzero(mask) if among is None else among[np.asarray(mask)]
            self.reasons[rows[self.reasons[rows] == ""]] = reason

    def tally(self, among: NDArray | slice = slice(None)) -> dict[str, int]:
        return dict(Counter(filter(None, self.reasons[among])).most_common())

    def require_some(self, noun: str) -> None:
        if not (self.reasons == "").any():
            raise InputError(
                f"None of the {len(self.table):,} {noun} can be used: {in_words(self.tally())}. "
                f"Check the units, or widen {option('irradiance_range')} or {option('exclude')}."
            )


def in_words(tally: Mapping[str, int]) -> str:
    return "; ".join(f"{count:,} {reason}" for reason, count in tally.items())


def observe(
    given: Measurements,
    conversions: Conversions,
    filters: Filters,
    diodes: int,
    progress: bool = False,
) -> Observations:
    """Filter by the conditions, fit each curve that is left on its own, and take its features."""
    table = conversions.apply(given)
    found = Observations(table, np.empty(0), np.full(len(table), "", object))
    if given.curves is None:  # an invalid fit has no key points, and that is no damage
        found.object_to({_INVALID: _verdicts(table, filters)[_INVALID]})
    found.object_to({"damaged in the file": given.damaged})
    if conversions.soiling:
        lacking = table["irradiance"].isna() & given.table["irradiance"].notna()
        found.object_to({"no soiling derate": lacking.to_numpy()})
    found.object_to(filters.objections(table))
    found.require_some(given.noun)

    chosen = np.flatnonzero(found.reasons == "")
    if given.curves is None:
        fits = table.iloc[chosen]
    else:
        model = ("sdm", "ddm", "tdm")[diodes - 1]
        fits = fit(given.curves[chosen], model=model, progress=progress)
    found.object_to(_verdicts(fits, filters), chosen)
    features = _of_circuits(fits, trusted=given.curves is not None)
    if features is None:
        features = _of_key_points(fits)
    found.object_to({"impossible key points": ~np.isfinite(features).all(axis=1)}, chosen)
    found.require_some(given.noun)
    found = found._replace(features=np.full((len(table), features.shape[1]), np.nan))
    found.features[chosen] = features
    return found


def _verdicts(fits: pd.DataFrame, filters: Filters) -> dict[str, NDArray]:
    status, flags = (
        fits[name].astype("string").fillna("") if name in fits else pd.Series("", fits.index)
        for name in ("status", "flags")
    )
    flags = ";" + flags + ";"
    found = {_INVALID: status == "invalid"}
    found |= {f"flagged {f}": flags.str.contains(f";{f};", regex=False) for f in filters.flags}
    found["poor fit"] = status == "poor_fit"
    return {reason: mask.to_numpy(bool) for reason, mask in found.items()}


def _numbers(table: pd.DataFrame, names: list[str]) -> dict[str, NDArray]:
    return {
        name: pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        for name in names
    }


def _of_circuits(fits: pd.DataFrame, trusted: bool) -> NDArray | None:
    """None for a table without circuits, or whose circuits are not the whole of its model."""
    names = circuit_names(count_diodes(fits.columns))
    if not {*names, "p_mp"} <= set(fits):
        return None
    with np.errstate(all="ignore"):
        features = features_of(to_network(_numbers(fits, names)))
        stated = np.log(_numbers(fits, ["p_mp"])["p_mp"])
    agrees = np.abs(features[:, P_MP] - stated) < 1e-4
    return features if trusted or agrees[np.isfinite(stated)].all() else None


def _of_key_points(table: pd.DataFrame) -> NDArray:
    i_sc, v_oc, i_mp, v_mp = _numbers(table, list(KEY_POINTS[:4])).values()
    with np.errstate(all="ignore"):
        p_mp = i_mp * v_mp
        if "p_mp" in table:  # it often has more digits than the product
            stated = _numbers(table, ["p_mp"])["p_mp"]
            p_mp = np.where(np.abs(stated / p_mp - 1) < 0.01, stated, p_mp)
        shares = np.stack([p_mp / (i_sc * v_oc), i_mp / i_sc, v_mp / v_oc], axis=1)
        shares[(shares >= 1) | (shares < 0.2)] = np.nan
        return np.log(np.column_stack([i_sc, v_oc, p_mp, shares]))


def device_of(rows: Rows, cells: int | None) -> Device:
    """Isc and Voc at 1000 W/m2 and 25 degrees C, roughly, whatever a minority of rows says."""
    suns = rows.irradiance / 1000
    share = 1 + np.log(suns) / VOC_OVER_NNSVTH + BETA_VOC.typical * (rows.temperature - 25)
    amperes = np.median(np.exp(rows.features[:, I_SC]) / suns)
    volts = np.median(np.exp(rows.features[:, V_OC]) / np.maximum(share, 0.3))
    return Device(float(amperes), float(volts), cells)


def cell_count(table: pd.DataFrame) -> int | None:
    counts = sorted(table["cells_in_series"].dropna().unique())
    if len(counts) > 1:
        raise InputError(
            f"cells_in_series is {counts[0]} in some rows and {counts[-1]} in others, so these "
            "are different devices. Give one at a time, or name them in a column `device_id`."
        )
    return int(counts[0]) if counts else None
