"""How fast a long table and a folder of small files are read, against peers in the same run.

    python benchmarks/reading.py [--points N] [--files N] [--year FILE]

The peers are `pyarrow.csv.read_csv`, and a loop of `pandas.read_csv` that is told the dialect and
the lines to skip. The curves are simulated. The exit status is 1 if a long table takes 3 times as
long as Arrow's parsing alone, if ten times the rows cost more than 15 times as much, or if a folder
takes 5 times as long as the loop. A count of 0 leaves out the long tables or the folders.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from pvjax.io import read

POINTS_A_CURVE = 200
MOST_RATIO, MOST_GROWTH, MOST_FOLDER_RATIO = 3, 15, 5
KEYS = ("curve_id", "timestamp", "none")
# The kinds of small file, and what pandas must be told of each.
KINDS: dict[str, dict[str, Any]] = {
    "plain": {},
    "preamble": {"skiprows": 6},
    "decimal comma": {"sep": ";", "decimal": ","},
    "six columns": {},
}


def write_long_table(path: Path, points: int, key: str) -> int:
    count = points // POINTS_A_CURVE
    rng = np.random.default_rng(0)
    share = np.linspace(0, 1, POINTS_A_CURVE)
    voltage = rng.uniform(30, 40, (count, 1)) * share
    current = rng.uniform(1, 9, (count, 1)) * (1 - np.exp(20 * (share - 1)))
    current += rng.normal(0, 0.003, current.shape)
    ids = np.arange(count).repeat(POINTS_A_CURVE)
    keys = {"curve_id": ids, "timestamp": np.datetime64("2024-01-01T00:00:00") + 300 * ids}
    columns = {key: keys[key]} if key in keys else {}
    columns |= {"voltage (V)": voltage.ravel().round(5), "current (A)": current.ravel().round(5)}
    csv.write_csv(pa.table(columns), path)
    return count


def small_file(kind: str, number: int, rng: np.random.Generator) -> str:
    """One curve of 80 to 220 points."""
    share = np.linspace(0, 1, rng.integers(80, 221))
    v_oc, i_sc, temperature = rng.uniform(30, 40), rng.uniform(1, 9), rng.uniform(15, 60)
    voltage = v_oc * share
    current = i_sc * (1 - np.exp(20 * (share - 1))) + rng.normal(0, 0.003, len(share))
    table = pd.DataFrame({"Voltage (V)": voltage, "Current (A)": current})
    if kind == "decimal comma":
        table = pd.DataFrame({"U [V]": voltage, "I [mA]": -1000 * current})
    elif kind == "six columns":
        table["Power (W)"], table["Time (s)"] = voltage * current, 0.01 * table.index
        table["Temperature (C)"] = rng.normal(temperature, 0.1, len(share))
        table["Irradiance (W/m2)"] = 110 * i_sc
    dialect = KINDS[kind] if kind == "decimal comma" else {}
    text = table.to_csv(index=False, float_format="%.5f", lineterminator="\n", **dialect)
    if kind != "preamble":
        return text
    date = pd.Timestamp("2024-01-01") + pd.Timedelta(seconds=3607 * number)
    return (
        f"Module,M{number:05}\nDate,{date}\n"
        f"Temperature (C),{temperature:.1f}\nIrradiance (W/m2),{110 * i_sc:.1f}\n"
        f"Isc (A),{i_sc:.3f}\nVoc (V),{v_oc:.3f}\n{text}"
    )


def time_folder(kind: str, count: int) -> float:
    """Print the times for a folder, and return their ratio."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"scan{number}.csv" for number in range(count)]
        for number, path in enumerate(paths):
            path.write_text(small_file(kind, number, rng))
        curves = read(folder)
        if len(curves) != count or not 0.9 < curves.current[curves.offsets[:-1]].min() < 9.1:
            sys.exit(f"The folder of the kind {kind} was misread.")
        own = best_seconds(partial(read, folder))
        peer = best_seconds(lambda: [pd.read_csv(path, **KINDS[kind]) for path in paths])
    print(
        f"{kind:<14} {count:>7,} {own[0]:>8.2f} {peer[0]:>8.2f} {own[0] / peer[0]:>6.2f} "
        f"{own[1] / peer[1]:>6.2f}"
    )
    return own[0] / peer[0]


def best_seconds(job: Callable[[], object]) -> tuple[float, float]:
    """The least processor time and the least time on the clock, of three runs."""
    runs = []
    for _ in range(3):
        processor, clock = time.process_time(), time.perf_counter()
        job()
        runs.append((time.process_time() - processor, time.perf_counter() - clock))
    return min(run[0] for run in runs), min(run[1] for run in runs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=10_000_000)
    parser.add_argument("--files", type=int, default=2000)
    parser.add_argument("--year", type=Path, help="also time a file in NREL's layout")
    arguments = parser.parse_args()

    passed = True
    print("key         points      pvjax s  Arrow s  ratio  ratio on the clock")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for key in KEYS if arguments.points else ():
            seconds = []
            for points in (arguments.points // 10, arguments.points):
                count = write_long_table(path, points, key)
                if len(read(path)) != count:
                    sys.exit(f"The table with the key {key} was misread.")
                own, peer = (best_seconds(partial(job, path)) for job in (read, csv.read_csv))
                ratio = own[0] / peer[0]
                print(
                    f"{key:<10} {points:>11,} {own[0]:>8.2f} {peer[0]:>8.2f} {ratio:>6.2f} "
                    f"{own[1] / peer[1]:>6.2f}"
                )
                seconds.append(own[0])
            print(f"{key:<10} ten times the rows cost {seconds[1] / seconds[0]:.1f} times as much")
            passed &= ratio < MOST_RATIO and seconds[1] < MOST_GROWTH * seconds[0]
    print("kind             files  pvjax s pandas s  ratio  ratio on the clock")
    for kind in KINDS if arguments.files else ():
        passed &= time_folder(kind, arguments.files) < MOST_FOLDER_RATIO
    if arguments.year:
        seconds_a_year = best_seconds(partial(read, arguments.year))[0]
        print(f"{arguments.year.name}: {seconds_a_year:.2f} s of processor time")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
