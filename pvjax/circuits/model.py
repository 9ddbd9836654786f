"""`Model`: what a circuit must define to be fitted, and helpers for defining one."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from jax import Array

from pvjax.circuits.netlist import diode_lines, resistor, source_and_shunt
from pvjax.circuits.parameters import (
    EACH_DIODE,
    G_SHUNT,
    PHOTOCURRENT,
    R_SERIES,
    SHARED,
    Derived,
    Parameter,
    ParameterLayout,
)
from pvjax.circuits.solvers.base import CircuitSolver
from pvjax.circuits.solvers.junction import JunctionCircuit
from pvjax.circuits.solvers.parallel import NEARLY_ZERO, Diode, ParallelDiodes
from pvjax.circuits.stepwise import Stepwise, Values
from pvjax.errors import InputError
from pvjax.schema.columns import diode_suffixes


class Model:
    """A circuit to fit. Subclass it, and pass an instance as `model=`.

    A circuit is a junction behind `resistance_series`. It has a `photocurrent`, a
    `resistance_shunt`, a `saturation_current` and an `nNsVth` for each diode, and its `extras`.
    The methods get these by name in `p`, in consistent units that need not be volts and amperes.

    Attributes:
        name: What messages and the table's metadata call it.
        diodes: The number of diodes. With several, their columns end in `_1`, `_2` and so on.
        extras: The other parameters.
        contains: `sdm`, `ddm` or `tdm`: the circuit that is fitted first, for an initial guess.
        steps: The number of Newton steps for the junction voltage.

    Examples:
        >>> class Leaky(pvjax.Model):
        ...     extras = (pvjax.Parameter("leak", "A", (0, 1)),)
        ...
        ...     def output(self, junction, p):
        ...         return super().output(junction, p) - p["leak"] * junction / p["nNsVth"]
        ...
        ...     def starts(self, p):
        ...         return [{**p, "leak": 0.0}]
        >>> [parameter.name for parameter in Leaky().parameters][-2:]
        ['nNsVth', 'leak']
    """

    name: str = "custom"
    description: str = ""
    diodes: int = 1
    extras: tuple[Parameter, ...] = ()
    contains: str = "sdm"
    steps: int = 24

    # The rest is for pvjax's own circuits.
    absent: tuple[tuple[str, float], ...] = ()  # parameters that are fixed at a value
    interchangeable: tuple[tuple[int, ...], ...] = ()  # diodes that may swap their numbers
    logarithmic: tuple[int, ...] = ()  # diodes that do not see the junction voltage itself
    timed: bool = False  # whether it has `transient`
    # Whether it is linear in the photocurrent, the shunt and the saturation currents, and has no
    # extras. Variable projection then gives its initial guess, in place of `contains` and `starts`.
    guessed_by_projection: bool = False
    solves_in_float32: bool = False  # whether its solver is accurate enough for mixed precision
    fits_roughly: bool = False  # whether its solver's `fit_current` may miss by more than rounding
    # For a circuit with parts that a curve may not need. It takes the place of `starts`.
    stepwise: Stepwise | None = None
    derived: tuple[Derived, ...] = ()  # further results, which `derive` computes
    for_shade: bool = False  # whether it describes steps, and so needs light

    def output(self, junction: Array, p: Values) -> Array:
        """The terminal current at a junction voltage, V + I * resistance_series. It must not rise.

        By default the photocurrent, less what all the diodes and the shunt pass side by side.
        """
        return side_by_side(p, self.suffixes).output(junction)

    def starts(self, p: Values) -> Sequence[Values]:
        """The initial guesses, given the fit `p` of the circuit that this one contains.

        Values are NumPy arrays with one entry a curve, or numbers, with Voc and Isc near 1. Make
        the first start the same curve as `p`, and the fit will never be worse than that one.
        `p` also has the sweep's `least_voltage`.
        """
        raise InputError(
            f"The {self.name} model has no method starts. Write one, or give a search or a start."
        )

    def spice(self, p: Values) -> Sequence[str]:
        """The elements between the nodes `j` and `n`, the junction's two sides, as SPICE lines."""
        diodes = (line for suffix in self.suffixes for line in diode_lines(p, suffix, "j", "n"))
        return [*source_and_shunt(p), *diodes]

    def subcircuit(self, p: Values) -> Sequence[str]:
        """All the SPICE lines between the pins `p` and `n`."""
        return [*resistor("series", "j", "p", p["resistance_series"]), *self.spice(p)]

    def guess(self, voltage: Array, p: Values) -> Array:
        """Roughly the junction voltage at a terminal voltage."""
        return side_by_side(p, self.suffixes).guess_junction(voltage)

    def transient(self, voltage: Array, interval: Array, p: Values) -> Array:
        """The currents of a sweep whose points each come `interval` after the one before."""
        raise NotImplementedError

    def derive(self, p: Values, fixed: Mapping[str, Array]) -> Values:
        """The `derived` results of one fit, in JAX. `fixed` says which parameters were not free."""
        return {}

    def make_solver(self, p: Values, interval: Array | None) -> CircuitSolver:
        """The solver for these values. A circuit that is no single junction returns its own."""
        return JunctionCircuit(self, dict(p), interval)

    def solver_at(self, theta: Sequence[Array] | Array, interval: Array | None) -> CircuitSolver:
        """The solver for the vector in which the fitter holds the parameters."""
        return self.make_solver(self.values_at(theta), interval)

    def values_at(self, theta: Any) -> dict[str, Any]:
        """The parameters by name. The first axis of `theta` counts them."""
        return {
            p.name: p.sign * (1 / (theta[k] + NEARLY_ZERO) if p.reciprocal else theta[k])
            for k, p in enumerate(self.parameters)
        }

    def as_compiled(self) -> "Model":
        """A model with the same equations, whose compiled programs this one can share."""
        return self

    def with_options(self, text: str) -> "Model":
        """This circuit as `name:text` asks for it."""
        raise InputError(f"The {self.name} model has no options. Leave out ':{text}'.")

    @property
    def suffixes(self) -> tuple[str, ...]:
        """What tells the diodes' columns apart."""
        return diode_suffixes(self.diodes)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """All the parameters, in the order of theta."""
        return (*SHARED, *_of_diodes(tuple(self.suffixes)), *self.extras)

    @property
    def parameter_layout(self) -> ParameterLayout:
        return ParameterLayout(self.parameters, self.suffixes)


@dataclass(frozen=True)
class Parallel(Model):
    """Diodes side by side. These have a solver of their own, which is faster."""

    name: str = ""
    description: str = ""
    diodes: int = 1
    absent: tuple[tuple[str, float], ...] = ()

    guessed_by_projection = solves_in_float32 = True

    def solver_at(self, theta: Sequence[Array] | Array, interval: Array | None) -> ParallelDiodes:
        layout = self.parameter_layout
        diodes = tuple(map(Diode, theta[layout.saturations], theta[layout.inv_nNsVths]))
        return ParallelDiodes(theta[PHOTOCURRENT], theta[R_SERIES], theta[G_SHUNT], diodes)

    def as_compiled(self) -> Model:
        return Parallel(diodes=self.diodes)

    @property
    def interchangeable(self) -> tuple[tuple[int, ...], ...]:  # type: ignore[override]
        return (tuple(range(self.diodes)),)


@cache
def _of_diodes(suffixes: tuple[str, ...]) -> tuple[Parameter, ...]:
    return tuple(replace(p, name=p.name + suffix) for suffix in suffixes for p in EACH_DIODE)


def diode(p: Values, suffix: str) -> Diode:
    return Diode(p[f"saturation_current{suffix}"], 1 / p[f"nNsVth{suffix}"])


def side_by_side(p: Values, suffixes: Sequence[str]) -> ParallelDiodes:
    """The photocurrent, the two resistances and these diodes."""
    diodes = tuple(diode(p, suffix) for suffix in suffixes)
    return ParallelDiodes(
        p["photocurrent"], p["resistance_series"], 1 / p["resistance_shunt"], diodes
    )


def pairs_of(p: Values, suffixes: Sequence[str]) -> list[tuple[Any, Any]]:
    """The saturation current and the nNsVth of each of these diodes."""
    return [(p[f"saturation_current{suffix}"], p[f"nNsVth{suffix}"]) for suffix in suffixes]


def named(suffixes: Sequence[str], pairs: Sequence[tuple[Any, Any]]) -> dict[str, Any]:
    """The inverse of `pairs_of`."""
    return {
        parameter.name + suffix: value
        for suffix, pair in zip(suffixes, pairs, strict=True)
        for parameter, value in zip(EACH_DIODE, pair, strict=True)
    }


def reverse_bias_defaults(model: Model, given: Container[str]) -> dict[str, float]:
    """The values that turn reverse bias off, if none of its parameters is `given`."""
    idle = {p.name: p.unless_reversed for p in model.extras if p.unless_reversed is not None}
    return {} if any(name in given for name in idle) else idle


def thevenin(voltage: Array, p: Values) -> tuple[Array, Array]:
    """The junction voltage if no diode conducted, and the resistance that a diode would see."""
    divider = 1 / (1 + p["resistance_series"] / p["resistance_shunt"])
    unloaded = (voltage + p["resistance_series"] * p["photocurrent"]) * divider
    return unloaded, p["resistance_series"] * divider
