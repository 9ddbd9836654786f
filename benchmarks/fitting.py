"""pvjax against SciPy with pvlib, on SDLE's outdoor curves and on a year-sized file.

    python benchmarks/fitting.py [YEAR.csv]

Without a file, one of 43,185 curves in NREL's layout is made from SDLE's, each copy rescaled.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from common import DATA, describe_machine, seconds

# isort: split
import numpy as np
from pvlib.pvsystem import i_from_v
from scipy.optimize import least_squares

import pvjax

YEAR_CURVES = 43_185
PEER_STRIDE = 20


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


def peer(curves: pvjax.Curves) -> tuple[float, np.ndarray]:
    """SciPy's seconds a curve, and its RMSEs."""
    rmse = np.zeros(len(curves))

    def fit_all() -> None:
        rmse[:] = [scipy_rmse(*curves.points(k)) for k in range(len(curves))]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return seconds(fit_all, 3) / len(curves), rmse


def write_year(curves: pvjax.Curves, path: Path) -> None:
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


def command(year: Path, folder: Path) -> tuple[float, float]:
    """Seconds and peak gigabytes of `pvjax fit`, with its cache in `folder`."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "pvjax", "fit", year, "-q", "-o", folder / "fits.parquet"],
        env=os.environ | {"PVJAX_CACHE_DIR": str(folder)},
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("pvjax fit failed")
    return time.perf_counter() - started, usage.ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def accuracy(ours: np.ndarray, ok: np.ndarray, theirs: np.ndarray) -> str:
    matched = ours <= 1.001 * theirs
    counts = f"{matched[ok].sum()} of {ok.sum()} ok curves, {matched.sum()} of all {len(ok)}"
    return f"at least as good as SciPy on {counts}"


def main() -> None:
    describe_machine("scipy", "pvlib")
    sdle = pvjax.read(DATA / "outdoor" / "sdle.parquet")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        year = Path(sys.argv[1]) if len(sys.argv) > 1 else folder / "year.csv"
        if len(sys.argv) == 1:
            write_year(sdle, year)
        # First, while this process is small: a child's peak memory starts from its parent's.
        cold, cold_peak = command(year, folder)
        warm, peak = min(command(year, folder) for _ in range(3))
        fits = pvjax.read_fits(folder / "fits.parquet")

        os.environ["PVJAX_CACHE_DIR"] = name
        each, rmse = peer(sdle[::PEER_STRIDE])
        sample = pvjax.fit(sdle)[::PEER_STRIDE]
        ours = seconds(lambda: pvjax.fit(sdle), 7) / len(sdle)
        print(f"SciPy with pvlib    {each * 1e3:7.2f} ms a curve")
        print(f"pvjax.fit, warm     {ours * 1e6:7.1f} us a curve   {each / ours:4.0f} times")
        print(
            "  " + accuracy(sample["rmse"].to_numpy(), (sample["status"] == "ok").to_numpy(), rmse)
        )

        stride = max(len(fits) // len(rmse), 1)
        each, rmse = peer(pvjax.read(year)[::stride])
        total, sample = each * len(fits), fits[::stride]
        print(f"\n{len(fits):,} curves, for which SciPy would take {total:.0f} s")
        print(f"pvjax fit, warm     {warm:7.2f} s  {peak:.2f} GB   {total / warm:4.0f} times")
        print(f"pvjax fit, cold     {cold:7.2f} s  {cold_peak:.2f} GB   {total / cold:4.0f} times")
        print(
            "  " + accuracy(sample["rmse"].to_numpy(), (sample["status"] == "ok").to_numpy(), rmse)
        )


if __name__ == "__main__":
    main()
