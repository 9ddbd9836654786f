"""G2V Optics, chapter 8: its methods on the R.T.C. France cell."""

import pandas as pd

from pvjax.comparison.api import compare
from pvjax.comparison.datasheet_methods import compare_methods
from pvjax.datasets import classic
from pvjax.fitting.api import fit
from pvjax.papers.printed import PaperTable
from pvjax.schema.columns import diode_suffixes

_ANALYTICAL = ("phang", "chan_phang_quadratic", "chan_phang_cubic", "chan_phang")
_SHOWN = r"^(method|resistance_series|resistance_shunt|ideality|rmse.*|status)$"
_SOURCES, _EVALUATIONS, _QUICK = 50, 200_000, 20_000
# The box that the literature searches for this cell.
_RESISTIVE = {"photocurrent": (0, 1), "resistance_series": (0, 0.5), "resistance_shunt": (0, 100)}
_DIODE = {"saturation_current": (0, 1e-6), "ideality": (1, 2)}


def reproduce(runs: int = 8, seed: int = 0, quick: bool = False) -> list[PaperTable]:
    return [analytical(), bee_colony(runs, seed, quick)]


def analytical() -> PaperTable:
    table = compare_methods(classic("rtc_france"), _ANALYTICAL).filter(regex=_SHOWN)
    return PaperTable(
        "G2V Optics, chapter 8: its analytical methods on the R.T.C. France cell",
        table,
        [
            "Cannot be checked: the chapter prints no figures, and Chan and Phang's coefficients "
            "are derived anew. So each method is shown beside the least RMSE [A] of a circuit with "
            "as many diodes.",
            "The key points and both slopes are estimated from the 26 measured points.",
        ],
    )


def bee_colony(runs: int, seed: int, quick: bool) -> PaperTable:
    curve, evaluations = classic("rtc_france"), _QUICK if quick else _EVALUATIONS
    lines = []
    for diodes, model in enumerate(["sdm"] if quick else ["sdm", "ddm"], 1):
        suffixes = diode_suffixes(diodes)
        bounds = _RESISTIVE | {name + s: box for s in suffixes for name, box in _DIODE.items()}
        problem: dict = {"model": model, "objective": "residual", "bounds": bounds}
        budget: dict = {"population": _SOURCES, "evaluations": evaluations, "seed": seed}
        fits = pd.DataFrame(compare(curve, ["abc"], runs, coordinates="raw", **problem, **budget))
        line = {"model": model, "best": fits["loss_search"].min()}
        line |= {"median": fits["loss_search"].median(), "polished": fits["loss"].median()}
        lines.append(line | {"optimum": fit(curve, **problem)["loss"].item()})
    return PaperTable(
        f"Its bee colony: {runs} runs of {_SOURCES} sources and {evaluations:,} evaluations",
        pd.DataFrame(lines),
        [
            "RMSE of the residual, in A. best, median: of the colony's runs. polished: the median "
            "after Levenberg-Marquardt. optimum: pvjax's default fit, with no search.",
            "Cannot be checked: the chapter gives no settings or results. The bounds are the usual "
            "ones for this cell.",
        ],
    )
