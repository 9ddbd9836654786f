"""Check a module's numbers, and fill in the coefficients that were not given."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from pvjax.circuits.model import pairs_of
from pvjax.errors import InputError, unknown
from pvjax.laws.law import Law
from pvjax.laws.reference import model_in
from pvjax.schema.columns import circuit_columns, quantity_of

# Wider than any module meets in the field, and narrow enough to catch kelvins.
PLAUSIBLE_CELSIUS = (-100.0, 150.0)
_ABOVE_ZERO = ("photocurrent", "resistance_shunt", "nNsVth", "ideality", "R_sh_ratio", "R_sh_exp")
_FROM_ZERO = ("saturation_current", "resistance_series")


def number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """`value` as a finite float from `low` to `high`, or an `InputError`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}, not {float(value):g}.")
    return float(value)


def needs_cells(what: str) -> InputError:
    return InputError(
        f"{what} needs the number of cells in series. Give a column `cells_in_series`, or state it "
        "with --cells (cells_in_series= in Python)."
    )


def usable_laws(laws: Sequence[Law], cells: int | None) -> list[Law]:
    """Without those that need a cell count, if there is none."""
    if usable := [law for law in laws if cells or not law.needs_cells]:
        return usable
    raise needs_cells(f"The law {laws[0].name}")


def checked_value(name: str, value: Any) -> float:
    if name == "resistance_shunt" and isinstance(value, float) and value == np.inf:
        return np.inf
    value = number(name, value, 0 if quantity_of(name) in _FROM_ZERO else -np.inf)
    if quantity_of(name) in _ABOVE_ZERO and value <= 0:
        raise InputError(f"{name} must be above 0, not {value:g}.")
    return value


def completed(law: Law, given: Mapping[str, Any]) -> dict[str, float]:
    """The reference circuit and all of the law's coefficients, in order."""
    circuit = circuit_columns(model_in(given).suffixes)
    names = [*circuit, *(c.name for c in law.coefficients)]
    if strangers := [name for name in given if name not in names]:
        raise unknown(f"parameter of the law {law.name}:", strangers[0], names)
    if missing := [name for name in circuit if name not in given]:
        raise InputError(f"The circuit lacks {', '.join(missing)}.")
    values = {name: checked_value(name, value) for name, value in given.items()}
    if not 0 < (v_oc := rough_v_oc(values)) < np.inf:
        raise InputError("saturation_current must be above 0 for at least one diode.")
    typical = {c.name: c.typical * c.scale(values["photocurrent"], v_oc) for c in law.coefficients}
    return {name: values[name] if name in values else typical[name] for name in names}


def rough_v_oc(values: Mapping[str, float]) -> float:
    """The least voltage at which one diode alone passes the photocurrent."""
    diodes = pairs_of(values, model_in(values).suffixes)
    knees = [nNsVth * np.log1p(values["photocurrent"] / i0) for i0, nNsVth in diodes if i0]
    return float(min(knees, default=np.inf))
