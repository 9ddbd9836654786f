"""Rates in percent a year from a device's series, and each parameter's part in that of power."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.columns import count_diodes, stem, suffixes, to_network
from pvjax.calibration.features import P_MP, linearised_features, pack
from pvjax.trends.rates import Line, fit_line

COLUMNS = ("quantity", "percent_per_year", "low", "high", "p_mp_percent_per_year", "start", "end")

# How far spectrum, angle and a sensor's placement may swing a quantity with the seasons.
_SEASON = {"saturation_current": 0.3, "resistance_series": 0.05, "resistance_shunt": 0.3}
_SEASON |= dict.fromkeys(("v_oc", "v_mp", "fill_factor"), 0.005)
_USUAL_SEASON = 0.02


class _Scale(NamedTuple):
    """Where a quantity's errors are even, and a line can be fitted."""

    there: Callable[[NDArray], NDArray]
    back: Callable[[NDArray], NDArray]


def _reciprocal(x: NDArray) -> NDArray:
    return 1 / np.maximum(x, 0)


_SCALES = {
    "saturation_current": _Scale(np.log, np.exp),
    "resistance_shunt": _Scale(_reciprocal, _reciprocal),
}


def rates_of(
    series: Mapping[str, NDArray],
    errors: Mapping[str, NDArray],
    years: NDArray,
    weather: NDArray,
    short: bool,
) -> pd.DataFrame:
    """One row a quantity. `errors` are on the scales of `on_even_scales`.

    Over a `short` span the seasons cannot be seen, so usual ones are allowed for.
    """
    years, rows, lines = years - years[0], [], {}
    span = years[-1] or np.nan
    with np.errstate(all="ignore"):
        for name, values in on_even_scales(series).items():
            if not np.isfinite(values).all():
                continue
            kind = stem(name)
            back = _SCALES[kind].back if kind in _SCALES else np.asarray
            size = 1.0 if kind == "saturation_current" else np.abs(values).mean()
            season = short * size * _SEASON.get(kind, _USUAL_SEASON)
            # A floor, for a parameter that is held, and so has no error.
            noise = np.maximum(errors[name], 1e-9 * (size or 1))
            line = lines[name] = fit_line(
                years, values, noise, weather - weather.mean(axis=0), season
            )
            level, slope = line.level @ values, line.slope @ values
            start, (end, *ends) = back(level), back(level + span * np.array([slope, *line[2:]]))
            rate, *interval = 100 * (np.array([end, *ends]) / start - 1) / span
            if not 0 < start < np.inf or len(years) == 1:  # no share of nothing or of infinity
                rate, interval = np.nan, [-np.inf, np.inf]
            rows.append((name, rate, *sorted(interval), np.nan, float(start), end))
    rates = pd.DataFrame(rows, columns=COLUMNS)
    parts = _parts_of_power(series, lines["p_mp"])
    return rates.assign(p_mp_percent_per_year=rates["quantity"].map(parts).astype(float))


def on_even_scales(series: Mapping[str, NDArray]) -> dict[str, NDArray]:
    with np.errstate(all="ignore"):
        return {
            name: _SCALES[stem(name)].there(values) if stem(name) in _SCALES else values
            for name, values in series.items()
        }


def _parts_of_power(series: Mapping[str, NDArray], line: Line) -> dict[str, float]:
    """Split each period's departure from the mean power among the parameters, and take its slope.

    Power's derivatives are taken halfway, so the parts add up to second order; the slope is by
    power's own estimator, so their rates add up too.
    """
    diodes = count_diodes(series)
    each = pack(to_network(series), np)
    middle = each.mean(axis=0)
    features, slopes = linearised_features((each + middle) / 2)
    watts = np.exp(features[:, P_MP, None]) * slopes[:, P_MP] * (each - middle)
    names = ["photocurrent", "resistance_series", "resistance_shunt"]
    names += [name + s for s in suffixes(diodes) for name in ("saturation_current", "nNsVth")]
    return dict(zip(names, 100 * (line.slope @ watts) / (line.level @ series["p_mp"]), strict=True))
