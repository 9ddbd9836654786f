"""A method's answers as columns in physical units, each judged by what it does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvjax.circuits.solvers.parallel import ParallelDiodes
from pvjax.curves import Curves
from pvjax.datasheet import engine
from pvjax.datasheet.solve.conditions import Sheet, Solution
from pvjax.datasheet.solve.methods import Method
from pvjax.datasheet.solve.methods.temperature import LEAST
from pvjax.schema.diagnostics import Diagnostics
from pvjax.schema.flags import Flag

PVLIB_NAMES = {
    "I_L_ref": "photocurrent",
    "I_o_ref": "saturation_current",
    "R_s": "resistance_series",
    "R_sh_ref": "resistance_shunt",
    "a_ref": "nNsVth",
}
_POOR = 0.02  # of a key point, or of Isc for an RMSE
_MISSED = 1e-4
_ROUNDING = 1e-10  # a resistance or a conductance this near to none is none
_IDEALITIES, _SLOPES = (0.8, 3.0), (3.0, 80.0)

Columns = dict[str, Any]  # NumPy arrays, which a `ParallelDiodes` holds here in place of JAX's


def answers(
    solution: Solution, method: Method, sheet: Sheet, curves: Curves | None, remarks: Diagnostics
) -> Columns:
    """The circuit, its key points and its errors; NaN on rows that are or become invalid."""
    network: Any = solution.network
    series, shunt = (np.where(np.abs(x) < _ROUNDING, 0, x) for x in network[1:3])
    network = network._replace(r_series=series, g_shunt=shunt)
    columns = _parameters(network, sheet)
    scaled = engine.key_points(network)
    _refuse_failures(solution, columns, np.isfinite(sum(scaled.values())), method, remarks)

    volts, amperes = sheet.volts, sheet.amperes
    units = (amperes, volts, amperes, volts, volts * amperes, 1)
    columns |= {name: x * unit for (name, x), unit in zip(scaled.items(), units, strict=True)}
    stated = {"i_sc": 1, "v_oc": 1, "i_mp": sheet.i_mp, "v_mp": sheet.v_mp}
    miss = np.max([np.abs(scaled[name] / x - 1) for name, x in stated.items()], axis=0)
    columns["key_point_error"] = miss
    if curves is None:
        remarks.poor = remarks.valid & (miss > _POOR)
        remarks.note(remarks.poor, "the circuit misses a key point by {:.1%}", miss)
    else:
        columns |= engine.errors(network, sheet, curves, remarks.valid)
        remarks.poor = remarks.valid & ~(columns["rmse"] <= _POOR * amperes)
        remarks.note(remarks.poor, "the RMSE is {:.1%} of Isc", columns["rmse"] / amperes)

    extras = dict(solution.extras or {})
    _flag_misses(extras, remarks)
    extras.pop("miss", None)
    _flag_oddities(network, sheet, method, remarks)
    return {name: np.where(remarks.valid, x, np.nan) for name, x in (columns | extras).items()}


def _parameters(network: ParallelDiodes, sheet: Sheet) -> Columns:
    ohms, diodes = sheet.volts / sheet.amperes, network.diodes

    def each(stem: str, values: list[Any]) -> Columns:
        return {f"{stem}_{k}" if diodes[1:] else stem: x for k, x in enumerate(values, 1)}

    return {
        "photocurrent": network.photocurrent * sheet.amperes,
        **each("saturation_current", [d.saturation * sheet.amperes for d in diodes]),
        "resistance_series": network.r_series * ohms,
        "resistance_shunt": ohms / network.g_shunt,
        **each("nNsVth", [sheet.volts / d.inv_nNsVth for d in diodes]),
        **each("ideality", [1 / (d.inv_nNsVth * sheet.thermal) for d in diodes]),
    }


def _refuse_failures(
    solution: Solution, columns: Columns, finite: NDArray, method: Method, remarks: Diagnostics
) -> None:
    advice = f": {method.advice}" * bool(method.advice)
    tried = remarks.valid.copy()
    remarks.refuse(~solution.solved, f"the method's equations have no solution{advice}")
    for name, values in columns.items():
        remarks.refuse(values < 0, f"the method gives a negative {name} ({{:.3g}}){advice}", values)
    remarks.refuse(~finite, f"the method gives no finite circuit{advice}")
    remarks.flag(tried & ~remarks.valid, Flag.method_failed)


def _flag_misses(extras: Columns, remarks: Diagnostics) -> None:
    for name in ("beta_voc", "gamma_pmp"):
        if (error := extras.get(f"{name}_error")) is not None:
            text = f"no physical circuit meets {name}: this is the nearest, and is {{:+.2%}} off"
            remarks.flag(
                remarks.valid & (np.abs(error) > _MISSED), Flag[f"{name}_missed"], text, error
            )
    if "miss" in extras:
        text = "the search found no exact solution within its bounds: the loss is {:.3g}"
        rows = remarks.valid & (extras["miss"] > _MISSED)
        remarks.flag(rows, Flag.no_exact_solution, text, extras["loss"])


def _flag_oddities(
    network: ParallelDiodes, sheet: Sheet, method: Method, remarks: Diagnostics
) -> None:
    odd = np.zeros(len(remarks.valid), bool)
    for diode in network.diodes:
        ideality = 1 / (diode.inv_nNsVth * sheet.thermal)
        odd |= (ideality < _IDEALITIES[0] * (1 - 1e-9)) | (ideality > _IDEALITIES[1])
        odd |= (diode.inv_nNsVth < _SLOPES[0]) | (diode.inv_nNsVth > _SLOPES[1])
    remarks.flag(remarks.valid & odd, Flag.ideality_implausible)
    if method.follows_desoto:
        for name, value in (("series", network.r_series), ("shunt", network.g_shunt)):
            remarks.flag(remarks.valid & (value < 1.001 * LEAST), Flag.on_bound, parameter=name)
