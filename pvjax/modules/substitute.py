"""The nearest module under another law, for programs that have only their own few."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.choices import Choices
from pvjax.calibration.features import OF_CURVES, P_MP, features_of, importance
from pvjax.calibration.joint import rough_fit
from pvjax.calibration.observations import device_of
from pvjax.calibration.record import Calibration
from pvjax.calibration.solver import Rows, residuals
from pvjax.modules.prediction import network_in


def grid(record: Calibration) -> tuple[NDArray, NDArray]:
    """Conditions over the calibrated range and the usual one of IEC 61853-1."""
    dimmest, brightest = record.irradiance_range or (100.0, 1100.0)
    coldest, hottest = record.temperature_range or (15.0, 75.0)
    irradiance = np.linspace(max(dimmest, brightest / 10), max(brightest, 1000), 10)
    temperature = np.linspace(min(coldest, 25), max(hottest, 50), 5)
    return irradiance.repeat(len(temperature)), np.tile(temperature, len(irradiance))


def nearest(
    predicted: pd.DataFrame, laws: list[str], cells: int | None
) -> tuple[str, dict[str, float], float]:
    """The one-diode law and values that best match `predicted`, and their RMS error of Pmp [%]."""
    predicted = predicted[predicted["p_mp"] > 0]
    features = features_of(network_in(predicted))
    weights = np.tile(importance(len(OF_CURVES)), (len(features), 1))
    irradiance, temperature = (
        predicted["irradiance"].to_numpy(),
        predicted["temperature"].to_numpy(),
    )
    rows = Rows(irradiance, temperature, features, weights, np.zeros(len(features), int))
    choices, device = Choices.checked(laws, "sdm", None).given(cells), device_of(rows, cells)
    entries = [choices.unknowns(law, rows, device) for law in choices.laws]
    fits = [(unknowns, rough_fit(unknowns, rows)) for unknowns in entries]
    unknowns, solution = min(fits, key=lambda pair: pair[1].variance[0])
    error = 100 * np.sqrt(np.mean(residuals(unknowns, solution.x, rows)[:, P_MP] ** 2))
    return unknowns.law.name, unknowns.values(solution.x[0]), float(error)
