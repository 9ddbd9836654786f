"""What a model offers if it has parts that a curve may not need.

The fitter polishes each round's trials, and keeps the one that gains most for the parameters that
it uses. All of this is NumPy, in scaled units, with one entry a curve.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

Values = Mapping[str, Any]  # by column name, in any consistent units


class CurveOutline(NamedTuple):
    """What the trials may know of the curves besides their best fit so far."""

    voltage: NDArray  # the means of the points along each curve, from short circuit to its end
    current: NDArray
    contained: Values  # the fit of the circuit that the model contains
    misfit: Any = None  # the loss of the best fit so far


# From the best fit so far, the trials to set against it. Each is NaN for curves that it is not for.
Round = Callable[[Values, CurveOutline], Sequence[Values]]


class Stepwise(Protocol):
    @property
    def rounds(self) -> Sequence[Round]: ...

    @property
    def floors(self) -> Mapping[str, float]:
        """The least values of parameters that are in use."""

    def plain(self, outline: CurveOutline) -> Values:
        """The contained circuit as this one, with no part in use."""

    def tidied(self, p: Values) -> Values:
        """The same curve, with like parts in their order and unused ones at their plain values."""

    def idle(self, p: Values, least_voltage: NDArray) -> Mapping[str, NDArray]:
        """Where each parameter is not in use at these values, and so is held."""
