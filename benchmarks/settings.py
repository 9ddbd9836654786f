"""What a grid of ten values of a setting costs, against one value, with nothing yet compiled.

python benchmarks/settings.py [REPEATS]

Each figure is the least processor time of a fresh process with an empty cache, from after its
imports until it has fitted the RTC France cell once for each value.
"""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import optax
from common import describe_machine

from pvjax import datasets, fit, search

# Each setting's range, and the options of `fit` for a value.
GRIDS = {
    "weight of de": ((0.4, 0.9), lambda weight: {"search": search("de", weight=weight)}),
    "rate of adam": ((0.02, 0.2), lambda rate: {"polish": optax.adam(rate)}),
}


def run_grid(name: str, count: int) -> float:
    (low, high), options = GRIDS[name]
    curve, started = datasets.classic("rtc_france"), time.process_time()
    for value in np.linspace(low, high, count).tolist():
        fit(curve, **options(value))
    return time.process_time() - started


def in_a_fresh_process(name: str, count: int) -> float:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PVJAX_CACHE_DIR": cache}
        environment.pop("JAX_COMPILATION_CACHE_DIR", None)
        command = [sys.executable, __file__, "--grid", name, str(count)]
        return float(subprocess.check_output(command, env=environment).split()[-1])


def main(repeats: int) -> None:
    describe_machine("optax")
    print(f"{'Setting':<14}{'One value':>11}{'Ten values':>12}{'Ratio':>7}")
    for name in GRIDS:
        turns = [[in_a_fresh_process(name, count) for count in (1, 10)] for _ in range(repeats)]
        one, ten = np.min(turns, axis=0)
        print(f"{name:<14}{one:>9.1f} s{ten:>10.1f} s{ten / one:>7.2f}", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--grid", name, count]:
            print(run_grid(name, int(count)))
        case arguments:
            main(int(arguments[0]) if arguments else 3)
