"""What each lit curve says with no circuit between it and the trend: its power and key points."""

import numpy as np
import pandas as pd

from pvjax.calibration.prepare.measurements import Measurements
from pvjax.calibration.prepare.selection import Selection
from pvjax.calibration.prepare.sweeps import short_circuit
from pvjax.joint.observations.key_points import I_SC, P_MP, V_OC
from pvjax.schema.flags import Flag

# A circuit cannot describe these curves, but their points still give their power.
MISSHAPEN = (f"flagged {Flag.stepped.name}", "poor fit")
# The logarithms that a reading holds. Power and current are per 1000 W/m2.
SIGNALS = ["power", "current", "voltage", "fill", "current_share", "voltage_share"]
_SAME = 1e-6  # far under any noise, and over the rounding of a fit


def readings_of(given: Measurements, selection: Selection) -> pd.DataFrame:
    """One row a lit curve that has a power, in order of time, indexed by its place in the table.

    Beside `SIGNALS` and the conditions, it has `misshapen`, and `misfit`, which is the RMSE over
    Isc. The shares are Imp / Isc and Vmp / Voc.
    """
    fits, logs, positions = selection.fits, selection.observed.features, selection.positions
    reasons = pd.Series(selection.reasons[positions])
    misshapen = reasons.isin(MISSHAPEN).to_numpy()

    def column(name: str) -> np.ndarray:
        given = fits.get(name, pd.Series(np.nan, fits.index))
        return pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)

    table = selection.table.iloc[positions][["timestamp", "irradiance", "temperature"]]
    with np.errstate(all="ignore"):
        power, suns = np.log(column("p_mp_points")), np.log(table["irradiance"].to_numpy() / 1000)
        # Key points and older tables have no other power than `p_mp`.
        power = np.where(np.isnan(power) & ~misshapen, logs[:, P_MP], power)
        current = np.log(short_circuit(given, positions))  # a fit to a bent curve misses it
        current = np.where(np.isfinite(current), current, logs[:, I_SC])
        table = table.set_axis(positions).assign(
            power=power - suns,
            current=current - suns,
            voltage=logs[:, V_OC],
            fill=power - current - logs[:, V_OC],
            current_share=np.log(column("i_mp")) - current,
            voltage_share=np.log(column("v_mp")) - logs[:, V_OC],
            misfit=column("rmse") / np.exp(logs[:, I_SC]),
            misshapen=misshapen,
        )
    lit = (misshapen | (reasons == "").to_numpy()) & np.isfinite(table["fill"])
    return table[lit].sort_values("timestamp", kind="stable")


def repeats(readings: pd.DataFrame, devices: pd.Series) -> np.ndarray:
    """Which readings have the device, the time and the values of an earlier one."""
    keys = [pd.factorize(key)[0] for key in (devices.iloc[readings.index], readings["timestamp"])]
    values = np.column_stack([*keys, readings[["power", "current", "voltage"]].fillna(0)])
    order = np.lexsort(values.T[::-1])
    same = (np.abs(np.diff(values[order], axis=0)) < _SAME).all(axis=1)
    return np.isin(np.arange(len(readings)), order[1:][same])
