"""How fast a long table is read, against `pyarrow.csv.read_csv` in the same run.

    python benchmarks/reading.py [--points N] [--year FILE]

The curves are simulated. The exit status is 1 if reading takes 3 times as long as Arrow's parsing
alone, or if ten times the rows cost more than 15 times as much.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from pvjax.io import read

POINTS_A_CURVE = 200
MOST_RATIO, MOST_GROWTH = 3, 15
KEYS = ("curve_id", "timestamp", "none")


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
    parser.add_argument("--year", type=Path, help="also time a file in NREL's layout")
    arguments = parser.parse_args()

    passed = True
    print("key         points      pvjax s  Arrow s  ratio  ratio on the clock")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        for key in KEYS:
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
    if arguments.year:
        seconds_a_year = best_seconds(partial(read, arguments.year))[0]
        print(f"{arguments.year.name}: {seconds_a_year:.2f} s of processor time")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
