"""`pvjax.correct`: measured curves, moved to other conditions point by point."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.calibration.columns import KEY_POINTS
from pvjax.calibration.conditions import (
    PLAUSIBLE_CELSIUS,
    Conversions,
    Filters,
    derate_columns,
    number,
)
from pvjax.calibration.measurements import load
from pvjax.calibration.record import conversions_for
from pvjax.circuits.solvers.parallel import ParallelDiodes
from pvjax.correction.iec60891 import PROCEDURES, Points, coefficients_of
from pvjax.curves import Curves
from pvjax.errors import InputError, look_up, unknown
from pvjax.fitting.prepare.points import RaggedPoints
from pvjax.fitting.prepare.scales import measure_scales
from pvjax.modules.module import Module, as_module, check_cells
from pvjax.modules.prediction import DARK, network_in
from pvjax.runtime.scope import one_job
from pvjax.schema.tables import measured_name

_FLAT = 0.2  # of the largest voltage: the part of a curve that tells Isc
_KNEE = 0.6  # of Voc: below this the diodes pass next to nothing


@one_job()
def correct(
    curves: Any,
    module: Any = None,
    irradiance: float = 1000.0,
    temperature: float = 25.0,
    *,
    method: str = "module",
    **coefficients: float,
) -> Curves:
    """Move each curve's points to `irradiance` [W/m2] and `temperature` [degrees C].

    Whatever sets a curve apart from the model, such as a step or a higher resistance, stays.

    Args:
        curves: `Curves`, or anything that `pvjax.read` takes.
        module: A `Module` or its file. The conversions of its calibration are applied.
        method: `module`, by the module's circuit at both conditions; or `iec1` or `iec2`, by those
            procedures of IEC 60891.
        **coefficients: For the procedures, in place of the module's: `alpha_sc` [A/K], `beta_voc`
            [V/K], `resistance_series` [ohm] and `kappa` [ohm/K]; for `iec2` also `b1`, `b2`, and
            `i_sc` [A] and `v_oc` [V] at 1000 W/m2 and 25 degrees C.

    Returns:
        The same curves in order. Their old conditions and stated key points get the suffix
        `_measured`. One without usable conditions, or of reversed sign, has NaN for points, and
        fits as `invalid`.
    """
    target = (
        number("irradiance", irradiance, DARK),
        number("temperature", temperature, *PLAUSIBLE_CELSIUS),
    )
    module = None if module is None else as_module(module)
    coefficients = _checked(method, module, coefficients)
    given = load(curves)
    if given.curves is None:
        raise InputError("This is a table of key points. Correction moves the points of curves.")
    curves, conversions = given.curves, Conversions()
    if module:
        conversions = conversions_for(module.calibration, given.provenance, conversions)
        for cells in given.table["cells_in_series"].dropna().unique():
            check_cells(module, cells)
    table = conversions.apply(given)

    faults = curves._remarks["fault"].to_numpy(object, copy=True)
    for reason, mask in Filters().objections(table).items():
        faults[mask & (faults == "")] = f"cannot be corrected: {reason}"
    owner = np.repeat(np.arange(len(curves)), np.diff(curves.offsets))
    faults = np.where(faults == "", _faults_of_points(curves, owner), faults)
    light, heat = (np.where(faults == "", table[x], np.nan) for x in ("irradiance", "temperature"))
    with np.errstate(all="ignore"):
        if module and method == "module":
            both = module.predict(light, heat), module.predict(*target)
            voltage, current = _by_module(curves, owner, *both)
        else:
            at = (x[owner] for x in (_short_circuit(curves, owner), light, heat))
            points = Points(curves.voltage, curves.current, next(at), next(at), next(at), *target)
            voltage, current = PROCEDURES[method].move(points, coefficients)
    return replace(
        curves,
        voltage=voltage,
        current=current,
        table=_relabelled(curves.table, *target, conversions.soiling),
        _remarks=curves._remarks.assign(fault=pd.Series(faults, dtype=object)),
        _provenance=replace(given.provenance, temperature=conversions.kind(given.provenance)),
    )


def _checked(method: str, module: Module | None, given: dict[str, float]) -> dict[str, float]:
    """All the coefficients that `method` needs."""
    procedure = look_up("method of correction", method, {"module": None, **PROCEDURES})
    if procedure is None:
        if module is None or given:
            raise InputError(
                "The method module needs a module and takes no coefficients. For those, choose "
                "iec1 or iec2."
            )
        return {}
    for name, value in given.items():
        if name not in (known := (*procedure.required, *procedure.optional)):
            raise unknown(f"coefficient of {method}:", name, known)
        number(name, value)
    if module is not None:
        return coefficients_of(module, procedure, given)
    if missing := [name for name in procedure.required if name not in given]:
        raise InputError(f"{method} needs a module, or else {', '.join(missing)}.")
    return dict.fromkeys(procedure.optional, 0.0) | given


def _faults_of_points(curves: Curves, owner: NDArray) -> NDArray:
    """As `fit` words them. A curve of the wrong sign would move the wrong way, and look sound."""
    finite = np.isfinite(curves.voltage) & np.isfinite(curves.current)
    counts = np.bincount(owner[finite], minlength=len(curves))
    return measure_scales(
        RaggedPoints(curves.voltage[finite], curves.current[finite], None, counts), 1
    ).fault


def _by_module(
    curves: Curves, owner: NDArray, here: pd.DataFrame, there: pd.DataFrame
) -> tuple[NDArray, NDArray]:
    """Move the junction voltage so that the diodes keep their share of the current.

    The current scales with the photocurrent, plus whatever else the two circuits differ by there.
    So a curve of the module itself lands exactly on the module's.
    """
    old, new = jax.tree.map(lambda x: x[owner], network_in(here)), network_in(there)
    (i_sc, v_oc), (to_i_sc, to_v_oc) = (
        here[["i_sc", "v_oc"]].to_numpy()[owner].T,
        there.loc[0, ["i_sc", "v_oc"]],
    )
    junction = curves.voltage + curves.current * old.r_series
    stretch = old.diodes[0].inv_nNsVth / new.diodes[0].inv_nNsVth
    moved = to_v_oc + (junction - v_oc) * stretch
    # Below the knee, ease over to a map that keeps short circuit where it is.
    short = i_sc * old.r_series
    missed = to_v_oc + (short - v_oc) * stretch - to_i_sc * new.r_series
    moved -= missed * np.clip(1 - (junction - short) / (_KNEE * (v_oc - short)), 0, 1)
    current = (
        _output(new, moved)
        + (curves.current - _output(old, junction)) * new.photocurrent / old.photocurrent
    )
    return moved - current * new.r_series, current


def _output(network: ParallelDiodes, junction: NDArray) -> NDArray:
    lost = sum(d.saturation * np.expm1(d.inv_nNsVth * junction) for d in network.diodes)
    return np.asarray(network.photocurrent - lost - network.g_shunt * junction)


def _short_circuit(curves: Curves, owner: NDArray) -> NDArray:
    """Each curve's Isc, from a line through its points near 0 V; or else its largest current."""
    points = pd.DataFrame({"v": curves.voltage, "i": curves.current, "curve": owner})
    points = points[np.isfinite(curves.voltage + curves.current)]
    near = points[points["v"].abs() <= _FLAT * points.groupby("curve")["v"].transform("max")]
    means = near.assign(vv=near["v"] ** 2, vi=near["v"] * near["i"]).groupby("curve").mean()
    spread = means["vv"] - means["v"] ** 2
    slope = ((means["vi"] - means["v"] * means["i"]) / spread).where(spread > means["vv"] / 100, 0)
    found = (means["i"] - slope * means["v"]).combine_first(points.groupby("curve")["i"].max())
    return found.reindex(range(len(curves))).to_numpy()


def _relabelled(
    table: pd.DataFrame, irradiance: float, temperature: float, derated: bool
) -> pd.DataFrame:
    stale = [name for name in ("irradiance", "temperature", *KEY_POINTS) if name in table]
    # The dirt is corrected for, and must not count a second time.
    clean = dict.fromkeys(derate_columns(table)[:1] if derated else [], 1.0)
    old = {measured_name(name, table): table[name] for name in (*stale, *clean)}
    return table.drop(columns=stale[2:]).assign(
        irradiance=irradiance, temperature=temperature, **clean, **old
    )
