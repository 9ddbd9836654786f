"""Datasheet methods on measured curves, each beside the best fit of the same circuit."""

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from pvjax.curves import Curves
from pvjax.datasheet.api import fit_datasheet
from pvjax.datasheet.prepare.checks import MissingInput
from pvjax.datasheet.prepare.from_curves import estimate_curves
from pvjax.datasheet.prepare.inputs import check_names, takes_option
from pvjax.datasheet.solve.methods import METHODS
from pvjax.errors import InputError, look_up
from pvjax.fitting.api import as_curves, fit
from pvjax.runtime.scope import one_job
from pvjax.schema.columns import STANDARD

_MODELS = {1: "sdm", 2: "ddm"}
_CIRCUIT = r"^(photocurrent|saturation_current|resistance_(series|shunt)|nNsVth|ideality)(_\d)?$"


@one_job()
def compare_methods(
    curves: Curves | pd.DataFrame | str | PathLike | Sequence[str | PathLike],
    methods: str | Iterable[str] | None = None,
    *,
    seed: int = 0,
    **given: float | str | None,
) -> pd.DataFrame:
    """Run datasheet methods on the key points of the same curves, beside the best fit of each.

    Args:
        curves: `Curves`, or anything that `pvjax.read` takes.
        methods: Names from the command `pvjax list methods`, or `"all"` for every method whose
            inputs the curves have. The default is those among them that run no search.
        seed: This fixes the results of the methods that search.
        **given: One value for every curve, as for `pvjax.fit_datasheet`: `ideality=1.2`, or
            `alpha_sc` [A/K]. Each goes to the methods that use it.

    Returns:
        One row for each method and curve, with `method` and the columns of `pvjax.fit_datasheet`.
        `rmse_optimum` [A] is the least RMSE of a circuit with as many diodes, from `pvjax.fit`, and
        `rmse_ratio` is the method's `rmse` over that.

    Raises:
        InputError: An option or the curves cannot be used at all, or a method that was named needs
            an input that no curve has.

    Examples:
        >>> table = pvjax.compare_methods(pvjax.datasets.classic("rtc_france"), ["phang", "cubas"])
        >>> for row in table.itertuples():
        ...     print(f"{row.method}: {row.rmse_ratio:.1f} times {row.rmse_optimum:.2e} A")
        phang: 1.2 times 7.73e-04 A
        cubas: 6.8 times 7.73e-04 A
    """
    given = {name: value for name, value in given.items() if value is not None}
    check_names(given)
    automatic = methods is None or (isinstance(methods, str) and methods == "all")
    names: Any
    if automatic:
        names = [name for name, each in METHODS.items() if methods or not each.search]
    else:
        names = methods if pd.api.types.is_list_like(methods) else [methods]
    chosen = {name: look_up("method", name, METHODS) for name in names}
    if not chosen:
        raise InputError("No method was named. See pvjax list methods.")

    estimated = estimate_curves(as_curves(curves))
    optima: dict[int, pd.Series] = {}
    tables = []
    for name, method in chosen.items():
        own: dict[str, Any] = {key: x for key, x in given.items() if takes_option(method, key)}
        try:
            table = fit_datasheet(estimated, name, seed=seed, **own)
        except MissingInput:
            if automatic:
                continue
            raise
        if method.diodes not in optima:
            optima[method.diodes] = fit(estimated.curves, model=_MODELS[method.diodes])["rmse"]
        best = optima[method.diodes]
        tables.append(table.assign(method=name, rmse_optimum=best, rmse_ratio=table["rmse"] / best))

    whole = pd.concat(tables, ignore_index=True).astype({"method": "string"})
    front = ["method", *STANDARD, *whole.filter(regex=_CIRCUIT)]
    front += ["rmse", "rmse_optimum", "rmse_ratio"]
    whole = whole[[*front, *whole.columns.difference(front, sort=False)]]
    records = [table.attrs["pvjax"] for table in tables]
    units = {name: unit for record in records for name, unit in record["units"].items()}
    units.pop("loss", None)  # each search has its own
    settings = {"methods": [record["settings"] for record in records]}
    units |= {"rmse_optimum": "A", "rmse_ratio": "1"}
    whole.attrs = {"pvjax": records[0] | {"kind": "methods", "units": units, "settings": settings}}
    return whole


def ranking(table: pd.DataFrame) -> pd.DataFrame:
    """One row a method of `compare_methods`, the least median RMSE first."""
    groups = table.groupby("method", sort=False)
    summary = groups[["rmse", "rmse_optimum", "rmse_ratio"]].median().add_prefix("median_")
    summary.insert(0, "solved", groups["rmse"].count() / groups.size())
    return summary.sort_values("median_rmse", kind="stable").reset_index()
