"""Tchoketch Kebir 2020, a survey: its circuits for the R.T.C. France cell."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.backend import float64_on_cpu
from pvjax.circuits.api import current
from pvjax.circuits.circuit import Circuit
from pvjax.constants import VOLTS_PER_KELVIN
from pvjax.datasets import classic
from pvjax.datasheet.api import fit_datasheet
from pvjax.datasheet.prepare.from_curves import estimate_curves
from pvjax.papers.printed import PaperTable, agreement_table, beside, row_of

_TOLERANCE = 0.005
_NS_VTH = VOLTS_PER_KELVIN * 306.15  # one cell at 33 degrees C
_FEATURES = ("i_sc", "v_oc", "v_mp", "i_mp", "resistance_sc", "resistance_oc")
_TABLE_2 = {
    "rtc_france": "0.7603 0.5728 0.4507 0.6894 246.80 0.0907",
    "pwp201": "1.0300 16.778 12.649 0.9120 689.13 2.5193",
}
_COLUMNS = (
    *("photocurrent", "saturation_current", "ideality"),
    *("resistance_series", "resistance_shunt", "rmse"),
)
_TABLE_3: tuple[tuple[str, str, dict[str, Any], str], ...] = (
    ("1D", "three_parameter", {}, "0.7603 1.12e-5 1.9509 - - 2.25e-2"),
    ("1D/1R", "four_parameter", {}, "0.7603 2.07e-6 1.6944 0.0233 - 6.84e-3"),
    ("1D/2R-1", "cubas", {"ideality": 1.3}, "0.7616 4.14e-8 - 0.0481 28.931 5.95e-3"),
    ("1D/2R-2", "cubas_slope", {}, "0.7604 1.44e-6 1.6478 0.0261 246.77 5.48e-3"),
)
_TWO_DIODES = Circuit(0.7604, (1.54e-9, 5.15e-6), 0.0450, 246.76, (1.1087 * _NS_VTH, 2 * _NS_VTH))


def reproduce() -> list[PaperTable]:
    curves = classic(*_TABLE_2)
    estimates = estimate_curves(curves).estimates
    cell = {name: float(x) for name, x in row_of(_FEATURES, _TABLE_2["rtc_france"]).items()}
    voltage, measured = curves.points(0)

    def rmse(circuit: Circuit) -> dict[str, float]:
        with float64_on_cpu():
            errors = np.asarray(current(voltage, circuit)) - measured
        return {"rmse": float(np.sqrt(np.mean(errors**2)))}

    def line(label: str, method: str, given: dict[str, Any], figures: str) -> pd.DataFrame:
        ours = fit_datasheet(cell, method, cells_in_series=1, temperature=33, **given).iloc[0]
        circuit = Circuit(*ours["photocurrent":"nNsVth"])  # type: ignore[misc]
        printed = row_of(_COLUMNS, figures)
        return beside(f"{label} {method}", printed, ours.to_dict() | rmse(circuit), _TOLERANCE)

    two = beside("2D/2R as printed", {"rmse": "2.50e-3"}, rmse(_TWO_DIODES), _TOLERANCE)
    return [
        agreement_table(
            "Tchoketch Kebir 2020, Table 2: features of two curves, and our estimates of them",
            [
                beside(name, row_of(_FEATURES, figures), estimates.iloc[k].to_dict(), _TOLERANCE)
                for k, (name, figures) in enumerate(_TABLE_2.items())
            ],
            "A figure agrees within 0.5%, or a unit of its last digit. A slope depends on the "
            "points that it is taken over, which are not stated.",
            "Misprint: the PWP201's 25193 is 2.5193 ohm.",
        ),
        agreement_table(
            "Table 3: circuits from Table 2's features, and their RMSE on the curve",
            [*(line(*entry) for entry in _TABLE_3), two],
            "The table names no methods; these are the ones that its figures point to. The "
            "two-diode row is only evaluated, at its printed and rounded parameters.",
            "The caption calls the RMSE normalised. Ours is in A; divided by Isc it would be 32% "
            "higher, and further from every printed value.",
            "Cannot be checked: Table 5 names no module; Table 7 repeats two columns of Table 6 "
            "under other names; and in Tables 5 to 7 the saturation current is not in mA.",
        ),
    ]
