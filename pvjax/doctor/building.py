"""The programs of a fit, built for a card that is not here."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pvjax.circuits.registry import PARALLEL
from pvjax.curves import Curves
from pvjax.fitting.api import fit, with_defaults
from pvjax.fitting.options import make_plan
from pvjax.fitting.solve.problem import EVALUATION
from pvjax.optimize.polishes.protocol import STEP
from pvjax.runtime.cards import Build, Card

_POINTS = 185


def usual_curve() -> Curves:
    """A module in the sun, with all that an option may need to know of it."""
    voltage = np.linspace(0, 38, _POINTS)
    current = 9 * (1 - np.exp((voltage - 38) / 1.7))
    return Curves.from_arrays(voltage, current, temperature=25, cells_in_series=60, sweep_rate=100)


def build_fit(card: Card, curves: Curves, **options: Any) -> None:
    """Give `card` every program that `fit(curves, **options)` may run on it."""
    make_plan(**with_defaults(options))  # refuses what `fit` would
    # Which circuits `auto` tries depends on results, and a card that is not here gives none.
    model = options.get("model", "sdm")
    for each in PARALLEL if isinstance(model, str) and model == "auto" else [model]:
        options.update(model=each, devices=[card])
        fit(curves, **options)


def tabulate(builds: Iterable[Build]) -> pd.DataFrame:
    def row(build: Build) -> dict[str, Any]:
        known = {
            "program": build.program,
            "shape": " x ".join(map(str, build.shape)),
            "seconds": round(build.seconds, 1),
        }
        figures = {
            "memory_MB": round(build.memory / 1e6, 1),
            "unknown_loops": len(build.loops),
            "in_step": build.loops_in(STEP),
            "in_model": build.loops_in(EVALUATION),
        }
        if build.failure:
            return known | dict.fromkeys(figures) | {"verdict": f"failed: {build.failure}"}
        return known | figures | {"verdict": "ok"}

    return pd.DataFrame(map(row, builds))
