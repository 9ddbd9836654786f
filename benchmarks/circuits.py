"""The circuits beyond parallel diodes: how well they fit, and how fast against SciPy.

    python benchmarks/circuits.py [--devices N] [--peer N] [--real] [MODEL...]

The devices are simulated, by the independent solvers of the tests. SciPy's `least_squares` gets
the same bounds and the same starts, which cost it nothing, and stops at the first start that
reaches pvjax's RMSE within 1%. pvjax cannot know that, and tries them all.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.integrate import odeint
from scipy.optimize import approx_fprime, least_squares
from scipy.special import wrightomega

import pvjax
from pvjax.circuits.model import Values
from pvjax.circuits.registry import MODELS

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.circuits.devices import KINDS, simulated

Branch = tuple[NDArray, NDArray]  # a current and its slope

LAB_FILES = (
    "empa_light.txt",
    "hzb_keithley2400_fwd_rev.jv.txt",
    "hzb_pvcomb_reverse.jv.txt",
    "monash_light_mV.csv",
)


def newton(function: Callable, x: NDArray) -> NDArray:
    """On all points at once, for a function that also returns its slope."""
    for _ in range(60):
        value, slope = function(x)
        x = x - (step := value / slope)
        if not np.max(np.abs(step)) > 1e-9:
            break
    return x


def diode(x: NDArray, p: Values, suffix: str) -> Branch:
    saturation, thermal = p[f"saturation_current{suffix}"], p[f"nNsVth{suffix}"]
    forward = saturation * np.exp(np.minimum(x / thermal, 300))
    return forward - saturation, forward / thermal


def behind(x: NDArray, p: Values, suffix: str, ohms: float) -> Branch:
    saturation, thermal = p[f"saturation_current{suffix}"], p[f"nNsVth{suffix}"]
    omega = wrightomega(np.log(saturation * ohms / thermal) + (x + saturation * ohms) / thermal)
    return thermal / ohms * omega - saturation, omega / (1 + omega) / ohms


def string(x: NDArray, p: Values, k: int) -> Branch:
    pairs = ((p[f"saturation_current_{k}_{j}"], p[f"nNsVth_{k}_{j}"]) for j in (1, 2))
    (weak, a), (strong, b) = sorted(pairs)
    r = weak / strong

    def excess(u: NDArray) -> Branch:
        grown = r * np.exp(u)
        return a * u + b * np.log(1 - r + grown) - x, a + b * grown / (1 - r + grown)

    u = newton(excess, np.minimum(x / (a + r * b), (x - b * np.log(r)) / (a + b)))
    return weak * np.expm1(u), weak * np.exp(u) / excess(u)[1]


def recombined(x: NDArray, p: Values) -> Branch:
    def excess(inner: NDArray) -> Branch:
        lost, out = diode(inner, p, "_recombination"), diode(inner - x, p, "_extraction")
        return lost[0] + out[0] - p["photocurrent"], lost[1] + out[1]

    lost, out = (p[f"saturation_current{s}"] for s in ("_recombination", "_extraction"))
    total = p["photocurrent"] + lost + out
    alone = p["nNsVth_recombination"] * np.log(total / lost)
    inner = newton(excess, np.minimum(alone, x + p["nNsVth_extraction"] * np.log(total / out)))
    (lost, first), (_, second) = (
        diode(inner, p, "_recombination"),
        diode(inner - x, p, "_extraction"),
    )
    return lost, first * second / (first + second)


def poles(x: NDArray, p: Values) -> Iterator[Branch]:
    layer = np.maximum(p["NsVbi"] - x, 1e-9)
    lost = p["photocurrent"] * p["d2mutau"] / layer
    yield lost, lost / layer
    if p["breakdown_factor"]:
        gap, power = np.maximum(1 - x / p["breakdown_voltage"], 1e-9), p["breakdown_exp"]
        ohmic = p["breakdown_factor"] / p["resistance_shunt"] * gap**-power
        yield ohmic * x, ohmic * (1 + power * (1 - gap) / gap)


BRANCHES = {
    "mddm": lambda x, p: [diode(x, p, "_1"), behind(x, p, "_2", p["resistance_series_2"])],
    "nishioka": lambda x, p: [
        *(diode(x, p, suffix) for suffix in ("_1", "_2")),
        behind(x, p, "_3", p["resistance_series_3"]),
    ],
    "multi": lambda x, p: [string(x, p, 1), string(x, p, 2)],
    "mazhari": lambda x, p: [diode(x, p, "_dark"), recombined(x, p)],
    "thin_film": lambda x, p: [diode(x, p, ""), *poles(x, p)],
    "capacitive": lambda x, p: [diode(x, p, "")],
}


def peer_current(kind: str, voltage: NDArray, measured: NDArray, p: Values) -> NDArray:
    """Newton's method from the measured current; for a capacitance, LSODA at a unit sweep rate."""
    series = p["resistance_series"]

    def excess(x: NDArray, voltage: NDArray = voltage) -> Branch:
        lost, slope = map(sum, zip(*BRANCHES[kind](x, p), strict=True))
        output = p["photocurrent"] - x / p["resistance_shunt"] - lost
        return x - series * output - voltage, 1 + series * (slope + 1 / p["resistance_shunt"])

    junction = newton(excess, voltage + series * measured)
    if kind == "capacitive":
        times, lag = (
            np.cumsum(np.abs(np.diff(voltage, prepend=voltage[0]))),
            series * p["capacitance"],
        )
        junction = odeint(
            lambda x, t: -excess(x[0], np.interp(t, times, voltage))[0] / lag,
            junction[0], times, rtol=1e-9, atol=1e-10,
        )[:, 0]  # fmt: skip
    return (junction - voltage) / series


def peer_fit(
    kind: str, voltage: NDArray, current: NDArray, simpler: dict, goal: float
) -> tuple[float, float]:
    """The least RMSE in units of Voc and Isc, and the seconds that it took."""
    model = MODELS[kind]
    free = [p for p in model.parameters if p.unless_reversed is None or voltage.min() < -0.5]
    idle = {p.name: p.unless_reversed for p in model.parameters if p not in free}
    logarithmic = np.array([p.name.startswith("saturation") for p in free])

    def encode(held: Any) -> NDArray:
        return np.where(logarithmic, np.log(np.clip(held, 1e-60, 1e6)), np.maximum(held, 1e-7))

    def errors(x: NDArray) -> NDArray:
        held = np.where(logarithmic, np.exp(x), x)
        values = {p.name: p.sign * p.held(h) for p, h in zip(free, held.tolist(), strict=True)}
        found = peer_current(kind, voltage, current, values | idle)
        return np.nan_to_num(found - current, nan=1e3).clip(-1e3, 1e3)

    low, high = map(encode, np.array([p.theta_bounds for p in free]).T)
    # An ODE solver's own error would swamp the default step of the differences.
    jacobian = partial(approx_fprime, f=errors, epsilon=1e-5) if model.timed else "2-point"
    starts = model.starts(simpler | {"least_voltage": voltage.min()})
    best, started = np.inf, time.process_time()
    for start in starts:
        x = encode([p.held(float(start[p.name])) for p in free]).clip(low, high)
        found = least_squares(errors, x, jacobian, bounds=(low, high), x_scale="jac")
        best = min(best, np.sqrt(np.mean(found.fun**2)))
        if best <= 1.01 * goal:
            break
    return best, time.process_time() - started


def measure(kind: str, devices: int, peers: int) -> dict:
    curves, truth = simulated(kind, devices)
    pvjax.fit(curves[:1], model=kind)
    started = time.process_time()
    fits = pvjax.fit(curves, model=kind)
    seconds = (time.process_time() - started) / devices
    simpler, single = (pvjax.fit(curves, model=name) for name in (MODELS[kind].contains, "sdm"))

    tries = []
    for k in range(min(peers, devices)):
        volts, amperes = fits["v_oc"][k], fits["i_sc"][k]
        units = {"V": volts, "A": amperes, "ohm": volts / amperes}
        start = {
            p.name: simpler[p.name][k] / units[p.unit]
            for p in MODELS[MODELS[kind].contains].parameters
        }
        voltage, current = curves.points(k)
        goal = fits["rmse"][k] / amperes
        with np.errstate(all="ignore"):
            rmse, spent = peer_fit(kind, voltage / volts, current / amperes, start, goal)
        tries.append((spent, rmse <= 1.01 * goal))
    spent, reached = np.mean(tries, axis=0)
    return {
        "model": kind,
        "% as good as the truth": 100 * np.mean(fits["rmse"] <= truth["rmse"]),
        "worse than sdm": np.sum(fits["rmse"] > single["rmse"] * (1 + 1e-9)),
        "% ok": 100 * np.mean(fits["status"] == "ok"),
        "ms": 1e3 * seconds,
        "SciPy ms": 1e3 * spent,
        "% SciPy as good": 100 * reached,
        "ratio": spent / seconds,
    }


def real_curves(kinds: list[str]) -> pd.DataFrame:
    """The RMSE of each circuit as a share of Isc, in parts per thousand."""
    files = [common.DATA / "lab-files" / name for name in LAB_FILES]
    tables = []
    for curves in (pvjax.datasets.classic(), pvjax.read(files)):
        fits = {name: pvjax.fit(curves, model=name) for name in ("sdm", "ddm", "tdm", *kinds)}
        shares = {name: 1e3 * each["rmse"] / fits["sdm"]["i_sc"] for name, each in fits.items()}
        tables.append(fits["sdm"][["source", "curve_id", "n_points", "flags"]].assign(**shares))
    return pd.concat(tables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=KINDS)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--peer", type=int, default=30, help="how many of them SciPy fits")
    parser.add_argument("--real", action="store_true", help="compare the circuits on real curves")
    given = parser.parse_args()
    common.describe_machine("scipy")
    if given.real:
        table = real_curves([kind for kind in given.models if kind != "capacitive"])
    else:
        table = pd.DataFrame(measure(kind, given.devices, given.peer) for kind in given.models)
    print(table.to_string(index=False, float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
