"""SciPy's fit of a curve, a year-sized file in NREL's layout, and the whole command on it."""

import inspect
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from common import ALL_CORES, DATA

# isort: split
import numpy as np
from pvlib.pvsystem import i_from_v
from scipy.optimize import least_squares

import pvjax

YEAR_CURVES = 43_185
# Through a small process, since a child's peak memory starts from its parent's.
_MEASURE = """
import os, resource, subprocess, sys, time
if sys.argv[1]:
    os.sched_setaffinity(0, map(int, sys.argv[1].split()))
started = time.perf_counter()
subprocess.run(sys.argv[2:], check=True, stdout=subprocess.DEVNULL)
use = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, use.ru_utime + use.ru_stime, use.ru_maxrss)
"""


def scipy_rmse(voltage: np.ndarray, current: np.ndarray) -> float:
    """One curve as a careful pvlib user fits it: scaled, bounded, from a fixed start."""
    amperes = current.max()
    v, i = voltage / voltage.max(), current / amperes

    def errors(x: np.ndarray) -> np.ndarray:
        light, log_diode, steepness, series, leak = x
        return (
            i_from_v(v, light, np.exp(log_diode - steepness), series, 1 / leak, 1 / steepness) - i
        )

    box = ([0, -25, 2, 0, 1e-9], [3, 4, 100, 2, 5])
    found = least_squares(errors, [1, 0, 20, 0.05, 0.01], bounds=box, x_scale="jac")
    return amperes * np.sqrt(np.mean(found.fun**2))


def write_year(curves: pvjax.Curves, path: Path) -> None:
    """Copies of `curves`, each rescaled."""
    names = (DATA / "nrel-columns.txt").read_text().splitlines()
    scales = np.random.default_rng(0).uniform(0.98, 1.02, (YEAR_CURVES, 2))
    with path.open("w", newline="\r\n") as file:
        file.write("PV module identifier,City,State,Time zone,Lat,Lon,Elevation,Tilt,Azimuth\n")
        file.write(f"workload,Eugene,OR,-8,44,-123,145,44,180\n{','.join(names)}\n")
        for k, (volts, amperes) in enumerate(scales):
            voltage, current = curves.points(k % len(curves))
            stamp = np.datetime64("2013-01-01T00:00:00") + np.timedelta64(12 * k, "m")
            known = {
                0: str(stamp),
                1: "800",
                3: "30",
                38: "99:99",
                39: "99:99",
                41: str(len(voltage)),
            }
            points = np.concatenate([current * amperes, voltage * volts]).tolist()
            fields = [known.get(place, "-9999") for place in range(len(names))]
            file.write(",".join([*fields, *map("{:.4f}".format, points)]) + "\n")


class Run(NamedTuple):
    seconds: float
    processor_seconds: float
    gigabytes: float  # at the peak


def timed(arguments: list, cores: int, cache: Path) -> Run:
    """A new Python process on this many cores, with pvjax's cache in the folder `cache`."""
    allowed = " ".join(map(str, sorted(ALL_CORES)[:cores]))
    environment = os.environ | {"PVJAX_CACHE_DIR": str(cache)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    call = [sys.executable, "-c", _MEASURE, allowed, sys.executable, *arguments]
    *seconds, peak = map(float, subprocess.check_output(call, env=environment).split())
    return Run(*seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024))


def command(curves: Path, folder: Path, cores: int = 1, options: str = "") -> Run:
    """`pvjax fit`, with its output and its cache in `folder`."""
    arguments = ["fit", curves, "-q", "-o", folder / "fits.parquet", *options.split()]
    return timed(["-m", "pvjax", *arguments], cores, folder)


def scipy_script(curve: Path, cores: int) -> Run:
    """A whole script that reads one curve with pandas, and prints what SciPy finds."""
    script = f"""
import sys, numpy as np, pandas as pd
from pvlib.pvsystem import i_from_v
from scipy.optimize import least_squares
{inspect.getsource(scipy_rmse)}
print(scipy_rmse(*pd.read_csv(sys.argv[1]).to_numpy().T))
"""
    return timed(["-c", script, curve], cores, curve.parent)
