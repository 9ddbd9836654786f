"""Fitted circuits as SPICE subcircuits."""

import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pvjax.circuits.from_table import models_in, values_in
from pvjax.circuits.model import Model
from pvjax.errors import InputError

_DESCRIBED = ("source", "curve_id", "device_id", "irradiance", "temperature", "status", "flags")
_LONGEST_TEXT = 200


def to_spice(fits: Any, *, model: str | Model | None = None, name: str = "pv") -> str:
    """Write a SPICE library with one subcircuit for each row of a table of fits.

    Row `k`, counted from 0, is `.subckt pv_k p n`, and current leaves by `p`. It gives the fitted
    curve whatever the simulator's temperature. A row without parameters is a comment.

    Args:
        fits: A table of fits, one of its rows, or a dict of parameters by column name.
        model: This is needed only for a `Model` of your own. Otherwise the table tells it.
        name: What the subcircuits are called, in place of `pv`.

    Returns:
        The library's text, with values in volts, amperes, ohms and farads.

    Raises:
        InputError: No row has a circuit.

    Examples:
        >>> row = {"photocurrent": 5.0, "saturation_current": 1e-9, "nNsVth": 1.0}
        >>> row |= {"resistance_series": 0.3, "resistance_shunt": 200.0}
        >>> print(*pvjax.to_spice(row).splitlines()[3:6], sep="\\n")
        .subckt pv_0 p n
        Rseries j p 0.3
        Iphoto n j 5.0
    """
    if not (isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,63}", name)):
        raise InputError(f"The name must be a letter, then letters, digits or _; not {name!r}.")
    if isinstance(fits, Mapping | pd.Series):
        fits = pd.DataFrame([dict(fits)])
    if not isinstance(fits, pd.DataFrame):
        raise InputError("Give a table of fits, one of its rows, or a dict of parameters.")

    bodies: dict[int, list[str]] = {}
    for each, rows in models_in(fits, model):
        kind = type(each)
        usual = kind.output is Model.output and kind.make_solver is Model.make_solver
        if not usual and kind.spice is Model.spice and kind.subcircuit is Model.subcircuit:
            raise InputError(
                f"The {each.name} model has no method spice, so it cannot be exported."
            )
        values = values_in(fits, each)
        for row in rows.tolist():
            p = {key: float(column[row]) for key, column in values.items()}
            if _is_physical(each, p):
                bodies[row] = [f".subckt {name}_{row} p n", *each.subcircuit(p), ".ends"]
    if not bodies:
        raise InputError(
            "No row has all the parameters of a circuit. Give a table that pvjax fit wrote; for a "
            "Model of your own, also give model= in Python."
        )

    lines = ["* Circuits fitted by pvjax. Current leaves by the pin p."]
    described = fits[[column for column in _DESCRIBED if column in fits]]
    for row, (_, *facts) in enumerate(described.itertuples(name=None)):
        lines += ["", _comment(row, dict(zip(described, facts, strict=True)))]
        lines += bodies.get(row, ["* It has no usable parameters."])
    return "\n".join(lines) + "\n"


def _is_physical(model: Model, p: Mapping[str, float]) -> bool:
    return all(
        p[each.name] * each.sign >= 0 and math.isfinite(each.to_theta(p[each.name]))
        for each in model.parameters
    )


def _comment(row: int, facts: Mapping[str, Any]) -> str:
    """One line. Text is quoted and escaped, since a line of its own would be a command."""
    known = {key: str(value) for key, value in facts.items() if pd.notna(value) and value != ""}
    told = (f"{key} {text[:_LONGEST_TEXT]!a}" for key, text in known.items())
    return ", ".join([f"* Row {row}", *told])
