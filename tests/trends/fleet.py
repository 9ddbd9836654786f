"""Modules that age and fail at simulated sites, by equations that none of pvjax's laws has.

A module is substrings of two-diode cells behind bypass diodes. Its series resistance rises and its
shunt falls with heat. A *fate* gives factors on its design, as functions of its age in years.
"""

import numpy as np
import pandas as pd

from tests.calibration.simulation import wander

VOLTS_PER_KELVIN, DAYS_A_YEAR = 8.617333e-5, 365.25
# Of one cell at 1000 W/m2 and 25 degrees C, in A and ohm.
PERC = {"cells": 60, "light": 9.8, "bulk": 6e-11, "edge": 1e-6, "series": 0.004, "shunt": 25.0}
OLD = {"cells": 72, "light": 5.3, "bulk": 3e-10, "edge": 4e-6, "series": 0.008, "shunt": 9.0}
SMALL = {"cells": 36, "light": 7.5, "bulk": 2e-10, "edge": 2e-6, "series": 0.006, "shunt": 12.0}
SMALL |= {"substrings": 2}
# The latitude, the air's mean and its swing [degrees C], and the mean clearness of the sky.
DESERT, COAST, NORTH = (30, 24, 10, 0.9), (-34, 17, 5, 0.75), (50, 7, 11, 0.6)


def ramp(percent_a_year):
    return lambda age: 1 + percent_a_year / 100 * age


def step(at, factor, before=np.ones_like):
    return lambda age: before(age) * np.where(age > at, factor, 1)


def seasonal_dirt(depth):
    return lambda age: 1 - depth * np.sin(np.pi * age) ** 2


def dry_season(depth):
    """Dirt gathers for five months of each year, and one rain takes it off."""
    return lambda age: 1 - depth * np.where(age % 1 < 0.7, (age % 1 - 0.28).clip(0) / 0.42, 0)


def snow(at, days):
    return lambda age: np.where((age > at) & (age < at + days / DAYS_A_YEAR), 0.3, 1)


def sweeps(design, factors, irradiance, celsius, points):
    """Voltages and currents, one row a curve. `weak` dims one substring, and `whole` shorts it."""
    cell = {k: np.reshape(v * factors.get(k, 1), (-1, 1)) for k, v in design.items()}
    weak, whole = (np.reshape(factors.get(k, 1), (-1, 1)) for k in ("weak", "whole"))
    kelvin, count = celsius[:, None] + 273.15, design.get("substrings", 3)
    thermal, warmer = VOLTS_PER_KELVIN * kelvin, kelvin - 298.15
    intrinsic = (kelvin / 298.15) ** 1.7 * np.exp(0.59 / VOLTS_PER_KELVIN / 298.15 - 0.59 / thermal)
    bulk, edge = cell["bulk"] * intrinsic**2, cell["edge"] * intrinsic
    series, leak = cell["series"] * (1 + 0.003 * warmer), np.exp(0.004 * warmer) / cell["shunt"]
    light = cell["light"] * irradiance[:, None] / 1000 * (1 + 4e-4 * warmer)
    shares = 1 - np.linspace(0, 1, 2 * points) ** 3
    current = np.sort(np.hstack([light * shares, light * weak * shares]))[:, ::-1]

    def substring(source):
        spare = source - current
        junction = np.minimum(thermal * np.log1p(spare.clip(0) / bulk), spare / leak)
        for _ in range(9):  # Newton's method, from above
            root = np.exp(junction / thermal / 2)
            excess = bulk * (root**2 - 1) + edge * (root - 1) + leak * junction - spare
            junction -= excess / ((bulk * root + edge / 2) * root / thermal + leak)
        return np.maximum(design["cells"] / count * (junction - current * series), -0.4)

    voltage = (count - 1) * substring(light) + whole * substring(light * weak)
    swept = voltage[:, -1:] * np.linspace(0, 1, points)
    return swept, np.array(list(map(np.interp, swept, voltage, current)))


def power(design, fate, ages):
    """The true Pmp at 1000 W/m2 and 25 degrees C, of a clean module."""
    factors, ones = {name: f(ages) for name, f in fate.items()}, np.ones(len(ages))
    return np.prod(sweeps(design, factors, 1000 * ones, 25 * ones, 1500), axis=0).max(axis=1)


def true_rate(design, fate, years):
    """The slope of the true Pmp over these first years, in percent of its value at the start."""
    ages = np.linspace(0, years, 25)
    slope, first = np.polyfit(ages, power(design, fate, ages), 1)
    return 100 * slope / first


def record(fate, design=PERC, site=DESERT, years=2, seed=0, start="2022-02-01", gaps=(), daily=5):
    """A table of curves. The fate's `dirt` dims the module, and `sensor` scales the irradiance.

    The sensors have 0.8% and 0.6 K of noise, and the points 0.04% of Isc. `gaps` are spans of ages.
    """
    rng, (latitude, mean, swing, clearness) = np.random.default_rng(seed), site
    days = round(years * 365)
    day, hour = np.repeat(np.arange(days), daily), np.tile(np.linspace(8.5, 15.5, daily), days)
    times = pd.Timestamp(start, tz="Etc/GMT-1") + pd.to_timedelta(24 * day + hour, "h")
    ages, phase = (day + hour / 24) / DAYS_A_YEAR, 2 * np.pi * times.day_of_year / DAYS_A_YEAR
    summer = -np.sign(latitude) * np.cos(phase.to_numpy() + 0.17)
    sky = (clearness + 0.22 * wander(rng, len(day), daily)).clip(0.1, 1.02)
    irradiance = (1040 + 4 * abs(latitude) * (summer - 0.5)) * sky * np.cos((hour - 12) / 3.9)
    air = mean + swing * summer + 3 * wander(rng, days, 3)[day] + 0.5 * (hour - 12)
    celsius = air + irradiance * rng.uniform(0.024, 0.034, days)[day]
    factors = {name: f(ages) for name, f in fate.items()}
    voltage, current = sweeps(design, factors, irradiance * factors.get("dirt", 1), celsius, 50)
    table = {
        "timestamp": times,
        "irradiance": irradiance * factors.get("sensor", 1) * rng.normal(1, 0.008, len(day)),
        "temperature": celsius + rng.normal(0, 0.6, len(day)),
        "cells_in_series": design["cells"],
        "voltage": list(voltage),
        "current": list(rng.normal(current, 4e-4 * design["light"])),
    }
    missing = np.any([ages < 0, *((ages > low) & (ages < high) for low, high in gaps)], axis=0)
    return pd.DataFrame(table)[~missing].reset_index(drop=True)


# By name: the fate; the causes that may be named; and the age and the kind of each event.
CASES = {
    "sound": ({}, ["no clear change"], []),
    "yellowing": ({"light": ramp(-0.7)}, ["current"], []),
    "corrosion": ({"series": ramp(14)}, ["series resistance"], []),
    "edge recombination": ({"edge": ramp(60)}, ["recombination"], []),
    "bulk recombination": ({"bulk": ramp(25)}, ["recombination"], []),
    "shunting": ({"shunt": lambda age: 1 / (1 + 1.5 * age)}, ["shunt"], []),
    "mismatch": ({"weak": ramp(-1.5)}, ["mismatch"], []),
    "fast mismatch": ({"weak": ramp(-4)}, ["mismatch"], []),
    "everything": (
        {"light": ramp(-0.5), "series": ramp(8), "edge": ramp(30), "shunt": ramp(-15)},
        ["current", "series resistance", "recombination", "shunt"],
        [],
    ),
    "mismatch and corrosion": ({"weak": ramp(-2.5), "series": ramp(8)}, ["mismatch"], []),
    "snow and gaps": ({"light": ramp(-0.6), "dirt": snow(0.9, 6)}, ["current"], []),
    "seasonal dirt": ({"light": ramp(-0.8), "dirt": seasonal_dirt(0.04)}, ["current"], []),
    "dry seasons": (
        {"light": ramp(-0.8), "dirt": dry_season(0.06)},
        ["current"],
        [(0.7, "cleaning"), (1.7, "cleaning")],
    ),
    "new sensor": (
        {"light": ramp(-0.8), "sensor": step(1.2, 1.03)},
        ["current"],
        [(1.2, "current")],
    ),
    "failed joint": (
        {"light": ramp(-0.6), "series": step(0.6, 2.2)},
        ["current"],
        [(0.6, "series_resistance")],
    ),
    "crack": (
        {"series": ramp(10), "weak": step(1.35, 0.7)},
        ["series resistance"],
        [(1.35, "new_steps")],
    ),
    "shorted diode": (
        {"edge": ramp(60), "whole": step(0.5, 0)},
        ["recombination"],
        [(0.5, "lost_substring")],
    ),
}
GAPS = {"snow and gaps": [(0.3, 0.45), (1.3, 1.55)]}


def fleet(names, design=PERC, site=DESERT, seed=0, **options):
    """Two years of these cases, each with its own weather; and their true rates and events."""
    tables, rates, events = [], {}, []
    for k, name in enumerate(names):
        fate, _, steps = CASES[name]
        table = record(fate, design, site, seed=100 * seed + k, gaps=GAPS.get(name, ()), **options)
        tables.append(table.assign(device_id=name))
        lasting = [age for age, kind in steps if kind != "cleaning"]
        rates[name] = true_rate(design, fate, min([2, *lasting]))
        for age, kind in steps:
            ages = age + np.array([-1e-6, 1e-6])
            read = fate.get("dirt", np.ones_like)(ages) / fate.get("sensor", np.ones_like)(ages)
            before, after = power(design, fate, ages) * read
            time = table["timestamp"][0].normalize() + pd.Timedelta(days=age * DAYS_A_YEAR)
            events.append((name, time, kind, 100 * (after / before - 1)))
    events = pd.DataFrame(events, columns=["device_id", "timestamp", "kind", "p_mp_percent"])
    return pd.concat(tables, ignore_index=True), pd.Series(rates), events
