"""The circuit of substrings: how well it fits, and how fast against SciPy.

    python benchmarks/substrings.py [measured] [simulated] [speed] [--peer N] [--modules N]

For the speed, SciPy's `least_squares` gets the same circuit, bounds and initial guesses, which cost
it nothing. It stops at the first guess that reaches pvjax's RMSE within 1%. pvjax cannot know that,
and tries them all. SciPy runs twice: with its own differences of the solved current, and with a
Jacobian from the implicit function theorem, which solves for the current only once.
"""

import argparse
import sys
import time
from pathlib import Path

import common
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import approx_fprime, least_squares

import pvjax
from pvjax.circuits.registry import MODELS
from pvjax.circuits.stepwise import CurveOutline, Values

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.circuits.shade import shaded_modules, substring_voltage

MODEL = MODELS["substrings"]
NEAR = np.array([-0.1, -0.02, -4e-3, -8e-4, -1e-4, 0, 1e-3, 4e-3, 0.015, 0.05, 0.15])
MOST_STEPS = 100  # for each initial guess


def stepped_curves() -> pvjax.Curves:
    """The 179 lit curves of SDLE's that no diode describes."""
    curves = pvjax.read(common.DATA / "outdoor" / "sdle.parquet")
    ids = pd.read_csv(common.DATA / "outdoor" / "sdle.substring-reached.csv")["curve_id"]
    return curves[np.flatnonzero(curves.table["curve_id"].isin(ids))]


def largest_currents(curves: pvjax.Curves) -> NDArray:
    return np.maximum.reduceat(curves.current, curves.offsets[:-1])


def measured() -> None:
    curves = stepped_curves()
    for model in ("sdm", "substrings"):
        fits = pvjax.fit(curves, model=model)
        error = 100 * fits["rmse"] / largest_currents(curves)
        power = 100 * (fits["p_mp"] / fits["p_mp_points"] - 1).abs()
        print(
            f"{model}: median RMSE {error.median():.3f}%, {np.sum(error < 0.5)} of {len(fits)} "
            f"under 0.5%, Pmp a median {power.median():.2f}% from the points'"
        )
    curves = pvjax.read(common.DATA / "outdoor" / "sdle.parquet")
    fits = pvjax.fit(curves, fallback="substrings")
    bright = fits[largest_currents(curves) > 0.1]
    series = pvjax.usable(fits).set_index("timestamp")["resistance_series"]
    weekly = series.resample("W").median() / series.median() - 1
    print(
        f"With the fallback: {np.mean(bright['status'] == 'ok'):.2%} of {len(bright):,} ok, "
        f"{np.sum(bright['model'] == 'substrings')} refitted; weekly medians of the series "
        f"resistance within {weekly.abs().max():.1%}\n"
    )


def simulated(count: int) -> None:
    kinds = {
        "one or two substrings": {},
        "all three": {"affected": (3,)},
        "none": {"affected": (0,)},
        "half-cut": {"half_cut": True},
    }
    rows = {}
    for name, options in kinds.items():
        curves, truth = shaded_modules(count, seed=2024, **options)
        fits = pvjax.fit(curves, model="substrings")
        miss = (fits["mismatch_loss"] - truth["loss"]).abs()
        rows[name] = {
            "% within 0.5% of Isc": 100 * np.mean(fits["rmse"] < 0.005 * truth["i_sc"]),
            "% loss within 1 point": 100 * np.mean(miss < 0.01),
            "% within 3": 100 * np.mean(miss < 0.03),
            "% right count": 100 * np.mean(fits["substrings_affected"] == truth["affected"]),
            "% stepped": 100 * pvjax.fit(curves)["flags"].str.contains("stepped").mean(),
        }
    print(pd.DataFrame(rows).T.round(1).to_string(), "\n")


def peer_current(voltage: NDArray, p: Values) -> NDArray:
    """A table of V(I), and three steps of false position within its brackets."""
    lights = [p["photocurrent"], *(p[f"photocurrent{k}"] for k in MODEL.places)]
    nodes = np.sort(np.r_[np.add.outer(lights, NEAR).ravel(), np.linspace(-0.5, 3.5, 41)])
    table = substring_voltage(nodes, p)
    k = np.searchsorted(-table, -voltage).clip(1, len(nodes) - 1)
    low, high, above, below = nodes[k - 1], nodes[k], table[k - 1] - voltage, table[k] - voltage
    for step in range(4):
        current = low + (high - low) * np.clip(above / (above - below + 1e-300), 0, 1)
        if step < 3:
            under = (gap := substring_voltage(current, p) - voltage) > 0
            low, above = np.where(under, current, low), np.where(under, gap, above)
            high, below = np.where(under, high, current), np.where(under, below, gap)
    return current


def guesses(voltage: NDArray, current: NDArray) -> list[Values]:
    """Those of the model's first round, from an outline like pvjax's."""
    bins = pd.DataFrame({"v": voltage, "i": current}).groupby((voltage - current) * 32 // 1).mean()
    outline = CurveOutline(bins["v"].to_numpy()[None], bins["i"].to_numpy()[None], {})
    trials = MODEL.stepwise.rounds[0]({}, outline)
    single = ({name: np.ravel(value)[:1] for name, value in trial.items()} for trial in trials)
    return [MODEL.stepwise.tidied(p) for p in single if np.isfinite(p["photocurrent"])]


def peer_fit(voltage: NDArray, current: NDArray, start: Values, implicit: bool) -> float:
    """The RMSE. The saturation current is fitted as the diode's current at Voc, as in pvjax."""
    idle = MODEL.stepwise.idle(start, voltage.min())
    free = [p for p in MODEL.parameters if not np.any(idle.get(p.name, False))]
    start = {name: value.item() for name, value in start.items()}

    def values(x: NDArray) -> Values:
        p = start | {q.name: q.sign * q.held(h) for q, h in zip(free, x.tolist(), strict=True)}
        return p | {"saturation_current": p["saturation_current"] * np.exp(-1 / p["nNsVth"])}

    last = {}

    def errors(x: NDArray) -> NDArray:
        last["current"] = peer_current(voltage, values(x))
        return np.nan_to_num(last["current"] - current, nan=1)

    def jacobian(x: NDArray) -> NDArray:
        solved, p = last["current"], values(x)
        slope = (substring_voltage(solved + 1e-8, p) - substring_voltage(solved, p)) / 1e-8
        change = approx_fprime(x, lambda x: substring_voltage(solved, values(x)))
        return np.nan_to_num(-change / slope[:, None])

    low, high = np.array([p.theta_bounds for p in free]).T
    at_voc = start | {"saturation_current": start["photocurrent"]}
    x = np.clip([p.held(at_voc[p.name]) for p in free], low := low + 1e-7, high)
    method = jacobian if implicit else "2-point"
    found = least_squares(errors, x, method, (low, high), x_scale="jac", max_nfev=MOST_STEPS)
    return np.sqrt(np.mean(found.fun**2))


def speed(peers: int) -> None:
    curves = stepped_curves()
    pvjax.fit(curves, model="substrings")
    started = time.process_time()
    fits = pvjax.fit(curves, model="substrings")
    ours, tops = (time.process_time() - started) / len(curves), largest_currents(curves)
    print(f"pvjax: {1e3 * ours:.1f} ms a curve")
    for implicit in (False, True):
        seconds, reached = [], []
        for k in np.linspace(0, len(curves) - 1, peers).astype(int):
            voltage, current = (x / x.max() for x in curves.points(k))
            starts, goal = guesses(voltage, current), 1.01 * fits["rmse"][k] / tops[k]
            started = time.process_time()
            with np.errstate(all="ignore"):
                reached.append(any(peer_fit(voltage, current, p, implicit) <= goal for p in starts))
            seconds.append(time.process_time() - started)
        where_equal = np.mean(seconds, where=np.array(reached))
        print(
            f"SciPy with {'an implicit Jacobian' if implicit else 'differences'}: "
            f"{np.mean(seconds) / ours:.0f} times as long. It reaches that RMSE on "
            f"{np.mean(reached):.0%}, and on those takes {where_equal / ours:.0f} times as long."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["measured", "simulated", "speed"])
    parser.add_argument("--modules", type=int, default=1000, help="of each simulated kind")
    parser.add_argument("--peer", type=int, default=45, help="how many curves SciPy fits")
    given = parser.parse_args()
    common.describe_machine("scipy")
    if "measured" in given.parts:
        measured()
    if "simulated" in given.parts:
        simulated(given.modules)
    if "speed" in given.parts:
        speed(given.peer)


if __name__ == "__main__":
    main()
