"""The coordinates in which a curve is polished."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.model import Model, Parallel
from pvjax.circuits.parameters import FIRST_DIODE, R_SERIES, ParameterLayout
from pvjax.circuits.solvers.base import CircuitSolver
from pvjax.fitting.solve.curve import ScaledCurve

# These two limits only keep the arithmetic finite.
_LOG_SATURATIONS = (-300.0, 30.0)
_MOST_DIODE_CURRENT = 1e12
FAINT_DIODE = 1e-4  # of Isc: too little to spoil a fit, and enough to have a derivative

Vector = Sequence[Array] | Array


@dataclass(frozen=True)
class Parametrization:
    """The coordinates `x` that a polish moves in. They are theta, but for the saturation currents.

    With `b = 1 / nNsVth`, a diode's current `I0 * (exp(b * Vd) - 1)` is written

        C * (exp(b * (Vd - Ve)) - exp(-b * Ve)),  where C = I0 * exp(b * Ve)

    `Ve` is the junction voltage at Voc, or at the end of a shorter sweep, so `C` is the diode's
    current there. The data fix `C` almost whatever `b` is. That removes the long, curved valley
    between `I0` and `b`. A bound on `I0` is no box in `C` and `b`, so a diode that has one takes
    `log(I0)` in place of `C`, as do the diodes of a dark curve.

    Attributes:
        model: The circuit. A user's need not be hashable, so `fingerprint` stands for it.
        fingerprint: Differs between any two models that compute different things.
        logarithmic: For each diode, whether it takes `log(I0)`.
    """

    model: Model = field(compare=False)
    fingerprint: str
    logarithmic: tuple[bool, ...] = ()

    @classmethod
    def of_diodes(cls, diodes: int, logarithmic: bool = False) -> "Parametrization":
        """For this many diodes side by side."""
        model = Parallel(diodes=diodes)
        return cls(model, repr(model), (logarithmic,) * diodes)

    @cached_property
    def layout(self) -> ParameterLayout:
        return self.model.parameter_layout

    def solver(self, x: Vector, curve: ScaledCurve) -> CircuitSolver:
        return self.model.solver_at(self._theta_entries(x, curve), curve.interval)

    def to_theta(self, x: Array, curve: ScaledCurve) -> Array:
        return jnp.stack(self._theta_entries(x, curve))

    def to_x(self, theta: Array, curve: ScaledCurve) -> Array:
        growth = jnp.exp(theta[self.layout.inv_nNsVths] * curve.end_junction(theta[R_SERIES]))
        return self._with_diode_currents(theta, theta[self.layout.saturations] * growth)

    def to_x_in_bounds(self, theta: Array, curve: ScaledCurve) -> Array:
        return jnp.clip(self.to_x(theta, curve), *self.bounds(curve))

    def bounds(self, curve: ScaledCurve) -> tuple[Array, Array]:
        """The bounds of `x`."""
        diodes = self.model.diodes
        low = self._with_diode_currents(curve.low, jnp.zeros(diodes))
        return low, self._with_diode_currents(curve.high, jnp.full(diodes, _MOST_DIODE_CURRENT))

    def with_diodes_on(self, theta: Array, curve: ScaledCurve) -> Array:
        """A logarithmic diode that is off has no derivative, and could never come on."""
        b = theta[self.layout.inv_nNsVths]
        faint = FAINT_DIODE * jnp.exp(-b * curve.end_junction(theta[R_SERIES]))
        least = jnp.where(jnp.array(self.logarithmic), faint, 0)
        return theta.at[self.layout.saturations].max(least)

    def _theta_entries(self, x: Vector, curve: ScaledCurve) -> list[Array]:
        theta, end, layout = list(x), curve.end_junction(x[R_SERIES]), self.layout
        diodes = (self.logarithmic, theta[layout.saturations], theta[layout.inv_nNsVths])
        theta[layout.saturations] = [
            jnp.exp(size) if logarithmic else size * jnp.exp(-b * end)
            for logarithmic, size, b in zip(*diodes, strict=True)
        ]
        return theta

    def _with_diode_currents(self, theta: Array, currents: Array) -> Array:
        saturations = self.layout.saturations
        logarithms = jnp.clip(jnp.log(theta[saturations]), *_LOG_SATURATIONS)
        sizes = jnp.where(jnp.array(self.logarithmic), logarithms, currents)
        diodes = jnp.stack([sizes, theta[self.layout.inv_nNsVths]], axis=1).ravel()
        return jnp.concatenate([theta[:FIRST_DIODE], diodes, theta[saturations.stop :]])
