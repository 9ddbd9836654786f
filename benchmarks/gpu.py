"""Check a GPU's fits against the CPU's, and time both. Prints a table for the manual.

    python benchmarks/gpu.py [--curves N]

The curves are simulated. Each fit is timed warm, in turns with the same fit in float64 on all the
machine's cores. Without a GPU there are only the CPU's rows. The status is 1 if results differ.
"""

import argparse
import platform
import sys
from dataclasses import replace
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd
from timing import seconds, side_by_side

import pvjax
from pvjax.runtime.devices import cores, is_accelerator, workers_for

POINTS, ROUNDS = 185, 3
LI = {"ideality_1": (0.8, 1.2), "ideality_2": (1.8, 2.2)}
# The options of each job, and the share of the curves that it takes.
JOBS = {
    "Default": ({}, 1),
    "Two diodes": ({"model": "ddm", "bounds": LI}, 1),
    "Search, `de`": ({"search": "de"}, 0.2),
}
# How closely a row must agree, and the share of the rows that must.
TOLERANCES = {"rmse": 1e-3, "p_mp": 1e-3, "photocurrent_stderr": 0.05}
LEAST_AGREEING = 0.99


def year_with_shade(count: int) -> pvjax.Curves:
    """Every twentieth curve has a step, as outdoors. Those take many times the steps of others."""
    year = pvjax.datasets.simulated_year(minutes=5, points=POINTS)
    curves = year[np.linspace(0, len(year) - 1, count).astype(int)]
    current = curves.current.reshape(count, POINTS).copy()
    rng, shaded = np.random.default_rng(0), current[::20]
    level = shaded[:, :1] * rng.uniform(0.2, 0.8, (len(shaded), 1))
    beyond = shaded[:, POINTS // 2 :]
    np.minimum(beyond, level + rng.normal(0, 0.003, beyond.shape), out=beyond)
    return replace(curves, current=current.ravel())


def agreeing(fits: pd.DataFrame, reference: pd.DataFrame) -> float:
    """The share of rows with the same status and, where that is ok, the same numbers."""
    close = [
        np.isclose(fits[name], reference[name], share, 0) for name, share in TOLERANCES.items()
    ]
    same = (fits["status"] == reference["status"]).to_numpy(bool)
    return np.mean(same & (np.all(close, axis=0) | (reference["status"] != "ok").to_numpy(bool)))


def run(name: str, curves: pvjax.Curves, options: dict, places: dict[str, object]) -> bool:
    """Prints a job's rows, and says whether all agree with the first."""
    arms = [(place, precision) for place in places for precision in ("double", "mixed")]
    works = [
        partial(pvjax.fit, curves, devices=places[place], precision=precision, **options)
        for place, precision in arms
    ]
    tables: list[pd.DataFrame] = []
    firsts = [seconds(lambda work=work: tables.append(work())) for work in works]
    times = side_by_side(works, ROUNDS)
    shares = [agreeing(table, tables[0]) for table in tables]
    for arm, first, time, share in zip(arms, firsts, times, shares, strict=True):
        figures = f"{first:.1f} | {time / len(curves) * 1e6:,.1f} | {times[0] / time:.2f}"
        agree = f"{share:.2%}{'' if share >= LEAST_AGREEING else ', **too few**'}"
        print(f"| {name} | {len(curves):,} | {' | '.join(arm)} | {figures} | {agree} |", flush=True)
    return min(shares) >= LEAST_AGREEING


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--curves", type=int, default=43_185, metavar="N")
    count = parser.parse_args().curves
    if count < 5:
        parser.error("--curves must be 5 or more")

    places: dict[str, object] = {"CPU": "cpu"}
    if gpus := list(dict.fromkeys(filter(is_accelerator, workers_for(None)))):
        places["GPU"] = gpus  # by name, so that a failure cannot pass for a GPU's time
    cards = ", ".join(gpu.device_kind for gpu in gpus) or "no GPU"
    print(f"{cores()} cores of {platform.machine()} and {cards}; JAX {version('jax')}")
    print(f"Simulated curves of {POINTS} points, of which every twentieth is shaded\n")
    print(
        "| Fit | Curves | Device | Precision | First call, s | µs a curve | Times the CPU | Agree |"
    )
    print("|---|---:|---|---|---:|---:|---:|---:|")
    verdicts = [
        run(name, year_with_shade(int(share * count)), options, places)
        for name, (options, share) in JOBS.items()
    ]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
