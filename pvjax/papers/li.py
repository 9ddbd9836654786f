"""Table 3 of Li et al. 2023 (Clean Energy): 17 algorithms on one two-diode problem."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from pvjax.backend import float64_on_cpu
from pvjax.circuits.api import current, key_points
from pvjax.circuits.circuit import Circuit
from pvjax.comparison.api import compare
from pvjax.constants import VOLTS_PER_KELVIN, ZERO_CELSIUS
from pvjax.curves import Curves
from pvjax.errors import InputError
from pvjax.fitting.api import fit, progress_bar
from pvjax.io import DATASETS, read
from pvjax.optimize.catalogue import resolve_search
from pvjax.optimize.searches.annealing.mu_law import MuLawAnnealing
from pvjax.optimize.searches.particle.pso import LI_SWARM

CELLS, TEMPERATURE, IRRADIANCE, POINTS = 36, 24.9, 1012.7, 188
FULL, QUICK = (400, 800), (100, 200)  # members and iterations

# Table 2, for one cell.
BOUNDS = {
    "resistance_series": (0.0, 5.0),
    "resistance_shunt": (0.0, 800.0),
    "photocurrent": (0.0, 6.0),
    "saturation_current_1": (0.0, 0.01),
    "saturation_current_2": (0.0, 0.01),
    "ideality_1": (0.8, 1.2),
    "ideality_2": (1.8, 2.2),
}
_PROBLEM: dict[str, Any] = {"model": "ddm", "objective": "residual", "bounds": BOUNDS}


class Algorithm(NamedTuple):
    """A row of Table 3. `evaluations` are those of one iteration, for each member."""

    label: str
    search: Any
    rmse: float
    evaluations: float = 1.0


TABLE_3 = (
    Algorithm("AHA", "aha", 4.62e-3),
    Algorithm("WSO", "wso", 4.70e-3),
    Algorithm("IGWO", "igwo", 5.90e-3, 2),
    Algorithm("FDA", "fda", 8.70e-3, 2),
    Algorithm("NGO", "ngo", 3.60e-2, 2),
    Algorithm("CSA", "chameleon", 3.60e-2),
    Algorithm("POA", "poa", 3.60e-2, 2),
    Algorithm("GTO", "gto", 3.61e-2, 2),
    Algorithm("MFO", "mfo", 3.61e-2),
    Algorithm("SA", MuLawAnnealing(), 3.79e-2, 101),
    Algorithm("MVO", "mvo", 4.93e-2),
    Algorithm("SS", "salp", 5.27e-2),
    Algorithm("AVOA", "avoa", 5.324e-2),
    Algorithm("SSA", "sparrow", 5.72e-2, 1.05),
    Algorithm("GWO", "gwo", 5.74e-2),
    Algorithm("PSO", LI_SWARM, 1.04e-1),
    Algorithm("SCA", "sca", 9.43e-1),
)
_REPRODUCED = 1.5  # a median within this factor of Li's value
_NEAR_OPTIMUM = 2.0  # a median within this factor of the optimum


class Reproduction(NamedTuple):
    table: pd.DataFrame
    findings: list[str]


def find_curve(path: str | None) -> Curves:
    """Li's curve from `path`, or else from a downloaded archive, or else the stand-in."""
    if path is None:
        archive = DATASETS["nrel"].path()
        if not archive.is_file():
            return stand_in()
        path = str(archive)
    return measured(read(f"{path}/*Eugene_xSi12922.csv" if path.endswith(".zip") else path))


def stand_in(seed: int = 0) -> Curves:
    """One cell simulated from Li's AHA row, with noise that gives that row its printed RMSE."""
    ns_vth = VOLTS_PER_KELVIN * (TEMPERATURE + ZERO_CELSIUS)
    saturations, nNsVths = np.array([4.41e-9, 3.163286e-6]), np.array([1.149679, 1.831975]) * ns_vth
    r_series, r_shunt = 0.007187, 12.905787
    circuit = Circuit(4.994944, tuple(saturations), r_series, r_shunt, tuple(nNsVths))
    with float64_on_cpu():
        voltage = np.linspace(0, float(key_points(circuit).v_oc), POINTS)
        exact = np.asarray(current(voltage, circuit))
    junction = voltage + exact * r_series
    g_junction = np.exp(junction[:, None] / nNsVths) @ (saturations / nNsVths) + 1 / r_shunt
    gain = 1 + r_series * g_junction  # from an error of the current to Li's residual
    noise = np.random.default_rng(seed).standard_normal(POINTS)
    noise *= TABLE_3[0].rmse / np.sqrt(np.mean((gain * noise) ** 2))
    return _cell(voltage, exact + noise, "simulated")


def measured(year: Curves) -> Curves:
    """Li's curve among those of NREL's `Eugene_xSi12922.csv`, as one cell."""
    distance = (year.table[["irradiance", "temperature"]] - [IRRADIANCE, TEMPERATURE]).abs()
    alike = np.flatnonzero((distance < 0.051).all(axis=1))  # Li prints one decimal
    if not alike.size:
        raise InputError(
            f"No curve there was taken at {IRRADIANCE} W/m2 and {TEMPERATURE} degrees C. Li's is "
            "in NREL's Eugene_xSi12922.csv."
        )
    voltage, amperes = year.points(alike[np.argmin(np.abs(np.diff(year.offsets)[alike] - POINTS))])
    return _cell(voltage / CELLS, amperes, "measured")


def _cell(voltage: np.ndarray, amperes: np.ndarray, source: str) -> Curves:
    return Curves.from_arrays(
        voltage, amperes, source=source, temperature=TEMPERATURE, cells_in_series=1
    )


def reproduce(
    curve: Curves,
    runs: int,
    population: int,
    generations: int,
    *,
    swap_rules: bool = True,
    seed: int = 0,
    progress: bool = False,
    rows: tuple[Algorithm, ...] = TABLE_3,
) -> Reproduction:
    """Run the algorithms with Li's bounds, coordinates and unequal budgets, and polish each run.

    With `swap_rules`, each runs again: those that clip now redraw, and the others now clip.
    """

    def losses(row: Algorithm, **options: Any) -> pd.DataFrame:
        members = 1 if row.label == "SA" else population
        evaluations = members + round(generations * members * row.evaluations)
        options |= {"population": members, "evaluations": evaluations, "seed": seed}
        fits: Any = compare(curve, [row.search], runs, coordinates="raw", **_PROBLEM, **options)
        if fits["loss"].isna().all():
            raise InputError(f"{row.label} has no result: {fits['message'][0]}.")
        polished.append(fits["loss"].min())
        bar.update()
        return fits

    optimum = fit(curve, **_PROBLEM)["loss"].item()
    lines: list[dict[str, Any]] = []
    polished: list[float] = []
    with progress_bar(len(rows) * (2 if swap_rules else 1), progress, " searches") as bar:
        for row in rows:
            rule, fits = getattr(resolve_search(row.search), "bound_rule", "clip"), losses(row)
            line = {"algorithm": row.label, "bound_rule": rule, "li": row.rmse}
            line |= {"best": fits["loss_search"].min(), "median": fits["loss_search"].median()}
            if swap_rules:
                other = losses(row, bound_rule="redraw" if rule == "clip" else "clip")
                line["other_rule"] = other["loss_search"].median()
            line["polished"] = fits["loss"].median()
            line["solved"] = np.mean(fits["loss"] <= 1.001 * optimum)
            lines.append(line)
    table = pd.DataFrame(lines)
    return Reproduction(table, _findings(table, optimum, min(polished)))


def _findings(table: pd.DataFrame, optimum: float, least: float) -> list[str]:
    def names(which: pd.Series) -> str:
        return ", ".join(table["algorithm"][which]) or "none"

    ratio = table["median"] / table["li"]
    findings = [
        f"With no search, pvjax's default fit reaches {optimum:.4e} A in Li's box. That is taken "
        f"as the optimum; the best polished run reaches {least:.4e} A.",
        f"Median within a factor of {_REPRODUCED} of Li's value: "
        f"{names(ratio.between(1 / _REPRODUCED, _REPRODUCED))}.",
        f"Better than Li's: {names(ratio < 1 / _REPRODUCED)}. Worse: {names(ratio > _REPRODUCED)}.",
        f"Rank correlation with Table 3: {spearmanr(table['li'], table['median']).statistic:.2f}.",
        "Li's PSO row lies outside Li's own bounds, which pvjax never leaves.",
        f"After the polish, {table['solved'].mean():.0%} of runs are within 0.1% of the optimum.",
    ]
    if "other_rule" in table:
        clips, change = table["bound_rule"] == "clip", table["other_rule"] / table["median"]
        freed = clips & (table["other_rule"] < _NEAR_OPTIMUM * optimum) & (change < 1 / _REPRODUCED)
        clipping = table["median"].where(clips, table["other_rule"])
        findings += [
            f"Clippers that come within a factor of {_NEAR_OPTIMUM:g} of the optimum once they "
            f"redraw: {names(freed)}. Clippers that redrawing makes worse: "
            f"{names(clips & (change > _REPRODUCED))}.",
            f"Of those that do not clip ({names(~clips)}), clipping makes worse: "
            f"{names(~clips & (change > _REPRODUCED))}.",
            "When all clip, the rank correlation with Table 3 is "
            f"{spearmanr(table['li'], clipping).statistic:.2f}.",
        ]
    return findings
