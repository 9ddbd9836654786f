"""Datasheet methods on measured curves, each beside the best fit of the same circuit."""

from typing import Any

import pandas as pd

from pvjax.datasheet.api import MissingInput, fit_datasheet
from pvjax.datasheet.prepare.from_curves import measure
from pvjax.datasheet.prepare.inputs import check_names, takes_option
from pvjax.datasheet.solve.methods import METHODS
from pvjax.errors import InputError, look_up
from pvjax.fitting.api import as_curves, fit
from pvjax.runtime.scope import one_job
from pvjax.schema.columns import CONDITIONS, IDENTITY

_MODELS = {1: "sdm", 2: "ddm"}
_CIRCUIT = r"^(photocurrent|saturation_current|resistance_(series|shunt)|nNsVth|ideality)(_\d)?$"


@one_job()
def compare_methods(
    curves: Any, methods: Any = None, *, seed: int = 0, **given: Any
) -> pd.DataFrame:
    """Run datasheet methods on the key points of the same curves.

    Args:
        curves: `Curves`, or anything that `pvjax.read` takes.
        methods: Names from `pvjax list methods`, or `"all"` for every one whose inputs the curves
            have. By default those among them that run no search.
        seed: Of the methods that search.
        **given: As for `fit_datasheet`. Each goes to the methods that use it.

    Returns:
        One row a method and curve: `method`, the columns of `fit_datasheet`, `rmse_optimum` [A],
        which is the least RMSE of a circuit with as many diodes, and `rmse_ratio`.
    """
    given = {name: value for name, value in given.items() if value is not None}
    check_names(given)
    automatic = methods is None or (isinstance(methods, str) and methods == "all")
    names: list[Any]
    if automatic:
        names = [name for name, each in METHODS.items() if methods or not each.search]
    else:
        names = list(dict.fromkeys(methods if pd.api.types.is_list_like(methods) else [methods]))
    if not names:
        raise InputError("No method was named. See pvjax list methods.")
    chosen = {name: look_up("method", name, METHODS) for name in names}

    measured = measure(as_curves(curves))
    optima: dict[int, pd.Series] = {}
    tables = []
    for name, method in chosen.items():
        own = {key: value for key, value in given.items() if takes_option(method, key)}
        try:
            table = fit_datasheet(measured, name, seed=seed, **own)
        except MissingInput:
            if automatic:
                continue
            raise
        if method.diodes not in optima:
            optima[method.diodes] = fit(measured.curves, model=_MODELS[method.diodes])["rmse"]
        best = optima[method.diodes]
        tables.append(table.assign(method=name, rmse_optimum=best, rmse_ratio=table["rmse"] / best))

    whole = pd.concat(tables, ignore_index=True).astype({"method": "string"})
    front = ["method", *IDENTITY, *CONDITIONS, *whole.filter(regex=_CIRCUIT)]
    front += ["rmse", "rmse_optimum", "rmse_ratio"]
    whole = whole[[*front, *whole.columns.difference(front, sort=False)]]
    abouts = [table.attrs["pvjax"] for table in tables]
    units = {name: unit for about in abouts for name, unit in about["units"].items()}
    units.pop("loss", None)  # each search has its own
    settings = {"methods": [about["settings"] for about in abouts]}
    units |= {"rmse_optimum": "A", "rmse_ratio": "1"}
    whole.attrs = {"pvjax": abouts[0] | {"kind": "methods", "units": units, "settings": settings}}
    return whole


def ranking(table: pd.DataFrame) -> pd.DataFrame:
    """One row a method of `compare_methods`, the least median RMSE first."""
    groups = table.groupby("method", sort=False)
    summary = groups[["rmse", "rmse_optimum", "rmse_ratio"]].median().add_prefix("median_")
    summary.insert(0, "solved", groups["rmse"].count() / groups.size())
    return summary.sort_values("median_rmse", kind="stable").reset_index()
