"""Shaded modules, simulated cell by cell with pvmismatch, whose cells have two diodes.

`substring_voltage` is the equation of pvjax's own circuit, in SciPy alone.
"""

import numpy as np
import pandas as pd
from pvmismatch import PVcell, PVconstants, PVmodule
from pvmismatch.pvmismatch_lib.pvmodule import standard_cellpos_pat
from scipy.special import wrightomega

from pvjax import Curves

CONSTANTS = PVconstants(npts=1001)  # with its default of 101 the current is 1% off
STEADY = {"alpha_Isc": 0.0}  # or its grid of currents misses a hot knee, by up to 1%
# The rows, and the columns of each substring.
LAYOUTS = {60: (10, [2, 2, 2]), 72: (12, [2, 2, 2]), 96: (12, [2, 4, 2])}
BREAKDOWNS = (-5.5, -18.0, -25.0)  # [V] of a back-contact cell, and of common ones


def substring_voltage(current, p):
    count = sum(name.startswith("weak_share_") and name[-1].isdigit() for name in p)
    lengths = [p.get(f"length_{k}", 1 / count) for k in range(1, count)]
    light, shunt, sharpness = p["photocurrent"], p["resistance_shunt"], p["breakdown_sharpness"]
    unit = light + p["saturation_current"]

    def junction(surplus):
        saturation = np.where(surplus >= 0, p["saturation_current"], unit / np.expm1(sharpness))
        thermal = np.where(surplus >= 0, p["nNsVth"], -p["breakdown_voltage"] / sharpness)
        gain, ohmic = np.log(saturation * shunt / thermal), (np.abs(surplus) + saturation) * shunt
        omega = wrightomega(gain + ohmic / thermal)
        diode = thermal * (np.log(np.maximum(omega, 1)) - gain)
        return np.sign(surplus) * np.where(omega > 1, diode, ohmic - thermal * omega)

    lit, width, total = junction(light - current), p["bypass_voltage"] / 4, 0
    drop = p["bypass_voltage"] * (0.85 + 0.15 * np.maximum(current, 0) / unit)
    for k, length in enumerate([*lengths, 1 - sum(lengths)], 1):
        weak = junction(np.minimum(p[f"photocurrent_{k}"], light) - current)
        cells = lit + p[f"weak_share_{k}"] * (weak - lit) - current * p["resistance_series"]
        over = length * cells + drop
        total += np.where(over > width, over, np.maximum(over + width, 0) ** 2 / (4 * width)) - drop
    return total


def random_substrings(rng, count=3):
    """The parameters of a module of about 40 V."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    light, thermal = between(0.1, 12), between(1.2, 2.4)
    p = {
        "photocurrent": light,
        "saturation_current": light * np.exp(-40 / thermal),
        "resistance_series": between(0.1, 4) / light,
        "resistance_shunt": between(800, 2e5) / light,
        "nNsVth": thermal,
        "bypass_voltage": between(0.5, 2.5) / count,
        "breakdown_voltage": -between(250, 4000),
        "breakdown_sharpness": between(2, 100),
    }
    for k in range(1, count + 1):
        p |= {f"photocurrent_{k}": light * rng.uniform(), f"weak_share_{k}": between(0.02, 1)}
    return p | {f"length_{k}": rng.uniform(0.25, 0.45) for k in range(1, count) if count <= 3}


def module_curve(cells, suns, **cell):
    """The voltages and currents of a module whose cells have these irradiances [suns]."""
    levels, which = np.unique(suns, return_inverse=True)
    kinds = [PVcell(Ee=level, pvconst=CONSTANTS, **cell) for level in levels]
    pattern = standard_cellpos_pat(*LAYOUTS[cells])
    module = PVmodule(pattern, [kinds[k] for k in which], CONSTANTS)
    order = np.argsort(module.Vmod.ravel(), kind="stable")
    return module.Vmod.ravel()[order], module.Imod.ravel()[order]


def half_cut_curve(cells, upper, lower, bypass=0.5, **cell):
    """Each substring is two chains side by side. A half cell is a whole one at half the current."""
    rows, columns = LAYOUTS[cells]
    current, total = np.linspace(-1, 8, 9001), 0
    for part in np.split(np.arange(cells), rows * np.cumsum(columns)[:-1]):
        voltage, passed = np.linspace(-bypass, 0.75 * len(part), 9001), 0
        for suns in (upper[part], lower[part]):
            chain, wide = 0, np.linspace(-20, 16, 36001)
            for level, count in zip(*np.unique(suns, return_counts=True), strict=True):
                one = PVcell(Ee=level, pvconst=CONSTANTS, **cell)
                chain += count * np.interp(wide, one.Icell.ravel()[::-1], one.Vcell.ravel()[::-1])
            passed += np.interp(voltage, chain[::-1], wide[::-1]) / 2
        total += np.interp(current, passed[::-1], voltage[::-1])
    return total[::-1], current[::-1]


def shade_pattern(rng, cells, affected):
    """Each cell's share of the light. One cell to all are shaded in `affected` substrings."""
    rows, columns = LAYOUTS[cells]
    parts, shares = np.split(np.arange(cells), rows * np.cumsum(columns)[:-1]), np.ones(cells)
    for k in rng.choice(len(parts), affected, replace=False):
        count = rng.choice([1, 1, 2, 4, len(parts[k]) // 2, len(parts[k])])
        shares[parts[k][:count]] = rng.uniform(0.1, 0.9)
    return shares


def shaded_modules(count, seed=0, affected=(1, 1, 2), half_cut=False, noise=(5e-4, 2e-3)):
    """Noisy curves, and a table of what is true of them."""
    rng, voltages, currents, truths = np.random.default_rng(seed), [], [], []
    for _ in range(count):
        cells, sun, shaded = rng.choice(list(LAYOUTS)), rng.uniform(0.3, 1.1), rng.choice(affected)
        cell = {"VRBD": rng.choice(BREAKDOWNS), "Tcell": rng.uniform(278, 333), **STEADY}
        shares, full = shade_pattern(rng, cells, shaded), np.full(cells, sun)
        if half_cut:
            v, i = half_cut_curve(cells, sun * shares, full, **cell)
            whole = half_cut_curve(cells, full, full, **cell)
        else:
            (v, i), whole = (module_curve(cells, suns, **cell) for suns in (sun * shares, full))
        v_oc, i_sc = np.interp(0, i[::-1], v[::-1]), np.interp(0, v, i)
        voltages.append(np.linspace(0, v_oc, rng.choice([100, 150, 190])))
        errors = i_sc * rng.uniform(*noise) * rng.standard_normal(len(voltages[-1]))
        currents.append(np.interp(voltages[-1], v, i) + errors)
        truths.append(
            {
                "cells": cells,
                "sun": sun,
                "celsius": cell["Tcell"] - 273.15,
                "breakdown": cell["VRBD"],
                "affected": shaded,
                "shaded_cells": np.sum(shares < 1),
                "depth": 1 - shares.min(),
                "i_sc": i_sc,
                "p_mp": np.max(v * i),
                "loss": 1 - np.max(v * i) / np.max(whole[0] * whole[1]),
                "rmse": np.sqrt(np.mean(errors**2)),
            }
        )
    return Curves.from_arrays(voltages, currents), pd.DataFrame(truths)
