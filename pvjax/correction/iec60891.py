"""Procedures 1 and 2 of IEC 60891:2021.

The standard was not at hand. Towards 1000 W/m2 and 25 degrees C the equations agree with those of
Berkeley Lab's ivcorrection package; towards other conditions they are reconstructed.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from pvjax.modules.module import Module

Coefficients = Mapping[str, float]


class PointsToMove(NamedTuple):
    """Points of curves, each with its curve's Isc and the conditions that it was taken at."""

    voltage: NDArray
    current: NDArray
    i_sc: NDArray
    irradiance: NDArray
    temperature: NDArray


def _first(p: PointsToMove, irradiance: float, temperature: float, c: Coefficients) -> tuple:
    """Shift the currents. With G the irradiance, and dT the change of temperature:

    I2 = I1 + Isc (G2 / G1 - 1) + alpha dT
    V2 = V1 - Rs (I2 - I1) - kappa I2 dT + beta dT
    """
    delta_t = temperature - p.temperature
    gain = p.i_sc * (irradiance / p.irradiance - 1) + c["alpha_sc"] * delta_t
    current = p.current + gain
    shift = (c["beta_voc"] - c["kappa"] * current) * delta_t - c["resistance_series"] * gain
    return p.voltage + shift, current


def _second(p: PointsToMove, irradiance: float, temperature: float, c: Coefficients) -> tuple:
    """Scale the currents by the ratio of Isc, and shift the voltages by the change of Voc."""

    def ends(irradiance: NDArray | float, temperature: NDArray | float) -> tuple:
        """Isc (times 1000) and Voc as the procedure has them."""
        log_ratio, delta_t = np.log(1000 / irradiance), temperature - 25
        f = 1 + c["b1"] * log_ratio + c["b2"] * log_ratio**2
        i_sc = irradiance * (c["i_sc"] + c["alpha_sc"] * delta_t)
        return i_sc, c["v_oc"] / f + c["beta_voc"] * f * delta_t

    i_sc, v_oc = ends(p.irradiance, p.temperature)
    to_i_sc, to_v_oc = ends(irradiance, temperature)
    current = p.current * to_i_sc / i_sc
    r_series = c["resistance_series"] + c["kappa"] * (p.temperature - 25)
    drop = r_series * (current - p.current) + c["kappa"] * current * (temperature - p.temperature)
    return p.voltage + to_v_oc - v_oc - drop, current


class Procedure(NamedTuple):
    """`move` gives the voltages and currents at the irradiance and temperature that it is given."""

    move: Callable[[PointsToMove, float, float, Coefficients], tuple[NDArray, NDArray]]
    required: tuple[str, ...]
    optional: tuple[str, ...]  # 0 unless given


_COMMON = ("alpha_sc", "beta_voc", "resistance_series")
PROCEDURES = {
    "iec1": Procedure(_first, _COMMON, ("kappa",)),
    "iec2": Procedure(_second, (*_COMMON, "i_sc", "v_oc", "b1"), ("b2", "kappa")),
}


def coefficients_of(module: Module, procedure: Procedure, given: Coefficients) -> dict[str, float]:
    """Those not `given`, from the module's curves at 1000 W/m2 and at 25 degrees C.

    The series resistance and kappa are those with which the corrected curves agree in power.
    """
    irradiance = np.array([1000, 400, 600, 800, 1100, 1000, 1000, 1000, 1000.0])
    temperature = np.array([25, 25, 25, 25, 25, 15, 35, 50, 65.0])
    table = module.predict(irradiance, temperature)
    i_sc, v_oc, p_mp = (table[name].to_numpy() for name in ("i_sc", "v_oc", "p_mp"))
    bright, mild = irradiance == 1000, temperature == 25
    logs = np.log(1000 / irradiance[mild])
    b1, b2 = np.linalg.lstsq(np.column_stack([logs, logs**2]), v_oc[0] / v_oc[mild] - 1)[0]
    derived = {"i_sc": i_sc[0], "v_oc": v_oc[0], "b1": b1, "b2": b2}
    derived["alpha_sc"] = np.polyfit(temperature[bright], i_sc[bright], 1)[0]
    derived["beta_voc"] = np.polyfit(temperature[bright], v_oc[bright], 1)[0]
    curves = module.curves(irradiance, temperature, 400)  # so many that one is near the maximum
    columns = (curves.voltage, curves.current, i_sc, irradiance, temperature)
    points = PointsToMove(*(column.reshape(len(curves), -1) for column in columns))
    r_scale = v_oc[0] / i_sc[0]

    def completed(x: NDArray) -> dict[str, float]:
        fitted = {"resistance_series": r_scale * x[0], "kappa": r_scale * x[1] / 100}
        return {**derived, **fitted, **given}

    def mismatch(x: NDArray) -> NDArray:
        voltage, current = procedure.move(points, 1000.0, 25.0, completed(x))
        return (voltage * current).max(axis=1) / p_mp[0] - 1

    return completed(least_squares(mismatch, [0.05, 0.0]).x)
