"""`pvjax.fit_datasheet`: key points in, one row of parameters a datasheet out."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves import Curves
from pvjax.datasheet import engine, tables
from pvjax.datasheet.answers import answers
from pvjax.datasheet.prepare import checks
from pvjax.datasheet.prepare.from_curves import Measured, measure
from pvjax.datasheet.prepare.inputs import STANDARD, Datasheets, missing_inputs, read_datasheets
from pvjax.datasheet.solve.methods import METHODS
from pvjax.errors import InputError, look_up
from pvjax.optimize.catalogue import describe_method, resolve_search
from pvjax.runtime.scope import one_job
from pvjax.schema.diagnostics import Diagnostics
from pvjax.schema.flags import Flag


class MissingInput(InputError):
    """No row has what a method needs, although another method may do without."""


@one_job()
def fit_datasheet(
    table: Any,
    method: str = "desoto",
    *,
    units: Mapping[str, str] | None = None,
    search: Any = None,
    seed: int = 0,
    **given: Any,
) -> pd.DataFrame:
    """A circuit for every datasheet, or for the key points of every curve. Needs no guess.

    Args:
        table: A DataFrame or a file with one datasheet a row, a dict or Series of one datasheet,
            or `Curves`. The columns are `v_oc`, `i_sc`, `v_mp`, `i_mp` [V, A] and, as the method
            needs them, `cells_in_series`, `alpha_sc` [A/K], `beta_voc` [V/K] and `gamma_pmp`
            [%/K]. The CEC library's names will do, and a heading may state another unit.
        method: A name from `pvjax list methods`; docs/datasheets.md describes them.
        units: By column, where the table states none or a wrong one: `{"alpha_sc": "%/K"}`.
        search: For a method that searches, one from `pvjax.searches()` in place of its own.
        seed: Fixes a search's result for a row, whatever other rows there are.
        **given: One value for every row, in place of a column: any of those above, `temperature`
            [degrees C; 25], `irradiance` [W/m2; 1000], `ideality`, `resistance_shunt`,
            `resistance_oc`, `resistance_sc` [ohm], `EgRef` [eV], `dEgdT` [1/K] or `technology`.
            Also how a file is written, as for `pvjax.read`: `sheet`, `encoding`, `separator`,
            `decimal` and `skip_lines`.

    Returns:
        One row for every row of `table`, in order and under the same index, with pvlib's names and
        units. A row that is impossible, or on which the method fails, has the status `invalid` and
        a message. For curves it has `rmse` too, and `pvjax.fit` takes it as its `start`.

    Raises:
        InputError: An option or the table cannot be used at all.
    """
    chosen = look_up("method", method, METHODS)
    if search is not None and chosen.search is None:
        searching = ", ".join(name for name, each in METHODS.items() if each.search)
        raise InputError(f"The method {method} runs no search. These do: {searching}.")
    optimizer = (
        resolve_search(chosen.search if search is None else search) if chosen.search else None
    )
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise InputError(f"seed must be a whole number, not {seed!r}.")
    given = {name: value for name, value in given.items() if value is not None}

    with np.errstate(all="ignore"):  # invalid rows are NaN throughout, and no shunt is 1 / 0
        measured = measure(table) if isinstance(table, Curves | Measured) else None
        if measured:
            sheets, remarks = measured.datasheets(chosen, units, given)
        else:
            sheets = read_datasheets(_as_table(table), chosen, units, given, STANDARD)
            remarks = Diagnostics(len(sheets.records.table))
            checks.flag_cell_count(sheets, remarks)  # not of curves, whose Voc falls in dim light
        checks.flag_coefficients(sheets, remarks)
        _check_needs(method, sheets, measured)
        remarks.refuse(sheets.records.faults != "", "{}", sheets.records.faults)
        checks.refuse_impossible(sheets, chosen, remarks)
        for flag, rows in sheets.assumed.items():
            remarks.flag(rows & remarks.valid, Flag[flag])

        sheet, curves = sheets.scaled(int(seed) % 2**64), measured.curves if measured else None
        solution = engine.solve(chosen, optimizer, sheet, curves, remarks.valid)
        columns = answers(solution, chosen, sheet, curves, remarks)

    settings = {"method": method, "units": dict(units or {})}
    settings |= {name: x.item() if isinstance(x, np.generic) else x for name, x in given.items()}
    if optimizer:
        settings |= {"search_settings": describe_method(optimizer), "seed": int(seed)}
    if measured:
        return tables.of_curves(measured, sheets, columns, remarks, settings)
    return tables.of_datasheets(sheets, columns, remarks, settings)


def _as_table(given: Any) -> Any:
    try:
        if isinstance(given, pd.Series):
            return given.to_frame().T.infer_objects()
        if isinstance(given, Mapping):
            several = any(map(pd.api.types.is_list_like, given.values()))
            return pd.DataFrame(dict(given) if several else [dict(given)])
        if isinstance(given, list) and given and all(isinstance(x, Mapping) for x in given):
            return pd.DataFrame(given)
    except ValueError as error:
        raise InputError(f"The datasheets do not make a table: {error}.") from None
    return given


def _check_needs(method: str, sheets: Datasheets, measured: Measured | None) -> None:
    if "curve" in METHODS[method].needs and not measured:
        raise MissingInput(
            f"The method {method} follows a measured curve. Give it curves: --curves, or what "
            "pvjax.read returns."
        )
    missing = missing_inputs(sheets, METHODS[method])
    if missing and len(sheets.records.table):
        name = "cells" if missing[0] == "cells_in_series" else missing[0].replace("_", "-")
        source = sheets.records.name if sheets.records.inputs else "the input"
        raise MissingInput(
            f"The method {method} needs {' and '.join(missing)}, and {source} has none. Add the "
            f"column, give one value with --{name} ({missing[0]}= in Python), or choose a method "
            "such as atay that needs only the key points."
        )
