"""A module or a short string whose cells do not all get the same light."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from pvjax.circuits.model import Model, Values
from pvjax.circuits.models.shade.results import result_columns, results_of
from pvjax.circuits.models.shade.subcircuit import subcircuit_lines
from pvjax.circuits.models.shade.trials import MOST_UNEQUAL, SubstringTrials, lengths, places
from pvjax.circuits.parameters import Parameter
from pvjax.circuits.solvers.substrings import SubstringCircuit
from pvjax.errors import InputError

_USUAL_COUNT, _MOST_SUBSTRINGS = 3, 12
# Voc / nNsVth is about 35 for the best silicon cells in a hard frost. With no shunt at all, a
# plateau would be too level for single precision.
_BOUNDS = {"photocurrent": (0, 3), "nNsVth": (1 / 40, 2), "resistance_shunt": (0.01, 1e4)}


@dataclass(frozen=True)
class Substrings(Model):
    """`count` substrings behind bypass diodes.

    The usual five parameters are those that the device would have if none of its cells were weak.
    """

    count: int = _USUAL_COUNT

    description = "Shade and mismatch: substrings:N is N behind bypass diodes, and 3 by default"
    for_shade = fits_roughly = True

    def __post_init__(self) -> None:
        name = "substrings" if self.count == _USUAL_COUNT else f"substrings:{self.count}"
        # The class is frozen, and these attributes follow from its field.
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "extras", _extras(self.count))
        object.__setattr__(self, "derived", result_columns(self.places))
        object.__setattr__(self, "stepwise", SubstringTrials(self.count))

    def with_options(self, text: str) -> Model:
        if not re.fullmatch("[1-9][0-9]?", text) or not 2 <= int(text) <= _MOST_SUBSTRINGS:
            raise InputError(
                f"Write substrings:N for N bypass diodes, from 2 to {_MOST_SUBSTRINGS}, such as "
                f"substrings:6; not {'substrings:' + text!r}."
            )
        return Substrings(int(text))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """A curve with steps says little of the healthy cells, so their bounds are closer."""
        return tuple(replace(p, bounds=_BOUNDS.get(p.name, p.bounds)) for p in super().parameters)

    @property
    def places(self) -> list[str]:
        return places(self.count)

    def lengths(self, p: Values) -> list[Any]:
        return lengths(p, self.count, jnp)

    def make_solver(self, p: Values, interval: Array | None) -> SubstringCircuit:
        return SubstringCircuit(self, dict(p))

    def derive(self, p: Values, fixed: Mapping[str, Array]) -> Values:
        return results_of(self.make_solver(p, None), self.places, fixed)

    def subcircuit(self, p: Values) -> Sequence[str]:
        return subcircuit_lines(p, self.places, lengths(p, self.count))


def _extras(count: int) -> tuple[Parameter, ...]:
    each = (
        Parameter("photocurrent", "A", _BOUNDS["photocurrent"], typical=(0, 1.05)),
        Parameter("weak_share", "1", (0, 1), typical=(0.02, 1)),
    )
    length = Parameter("length", "1", (0, 1), typical=(0.7 / count, 1.5 / count))
    unequal = places(count)[:-1] if count <= MOST_UNEQUAL else []
    return (
        *(replace(p, name=p.name + k) for p in each for k in places(count)),
        *(replace(length, name=length.name + k) for k in unequal),
        Parameter("bypass_voltage", "V", (0.01 / count, 0.08 / count)),
        Parameter("breakdown_voltage", "V", (-500, -4), typical=(-60, -6), reciprocal=True),
        Parameter("breakdown_sharpness", "1", (1, 100), typical=(3, 60), reciprocal=True),
    )
