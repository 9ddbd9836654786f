"""Rates in percent a year from a device's series, and each parameter's part in that of power.

A line is fitted to each quantity, on a scale where its errors are even. With `start` and `end` the
line's ends in the quantity's own units, the rate is 100 (end / start - 1) / span.
"""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.joint.observations.key_points import power_gradient
from pvjax.joint.traced import pack
from pvjax.laws.reference import circuit_in, model_in
from pvjax.schema.columns import quantity_of
from pvjax.trends.regression import FittedLine, fit_line

COLUMNS = ("quantity", "percent_per_year", "low", "high", "p_mp_percent_per_year", "start", "end")

# The share by which spectrum, angle and a sensor's placement may swing a quantity with the seasons.
# These are empirical, and only widen the intervals of a span that is too short to show a season.
_SEASON = {"saturation_current": 0.3, "resistance_series": 0.05, "resistance_shunt": 0.3}
_SEASON |= dict.fromkeys(("v_oc", "v_mp", "fill_factor"), 0.005)
_USUAL_SEASON = 0.02
_LEAST_ERROR = 1e-9  # relative; a floor for a parameter that is fixed, and so has no error


def _reciprocal(x: NDArray) -> NDArray:
    return 1 / np.maximum(x, 0)


# To the scale where a quantity's errors are even, and back.
_TRANSFORMS: dict[str, Callable] = {"saturation_current": np.log, "resistance_shunt": _reciprocal}
_INVERSES: dict[str, Callable] = {"saturation_current": np.exp, "resistance_shunt": _reciprocal}


def transformed(series: Mapping[str, NDArray]) -> dict[str, NDArray]:
    with np.errstate(all="ignore"):
        return {n: _TRANSFORMS.get(quantity_of(n), np.asarray)(x) for n, x in series.items()}


def rates_of(
    series: Mapping[str, NDArray],
    errors: Mapping[str, NDArray],
    years: NDArray,
    weather: NDArray,
    short: bool,
) -> pd.DataFrame:
    """One row a quantity. `errors` are those of the `transformed` series.

    Over a `short` span the seasons cannot be seen, so usual ones are allowed for.
    """
    years, weather, rows, lines = years - years[0], weather - weather.mean(axis=0), [], {}
    span = years[-1] or np.nan
    with np.errstate(all="ignore"):
        for name, values in transformed(series).items():
            if not np.isfinite(values).all():
                continue
            quantity = quantity_of(name)
            back = _INVERSES.get(quantity, np.asarray)
            size = 1.0 if quantity == "saturation_current" else np.abs(values).mean()
            season = size * _SEASON.get(quantity, _USUAL_SEASON) if short else 0.0
            noise = np.maximum(errors[name], _LEAST_ERROR * (size or 1))
            line = lines[name] = fit_line(years, values, noise, weather, season)
            level, slopes = line.level @ values, [line.slope @ values, line.low, line.high]
            start, ends = back(level), back(level + span * np.array(slopes))
            rate, *interval = 100 * (ends / start - 1) / span
            if not 0 < start < np.inf or len(years) == 1:  # no share of nothing or of infinity
                rate, interval = np.nan, [-np.inf, np.inf]
            rows.append((name, rate, *sorted(interval), np.nan, float(start), ends[0]))
    rates = pd.DataFrame(rows, columns=COLUMNS)
    parts = _parts_of_power(series, lines["p_mp"])
    return rates.assign(p_mp_percent_per_year=rates["quantity"].map(parts).astype(float))


def _parts_of_power(series: Mapping[str, NDArray], line: FittedLine) -> dict[str, float]:
    """Split each period's departure from the mean power among the parameters, and take its slope.

    By the midpoint rule, P(x) - P(m) = sum over k of dP/dx_k((x + m) / 2) (x_k - m_k), up to terms
    of the third order. Each slope is by power's own linear estimator, so the rates add up too.
    """
    packed = pack(circuit_in(series), np)
    mean = packed.mean(axis=0)
    watts = power_gradient((packed + mean) / 2) * (packed - mean)
    names = [parameter.name for parameter in model_in(series).parameters]  # in the order of `pack`
    return dict(zip(names, 100 * (line.slope @ watts) / (line.level @ series["p_mp"]), strict=True))
