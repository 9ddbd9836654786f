"""What a fit minimises: an error at each point, and a norm of those errors."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax.numpy as jnp
from jax import Array, lax

from pvjax.circuits.solvers.base import CircuitSolver
from pvjax.fitting.solve.curve import ScaledCurve
from pvjax.fitting.solve.losses import Largest, MeanAbsolute, RootMeanSquare


@dataclass(frozen=True)
class Objective:
    """An entry of `OBJECTIVES`, or a user's function.

    Attributes:
        error: Takes a curve whose points may be single numbers, unless `pointwise` is false.
        in_amperes: Whether errors are currents, which are scaled back for the table.
        floored: Whether `error` reads `ScaledCurve.current_floor`.
    """

    error: Callable[[CircuitSolver, ScaledCurve], Array]
    description: str
    norm: RootMeanSquare = RootMeanSquare()  # noqa: RUF009
    in_amperes: bool = True
    floored: bool = False
    pointwise: bool = True


def current_error(solver: CircuitSolver, curve: ScaledCurve) -> Array:
    return solver.fit_current(curve.voltage) - curve.current


def _implicit_error(solver: CircuitSolver, curve: ScaledCurve) -> Array:
    return solver.residual(curve.voltage, curve.current)


def _relative_error(solver: CircuitSolver, curve: ScaledCurve) -> Array:
    error = solver.current(curve.voltage) - curve.current
    return error * lax.rsqrt(curve.current**2 + curve.current_floor**2)


def _log_error(solver: CircuitSolver, curve: ScaledCurve) -> Array:
    """The inverse hyperbolic sine is a logarithm that passes through zero and keeps the sign."""
    solved, floor = solver.current(curve.voltage), curve.current_floor
    return jnp.arcsinh(solved / floor) - jnp.arcsinh(curve.current / floor)


def _distance(solver: CircuitSolver, curve: ScaledCurve) -> Array:
    return solver.distance(curve.voltage, curve.current)


@dataclass(frozen=True)
class UserFunction:
    """A user's function of `(circuit, voltage, current)` in physical units, as an error."""

    function: Callable[..., Array] = field(compare=False)
    identity: tuple[int, str]  # of the function, and of what it computed when it was given

    def __call__(self, solver: CircuitSolver, curve: ScaledCurve) -> Array:
        voltage, current = curve.voltage * curve.v_scale, curve.current * curve.i_scale
        return self.function(solver.to_circuit(*curve.scales), voltage, current) / curve.i_scale


OBJECTIVES = {
    "current": Objective(current_error, "RMSE of the solved current [A]"),
    "residual": Objective(_implicit_error, "RMSE with the measured current in the equation [A]"),
    "mae": Objective(current_error, "Mean absolute error of the current [A]", MeanAbsolute()),
    "max_error": Objective(current_error, "Largest error of the current [A]", Largest()),
    "relative": Objective(
        _relative_error, "RMS error over the measured current", in_amperes=False, floored=True
    ),
    "log_current": Objective(
        _log_error, "RMS error of the current's natural logarithm", in_amperes=False, floored=True
    ),
    "orthogonal": Objective(
        _distance, "RMS distance to the curve, in units of Voc and Isc", in_amperes=False
    ),
}
