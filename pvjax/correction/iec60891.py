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


class Points(NamedTuple):
    """Points of curves, and the conditions that they were taken at and are wanted at."""

    voltage: NDArray
    current: NDArray
    i_sc: NDArray
    irradiance: NDArray
    temperature: NDArray
    to_irradiance: float
    to_temperature: float


def _first(p: Points, c: Coefficients) -> tuple[NDArray, NDArray]:
    warmer = p.to_temperature - p.temperature
    gain = p.i_sc * (p.to_irradiance / p.irradiance - 1) + c["alpha_sc"] * warmer
    current = p.current + gain
    shift = (c["beta_voc"] - c["kappa"] * current) * warmer - c["resistance_series"] * gain
    return p.voltage + shift, current


def _second(p: Points, c: Coefficients) -> tuple[NDArray, NDArray]:
    def yields(irradiance: NDArray | float, temperature: NDArray | float) -> tuple:
        """Isc and Voc as the procedure has them."""
        dimmer, warmer = np.log(1000 / irradiance), temperature - 25
        f = 1 + c["b1"] * dimmer + c["b2"] * dimmer**2
        amperes = irradiance * (c["i_sc"] + c["alpha_sc"] * warmer)
        return amperes, c["v_oc"] / f + c["beta_voc"] * f * warmer

    amperes, volts = yields(p.irradiance, p.temperature)
    to_amperes, to_volts = yields(p.to_irradiance, p.to_temperature)
    current = p.current * to_amperes / amperes
    series = c["resistance_series"] + c["kappa"] * (p.temperature - 25)
    drop = series * (current - p.current) + c["kappa"] * current * (
        p.to_temperature - p.temperature
    )
    return p.voltage + to_volts - volts - drop, current


class Procedure(NamedTuple):
    move: Callable[[Points, Coefficients], tuple[NDArray, NDArray]]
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
    dimmer = np.log(1000 / irradiance[mild])
    b1, b2 = np.linalg.lstsq(np.column_stack([dimmer, dimmer**2]), v_oc[0] / v_oc[mild] - 1)[0]
    found = {
        "alpha_sc": np.polyfit(temperature[bright], i_sc[bright], 1)[0],
        "beta_voc": np.polyfit(temperature[bright], v_oc[bright], 1)[0],
        "i_sc": i_sc[0],
        "v_oc": v_oc[0],
        "b1": b1,
        "b2": b2,
    }
    curves, shape = module.curves(irradiance, temperature, 400), (len(irradiance), -1)
    columns = (curves.voltage, curves.current, i_sc, irradiance, temperature)
    voltage, current, i_sc, irradiance, temperature = (x.reshape(shape) for x in columns)
    points = Points(voltage, current, i_sc, irradiance, temperature, 1000.0, 25.0)
    ohms = found["v_oc"] / found["i_sc"]

    def completed(x: NDArray) -> dict[str, float]:
        return found | {"resistance_series": ohms * x[0], "kappa": ohms * x[1] / 100, **given}

    def mismatch(x: NDArray) -> NDArray:
        return np.multiply(*procedure.move(points, completed(x))).max(axis=1) / p_mp[0] - 1

    return completed(least_squares(mismatch, [0.05, 0.0]).x)
