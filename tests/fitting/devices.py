"""Simulated curves from pvlib and from bisection, so that pvjax never makes its own exam."""

import numpy as np
import pandas as pd
import pvlib
from scipy.optimize import least_squares
from scipy.signal import lfilter

from pvjax import Curves

FIVE = ["photocurrent", "saturation_current", "resistance_series", "resistance_shunt", "nNsVth"]
MODULE = dict(zip(FIVE, (9.1, 2e-9, 0.33, 420.0, 1.75), strict=True))
VOC = float(pvlib.pvsystem.v_from_i(0.0, **MODULE))
VOLTAGE = np.linspace(0, VOC, 160)


def exact(voltage=VOLTAGE, **changes):
    return pvlib.pvsystem.i_from_v(voltage, **MODULE | changes)


def noise(shape, seed=0, correlation=0.0):
    """Of unit variance; neighbours along the last axis have this correlation."""
    white = np.random.default_rng(seed).standard_normal(shape)
    white[..., 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], white)


def repeats(count, sigma=0.005, seed=0, correlation=0.0, voltage=VOLTAGE, **changes):
    currents = exact(voltage, **changes) + sigma * noise((count, len(voltage)), seed, correlation)
    return Curves.from_arrays(voltage, currents, temperature=25.0, cells_in_series=60)


def several_diodes(voltage, photocurrent, saturations, series, shunt, thermals):
    low, high = np.full(np.shape(voltage), -1e3), np.full(np.shape(voltage), 1e3)
    for _ in range(64):
        current = (low + high) / 2
        junction = voltage + current * series
        pairs = zip(saturations, thermals, strict=True)
        lost = junction / shunt + sum(i * np.expm1(np.minimum(junction / a, 600)) for i, a in pairs)
        more = photocurrent - lost > current
        low, high = np.where(more, current, low), np.where(more, high, current)
    return current


def random_devices(count, seed=0):
    """From 1 mA cells to 1500 V strings, with poor fill factors among them."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    v_oc, i_sc, slope = spread(0.4, 1500), spread(1e-3, 20), spread(6, 60)
    ohms = v_oc / i_sc
    values = (
        i_sc,
        i_sc * np.exp(-slope),
        ohms * spread(1e-3, 0.5),
        ohms * spread(2, 1e4),
        v_oc / slope,
    )
    return v_oc, pd.DataFrame(dict(zip(FIVE, values, strict=True)))


def solved(voltage, fits):
    """The currents of a table's rows, by pvlib."""
    return pvlib.pvsystem.i_from_v(voltage, *(fits[name].to_numpy()[:, None] for name in FIVE))


def module_from(x):
    return dict(zip(FIVE, (x[0], np.exp(x[1]), x[2], 1 / x[3], x[4]), strict=True))


NEAR_MODULE = np.array([9.1, np.log(2e-9), 0.33, 1 / 420, 1.75])


def scipy_fit(residuals, **options):
    """Least squares of `residuals(parameters)` from the true module."""
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14, "x_scale": "jac"}
    return least_squares(lambda x: residuals(module_from(x)), NEAR_MODULE, **tight | options)
