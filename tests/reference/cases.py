"""Calls whose results are kept in `tables/`, so that a change of any number shows.

The tables say what pvjax gave, not what is true: the other tests check that. After a change that
is meant to move a result, write its table again with `python -m tests.reference.cases NAME`.
"""

import json
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from pvlib.pvsystem import i_from_v

import pvjax
from tests.calibration import simulation
from tests.circuits.devices import CELL, KINDS, simulated
from tests.datasheet.sheets import KC200GT, MODULE

TABLES = Path(__file__).parent / "tables"
SURFACE = json.loads((Path(__file__).parents[1] / "surface.json").read_text())
LAWS = [name.removeprefix("law ") for name in SURFACE if name.startswith("law ")]
LIGHT, HEAT = [1000.0, 200, 1100, 0], [25.0, 10, 65, 20]
COEFFICIENTS = {"alpha_sc": 3.18e-3, "beta_voc": -0.123, "gamma_pmp": -0.48}


def cells():
    """One diode, a dark curve, a curve with a step and an empty one."""
    voltage = np.linspace(0, 0.58, 60)
    lit, dark = (i_from_v(voltage, **CELL | {"photocurrent": x}) for x in (0.76, 0))
    noise = 2e-4 * np.random.default_rng(0).standard_normal(60)
    currents = [lit + noise, dark * (1 + noise), np.minimum(lit, 0.76 - 0.3 * (voltage > 0.3)), []]
    columns = {"temperature": 33, "cells_in_series": 1, "p_mp": 0.31}
    return pvjax.Curves.from_arrays([voltage] * 3 + [[]], currents, **columns)


def parallel_diodes(model):
    if model in ("ddm", "tdm"):
        return {"fits": pvjax.fit(simulated("mddm", 2)[0], model=model)}
    return {"fits": pvjax.fit(cells() if model == "sdm" else cells()[[0, 3]], model=model)}


def other_circuit(model):
    return {"fits": pvjax.fit(simulated(model, 2)[0], model=model)}


def options():
    twice = pvjax.datasets.classic("rtc_france")[[0, 0]]
    return {"pooled": pvjax.fit(twice, pool=True, correlations=True, fixed={"ideality": 1.5})}


def comparison():
    """So few evaluations that rounding cannot yet have sent a search elsewhere."""
    curve = pvjax.datasets.classic("rtc_france")
    runs, history = pvjax.compare(curve, ["de", "aha"], runs=3, evaluations=300, history=True)
    losses, ranks, tests = pvjax.summarize(runs, history)
    del runs.attrs["pvjax"]["seconds"], runs.attrs["pvjax"]["compile_seconds"]
    tables = {"runs": runs, "history": history[-3:], "losses": losses.assign(seconds=0.0)}
    return tables | {"ranks": ranks, "tests": tests}


def datasheet_method(method):
    sheets = pd.DataFrame([MODULE | COEFFICIENTS, KC200GT | {"i_mp": 9}])
    if method == "hussein":  # which follows a measured curve
        sheets = pvjax.datasets.classic("rtc_france")
    return {"sheets": pvjax.fit_datasheet(sheets, method)}


def datasheet_methods_on_curves():
    curve = pvjax.datasets.classic("rtc_france")
    return {
        "fits": pvjax.fit_datasheet(curve, "phang"),
        "compared": pvjax.compare_methods(curve, ["phang", "cubas"]),
    }


def law(name):
    circuit = dict(zip(simulation.CIRCUIT, (5.1, 2e-9, 0.35, 150.0, 1.02), strict=True))
    return {"predicted": pvjax.Module(name, circuit, 36).predict(LIGHT, HEAT)}


@cache
def year():
    aging = {"I_L_ref": simulation.linear(-1), "R_s": simulation.linear(8)}
    return simulation.outdoors(simulation.DESOTO, aging=aging, daily=4)


def calibration():
    curves = simulation.curves(simulation.PVSYST, *simulation.scattered(60), noise=0.003)
    tables = {}
    for name, data in {"curves": curves, "matrix": simulation.matrix(simulation.DESOTO)}.items():
        module = pvjax.calibrate(data)
        tables[name] = pd.DataFrame([{"law": module.law, **module.values}])
    module = pvjax.Module.from_pvlib(simulation.PVSYST)
    for method in ("module", "iec1", "iec2"):
        moved = pvjax.correct(curves[0], module, method=method)
        tables[method] = moved.to_frame().explode(["voltage", "current"])[::20].infer_objects()
    return tables


def trend():
    found = pvjax.trend(year())
    return {"series": found.series[::26], "rates": found.rates}


CASES = {
    **{f"model-{m}": partial(parallel_diodes, m) for m in ("ideal", "series", "sdm", "ddm", "tdm")},
    "model-auto": partial(parallel_diodes, "auto"),
    **{f"model-{name}": partial(other_circuit, name) for name in KINDS},
    **{f"method-{name}": partial(datasheet_method, name) for name in SURFACE["methods"].split()},
    **{f"law-{name}": partial(law, name) for name in LAWS},
    **{f.__name__: f for f in (options, comparison, datasheet_methods_on_curves)},
    **{f.__name__: f for f in (calibration, trend)},
}


def as_json(table):
    """The columns in order, each with its kind and values; and the metadata."""

    def column(values):
        if pd.api.types.is_float_dtype(values):
            return ["float", *(repr(x) for x in values.to_numpy(float, na_value=np.nan).tolist())]
        kind = "integer" if pd.api.types.is_integer_dtype(values) else "other"
        return [kind, *(None if pd.isna(x) else str(x) for x in values)]

    metadata = dict(table.attrs.get("pvjax", {}))
    return {"columns": {name: column(table[name]) for name in table}, "metadata": metadata}


def results(name):
    return json.loads(json.dumps({key: as_json(table) for key, table in CASES[name]().items()}))


def write(name):
    """One column a line, so that a difference is easy to read."""
    lines = [
        json.dumps([key, *entry])
        for key, table in results(name).items()
        for entry in (*table["columns"].items(), (None, table["metadata"]))
    ]
    (TABLES / f"{name}.jsonl").write_text("\n".join(lines) + "\n")


def stored(name):
    tables = {}
    for key, column, values in map(json.loads, (TABLES / f"{name}.jsonl").read_text().splitlines()):
        table = tables.setdefault(key, {"columns": {}})
        if column is None:
            table["metadata"] = values
        else:
            table["columns"][column] = values
    return tables


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        write(name)
