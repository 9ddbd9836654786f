"""A simulated year of one module outdoors. Nothing in it was measured."""

from dataclasses import replace
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.backend import float64_on_cpu
from pvjax.circuits.api import current, key_points
from pvjax.circuits.circuit import Circuit
from pvjax.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvjax.curves import Curves
from pvjax.errors import InputError
from pvjax.schema.tables import Provenance

_CELLS, _IDEALITY, _KELVIN = 60, 1.05, 298.15
_BAND_GAP, _BAND_GAP_DRIFT = 1.121, 0.0002677  # [eV] and [1/K]: De Soto's values for silicon
_LATITUDE = np.radians(44.0)
_DARKEST = 30.0  # W/m2: the tracer rests below this
_PHOTOCURRENT_AGING, _SERIES_AGING = -0.008, 0.05  # a year
_CURRENT_NOISE = 0.003  # A


def simulated_year(seed: int = 0, minutes: int = 15, points: int = 180) -> Curves:
    """Simulate a year of a 60-cell module at 44 degrees north, with clouds, noise and aging.

    The circuit follows De Soto's law. Over the year the photocurrent falls 0.8% and the series
    resistance rises 5%. Currents carry 3 mA of noise, the irradiance 1% and the temperature 0.5 K.

    Args:
        seed: This fixes the weather and the noise.
        minutes: The time between sweeps [min], while the sun is up.
        points: The number of points in each sweep, from 0 V to Voc.

    Returns:
        The curves, each with its `timestamp`, effective `irradiance` [W/m2] and cell `temperature`
        [degrees C]. Columns such as `true_photocurrent` [A] hold the parameters that made it.

    Raises:
        InputError: `minutes` is below 1, or `points` is below 2.

    Examples:
        >>> year = pvjax.datasets.simulated_year(minutes=720, points=20)
        >>> resistance = year.table["true_resistance_series"]
        >>> print(f"{resistance.iloc[0]:.3f} to {resistance.iloc[-1]:.3f} ohm")
        0.330 to 0.346 ohm

    References:
        De Soto, Klein and Beckman 2006, doi:10.1016/j.solener.2005.06.010.
    """
    if minutes < 1 or points < 2:
        raise InputError("A simulated year needs minutes of 1 or more, and points of 2 or more.")
    rng = np.random.default_rng(seed)
    days = np.arange(0, 365 * 1440, minutes) / 1440
    irradiance, temperature = _weather(days, rng)
    lit = irradiance > _DARKEST
    days, irradiance, temperature = days[lit], irradiance[lit], temperature[lit]

    truth = _module(irradiance, temperature + ZERO_CELSIUS, days / 365)
    with float64_on_cpu():
        voltages = np.linspace(0, 1, points)[:, None] * np.asarray(key_points(truth).v_oc)
        currents = np.asarray(current(voltages, truth))
    new_year = pd.Timestamp("2023-01-01", tz=timezone(timedelta(hours=-8)))
    curves = Curves.from_arrays(
        voltages.T,
        currents.T + rng.normal(0, _CURRENT_NOISE, currents.T.shape),
        source="simulated",
        device_id="simulated module",
        timestamp=new_year + pd.to_timedelta(np.round(days * 1440), unit="min"),
        irradiance=irradiance * rng.normal(1, 0.01, len(days)),
        temperature=temperature + rng.normal(0, 0.5, len(days)),
        cells_in_series=_CELLS,
        **{f"true_{name}": values for name, values in vars(truth).items()},
    )
    return replace(curves, _provenance=Provenance(temperature="cell", irradiance="effective"))


def _weather(days: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Irradiance [W/m2] on a plane tilted at the latitude, and cell temperature [degrees C].

    The coefficients only make the weather look plausible. They describe no real site.
    """

    def wandering(per_day: int) -> NDArray:
        knots = np.arange(365 * per_day + 1) / per_day
        return np.interp(days, knots, rng.standard_normal(len(knots)))

    summer = -np.cos(2 * np.pi * (days + 10) / 365)
    declination, hour = np.radians(23.45) * summer, 2 * np.pi * (days % 1 - 0.5)
    facing = np.cos(declination) * np.cos(hour)
    height = np.sin(_LATITUDE) * np.sin(declination) + np.cos(_LATITUDE) * facing
    beam = np.where(height > 0, 1353 * 0.7 ** (np.maximum(height, 1e-3) ** -0.678), 0)
    clearness = 1 / (1 + np.exp(-(1 + summer + 2 * wandering(1) + wandering(24))))
    irradiance = beam * (clearness * np.maximum(facing, 0) + 0.18 * np.maximum(height, 0) ** 0.5)
    air = 11 + 9 * summer + 4 * np.cos(hour - 0.7) + 3 * wandering(1)
    return irradiance, air + 0.03 * irradiance


def _module(irradiance: NDArray, kelvin: NDArray, years: NDArray) -> Circuit:
    suns, delta_t = irradiance / 1000, kelvin - _KELVIN
    gap = _BAND_GAP * (1 - _BAND_GAP_DRIFT * delta_t)
    activation = np.exp((_BAND_GAP / _KELVIN - gap / kelvin) / VOLTS_PER_KELVIN)
    return Circuit(
        photocurrent=suns * (9.1 + 0.0045 * delta_t) * (1 + _PHOTOCURRENT_AGING * years),
        saturation_current=5e-10 * (kelvin / _KELVIN) ** 3 * activation,
        resistance_series=0.33 * (1 + _SERIES_AGING * years),
        resistance_shunt=420 / suns,
        nNsVth=_IDEALITY * _CELLS * VOLTS_PER_KELVIN * kelvin,
    )
