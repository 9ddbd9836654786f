"""Time and peak memory of `pvjax fit` on 100,000 curves and on a million.

    python benchmarks/scaling.py [--curves N] [--shape S]... [--folder DIR]

The curves are simulated, with 185 points each. A million take 3 GB of disk in NREL's layout. The
exit status is 1 if ten times the curves take over 11 times as long, or a run needs 1.5 GB.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import common
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

POINTS, BLOCK, CURVES_A_FILE = 185, 2_500, 25_000
MOST_GROWTH, MOST_BYTES = 11, 1.5e9


def simulate() -> tuple[np.ndarray, np.ndarray]:
    """A block of a 60-cell module's curves, which every input repeats."""
    rng = np.random.default_rng(0)
    photocurrent, nNsVth = rng.uniform(1, 9, (BLOCK, 1)), rng.uniform(1.5, 1.9, (BLOCK, 1))
    junction = nNsVth * np.log(photocurrent / 2e-9) * np.linspace(0, 1, POINTS) ** 0.7
    junction += 0.3 * photocurrent * (1 - junction / junction[:, -1:])
    current = photocurrent - 2e-9 * np.expm1(junction / nNsVth) - junction / 400
    voltage = junction - 0.3 * current
    return voltage.round(4), (current + rng.normal(0, 0.003, current.shape)).round(4)


def nrel_text(count: int) -> Iterator[bytes]:
    names = [{5: "Isc (A)", 13: "Voc (V)"}.get(k, f"Other {k}") for k in range(42)]
    yield f"PV module identifier,City\nsimulated,Eugene\n{','.join(names)}\n".encode()
    fields = ["800", "2", "25", *["-9999"] * 34, "99:99", "99:99", "-9999", str(POINTS)]
    rests = [
        ",".join([*fields, *(f"{x:.4f}" for x in (*current, *voltage))])
        for voltage, current in zip(*simulate(), strict=True)
    ]
    for first in range(0, count, BLOCK):
        times = np.datetime64("2012-01-01T00:00:00") + 300 * np.arange(first, first + BLOCK)
        yield "".join(f"{t},{rest}\n" for t, rest in zip(times, rests, strict=True)).encode()


def write_nrel(path: Path, count: int) -> None:
    with path.open("wb") as file:
        file.writelines(nrel_text(count))


def write_zip(path: Path, count: int) -> None:
    content = b"".join(nrel_text(min(count, CURVES_A_FILE)))
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for k in range(max(count // CURVES_A_FILE, 1)):
            archive.writestr(f"module{k}.csv", content)


def write_lists(path: Path, count: int) -> None:
    """In one row group, as pandas would write it, which is the hardest to stream."""
    lists = [pa.chunked_array([pa.array(list(x))] * (count // BLOCK)) for x in simulate()]
    table = pa.table([np.arange(count), *lists], ["curve_id", "voltage", "current"])
    pq.write_table(table, path, row_group_size=count)


def write_long(path: Path, count: int) -> None:
    voltage, current = (x.ravel() for x in simulate())
    ids, names = np.arange(BLOCK).repeat(POINTS), ["curve_id", "voltage (V)", "current (A)"]
    with csv.CSVWriter(path, pa.table([ids, voltage, current], names).schema) as writer:
        for first in range(0, count, BLOCK):
            writer.write_table(pa.table([first + ids, voltage, current], names))


SHAPES: dict[str, Callable[[Path, int], None]] = {
    "nrel": write_nrel,
    "zip": write_zip,
    "parquet": write_lists,
    "long": write_long,
}


def measure(shape: str, count: int, folder: Path) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of processor time and peak bytes of one command."""
    source, output = folder / "input", folder / "fits.parquet"
    with ProcessPoolExecutor(1) as other:  # a child's peak would start from this process's
        other.submit(SHAPES[shape], source, count).result()
    command = [sys.executable, "-m", "pvjax", "fit", "-q", str(source), "-o", str(output)]
    started = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command).pid, 0)
    seconds = time.perf_counter() - started
    if status or pq.read_table(output, columns=["status"])[0].to_pylist().count("ok") != count:
        sys.exit(f"Not all {count:,} curves of the shape {shape} were fitted.")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, usage.ru_utime + usage.ru_stime, peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--curves", type=int, default=1_000_000, help="of the larger input")
    parser.add_argument("--shape", choices=SHAPES, action="append", help="by default, all")
    parser.add_argument("--folder", type=Path, help="for the inputs; by default a temporary one")
    arguments = parser.parse_args()
    if arguments.curves % (10 * CURVES_A_FILE) or arguments.curves < 1:
        parser.error(f"--curves must be a multiple of {10 * CURVES_A_FILE:,}")

    common.describe_machine("pandas", "pyarrow")
    passed = True
    print("shape        curves  clock s  processor s  peak GB")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure("nrel", BLOCK, Path(folder))  # fills the store of compiled programs
        for shape in arguments.shape or SHAPES:
            runs = []
            for count in (arguments.curves // 10, arguments.curves):
                runs.append(run := measure(shape, count, Path(folder)))
                print(
                    f"{shape:<8} {count:>10,} {run[0]:>8.1f} {run[1]:>12.1f} {run[2] / 1e9:>8.2f}"
                )
            growth = np.divide(runs[1], runs[0])
            print(
                f"{shape:<8} {'ratio':>10} {growth[0]:>8.1f} {growth[1]:>12.1f} {growth[2]:>8.2f}"
            )
            passed &= bool(growth[0] <= MOST_GROWTH and runs[1][2] < MOST_BYTES)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
