"""The current table: pvjax against its peers, and what its time depends on.

    python benchmarks/table.py [first|command|peers|host|cost|cores|searches]...

Needs the measured curves. Every fit includes key points, standard errors and flags.
"""

import compileall
import os
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from functools import partial
from pathlib import Path
from unittest.mock import patch

from common import ALL_CORES, DATA, describe_machine
from timing import seconds, side_by_side

# isort: split
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from pvlib.ivtools.sde import fit_sandia_simple
from pvlib.pvsystem import i_from_v
from workload import YEAR_CURVES, command, scipy_rmse, scipy_script, write_year

import pvjax
from pvjax.numerics.linalg import gram
from pvjax.runtime import compiled
from pvjax.runtime.compiled import reordered

SDLE_FILE = DATA / "outdoor" / "sdle.parquet"
PEER_STRIDE = 20
CORES = (2, 1) if len(ALL_CORES) > 1 else (1,)
LI = {"ideality_1": (0.8, 1.2), "ideality_2": (1.8, 2.2)}
OTHER_FIRST_FITS = (
    "--no-quick-compile",
    "--model ddm",
    "--model ddm --no-quick-compile",
    "--search de",
)
MODULE = (9.1, 2e-9, 0.33, 420.0, 1.75)


def each_of(curves: pvjax.Curves) -> list[tuple[np.ndarray, np.ndarray]]:
    return [curves.points(k) for k in range(len(curves))]


def sandia_simple(voltage: np.ndarray, current: np.ndarray) -> tuple[float, ...]:
    try:
        return fit_sandia_simple(voltage, current)
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return (np.nan,) * 5


def bare_steps(voltage: jax.Array, current: jax.Array) -> jax.Array:
    """The floor: eight passes of one exponential a point and the sums of the normal equations."""

    def step(x: jax.Array, v: jax.Array, i: jax.Array) -> jax.Array:
        junction = v + i * x[1]
        diode = jnp.exp(x[4] * (junction - 1))
        residual = x[0] - x[2] * junction - x[3] * diode - i
        sums = gram([residual, v**0, diode * i, junction, diode, diode * junction])
        return x + 1e-12 * jnp.sum(sums, axis=0)[1:]

    def tile(points: tuple[jax.Array, jax.Array]) -> jax.Array:
        start = jnp.tile(jnp.array([1, 0.05, 0.01, 1, 20]), (len(points[0]), 1))
        return jax.lax.fori_loop(0, 8, lambda _, x: jax.vmap(step)(x, *points), start)

    return jax.lax.map(tile, (voltage, current))


def peers() -> None:
    sdle = pvjax.read(SDLE_FILE)
    known = pd.read_csv(DATA / "outdoor" / "sdle.best-known.csv")
    some, points = slice(None, None, PEER_STRIDE), each_of(sdle)

    def simple_rmse(voltage: np.ndarray, current: np.ndarray, found: tuple[float, ...]) -> float:
        return np.sqrt(np.mean((i_from_v(voltage, *found) - current) ** 2))

    def ours(**options: object) -> tuple:
        best = "rmse_ddm" if options.get("model") == "ddm" else "rmse_sdm"
        return partial(pvjax.fit, sdle, **options), lambda fits: fits["rmse"], slice(None), best

    # The work, the RMSEs of its result, the curves that it takes, and the optimum that it is after.
    jobs = {
        "SciPy with pvlib": (
            lambda: [scipy_rmse(*curve) for curve in points[some]], list, some, "rmse_sdm",
        ),
        "fit_sandia_simple": (
            lambda: [sandia_simple(*curve) for curve in points],
            lambda fits: [simple_rmse(*c, fit) for c, fit in zip(points, fits, strict=True)],
            slice(None), "rmse_sdm",
        ),
        "pvjax.fit": ours(),
        "  mixed precision": ours(precision="mixed"),
        "  two diodes": ours(model="ddm"),
        "  two, in Li's bounds": ours(model="ddm", bounds=LI),
    }  # fmt: skip
    rmses = [np.asarray(rmse_of(work())) for work, rmse_of, _, _ in jobs.values()]
    with jax.enable_x64(True):
        floor = partial(reordered(bare_steps), *jnp.ones((2, 128, 32, 192)))
        works = [*(work for work, *_ in jobs.values()), lambda: floor().block_until_ready()]
        *times, least = side_by_side(works, 5)
    times = [time / len(rmse) for time, rmse in zip(times, rmses, strict=True)]

    print(f"SDLE's {len(sdle):,} curves, warm   us a curve  x SciPy  x one diode  at the optimum")
    for (name, (_, _, rows, best)), time, rmse in zip(jobs.items(), times, rmses, strict=True):
        reached = (rmse <= 1.001 * known[best][rows])[known["graded"][rows]].mean()
        figures = f"{time * 1e6:10.1f} {times[0] / time:8.0f} {time / times[2]:12.1f}"
        print(f"{name:27} {figures} {reached:15.2%}")
    least /= 128 * 32
    print(f"The floor is {least * 1e6:.1f} us; pvjax.fit takes {times[2] / least:.1f} times that")


def host_share() -> None:
    sdle, get, times = pvjax.read(SDLE_FILE), compiled._Program.get, Counter[str]()

    def get_timed(program: compiled._Program) -> object:
        def run(*arrays: object) -> object:
            results: list[object] = []
            work = lambda: results.append(jax.block_until_ready(made(*arrays)))  # noqa: E731
            times[program._signature.function.__name__] += seconds(work)
            return results[0]

        made = get(program)
        return run

    pvjax.fit(sdle)
    with patch.object(compiled._Program, "get", get_timed):
        whole = sum(seconds(partial(pvjax.fit, sdle)) for _ in range(30))
    times["outside compiled programs"] = whole - times.total()
    print("Shares of a warm fit of SDLE's curves")
    for name, time in times.items():
        print(f"  {name:26} {time / whole:6.1%}")


def first_curve() -> None:
    print("pvjax fit on one curve, with an empty cache, against a whole SciPy script")
    with tempfile.TemporaryDirectory() as name:
        curve = Path(name) / "curve.csv"
        voltage, current = pvjax.read(SDLE_FILE).points(1000)
        pd.DataFrame({"Voltage (V)": voltage, "Current (A)": current}).to_csv(curve, index=False)
        for cores in CORES:
            folders = [Path(tempfile.mkdtemp(dir=name)) for _ in range(3)]
            turns = [
                (scipy_script(curve, cores), *(command(curve, folder, cores) for _ in range(2)))
                for folder in folders
            ]
            scipy, cold, warm = (min(runs).seconds for runs in zip(*turns, strict=True))
            print(
                f"  cores: {cores}  SciPy {scipy:.2f} s  pvjax {cold:.2f} s, which is "
                f"{cold / scipy:.1f} times as long; the next time {warm:.2f} s"
            )
        for options in OTHER_FIRST_FITS:
            run = command(curve, Path(tempfile.mkdtemp(dir=name)), CORES[0], options)
            print(f"  cores: {CORES[0]}  {options:32} {run.seconds:5.1f} s", flush=True)


def whole_command() -> None:
    with tempfile.TemporaryDirectory() as name:
        year, stride = Path(name) / "year.csv", 10 * PEER_STRIDE
        write_year(pvjax.read(SDLE_FILE), year)
        points, rmse = each_of(pvjax.read(year)[::stride]), []

        def scipy() -> float:
            rmse.clear()
            each = seconds(lambda: rmse.extend(scipy_rmse(*curve) for curve in points))
            return each / len(points) * YEAR_CURVES

        print(f"pvjax fit on {YEAR_CURVES:,} curves, against SciPy on one core")
        for cores in CORES:
            folders = [Path(tempfile.mkdtemp(dir=name)) for _ in range(2)]
            for cache, places in {"empty": folders, "warm": folders * 2}.items():
                turns = [(scipy(), command(year, folder, cores)) for folder in places]
                peer, run = map(min, zip(*turns, strict=True))
                print(
                    f"  cores: {cores}  {cache:5} {run.seconds:6.2f} s  {run.gigabytes:.2f} GB  "
                    f"{run.processor_seconds / run.seconds:.2f} cores busy  "
                    f"{peer / run.seconds:4.0f} times SciPy's {peer:.0f} s",
                    flush=True,
                )
        fits = pvjax.read_fits(folders[0] / "fits.parquet")
    matched = (fits["rmse"][::stride] <= 1.001 * np.array(rmse))[fits["status"][::stride] == "ok"]
    print(f"  At least as good as SciPy on {matched.sum()} of {len(matched)} ok curves")


def simulated(curves: int, points: int) -> pvjax.Curves:
    voltage = np.linspace(0, 38.9, points)
    noise = np.random.default_rng(0).normal(0, 0.005, (curves, points))
    return pvjax.Curves.from_arrays(voltage, i_from_v(voltage, *MODULE) + noise)


def cost() -> None:
    series = {
        "curves": {n: (n, 185, {}) for n in (1, 100, 10_000, 100_000)},
        "points": {n: (4096, n, {}) for n in (30, 60, 185, 380)},
        "diodes": {k + 1: (4096, 185, {"model": m}) for k, m in enumerate(("sdm", "ddm", "tdm"))},
        "members of de, 60 generations": {
            n: (128, 185, {"search": "de", "population": n, "evaluations": 60 * n})
            for n in (16, 64, 256)
        },
    }
    print("Simulated curves, warm: us a curve")
    for name, cases in series.items():
        figures = []
        for value, (curves, points, options) in cases.items():
            work = partial(pvjax.fit, simulated(curves, points), **options)
            figures.append(f"{value:,}: {seconds(work, 3) / curves * 1e6:,.0f}")
        print(f"  by {name:30} {'   '.join(figures)}", flush=True)


_FIT = """
import sys, timeit, pvjax
curves = pvjax.read(sys.argv[1])
curves = curves[list(range(len(curves))) * int(sys.argv[2])]
print(min(timeit.repeat(lambda: pvjax.fit(curves), number=1, repeat=3)))
"""
_LOOP = "import timeit; print(timeit.timeit('x * x % 7', 'x = 12345', number=40_000_000))"


def cores() -> None:
    if len(ALL_CORES) < 2:
        return print("There is no second core to use")
    first, second = sorted(ALL_CORES)[:2]

    def start(allowed: set[int], *arguments: object) -> subprocess.Popen:
        pin = partial(os.sched_setaffinity, 0, allowed)
        call = [sys.executable, "-c", *map(str, arguments)]
        return subprocess.Popen(call, stdout=subprocess.PIPE, preexec_fn=pin)

    def time_of(sets: list[set[int]], *arguments: object) -> float:
        processes = [start(allowed, *arguments) for allowed in sets]
        return max(float(process.communicate()[0]) for process in processes)

    def gain(two: list[set[int]], *arguments: object) -> float:
        """One process on one core against one for each set in `two`, at their best of 5 turns."""
        turns = [[time_of(sets, *arguments) for sets in ([{first}], two)] for _ in range(5)]
        alone, together = np.min(turns, axis=0)
        return len(two) * alone / together

    print("Two cores over one")
    for copies in (1, 10):
        ratio = gain([{first, second}], _FIT, SDLE_FILE, copies)
        print(f"  pvjax.fit on SDLE's curves x {copies:<3} {ratio:.2f}")
    ratio = gain([{first}, {second}], _FIT, SDLE_FILE, 10)
    print(f"  the same fit in two processes    {ratio:.2f}")
    return print(f"  a plain loop in two processes    {gain([{first}, {second}], _LOOP):.2f}")


def searches() -> None:
    subprocess.run([sys.executable, Path(__file__).with_name("searches.py"), "de"], check=True)


PARTS = {
    "first": first_curve,
    "command": whole_command,
    "peers": peers,
    "host": host_share,
    "cost": cost,
    "cores": cores,
    "searches": searches,
}


def main() -> None:
    describe_machine("scipy", "pvlib")
    compileall.compile_dir(Path(pvjax.__file__).parent, quiet=1)  # as an installed package is
    warnings.simplefilter("ignore")  # the peers', on curves that they cannot fit
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
        print(flush=True)


if __name__ == "__main__":
    main()
