"""Lift the numbers out of a search or a polish, so that all their values share one program.

`lift` parts a method into its form, which is static, and its numbers, which are arguments.
`filled` joins them again inside the program. `lifting` does both for a compiled function.

A built-in search gives up each setting of type `float` or `TracedInt`, and so must not branch on
one in Python. A user's search stays whole. It may ask `isinstance` of a setting, or keep a value
derived from one, and neither would fail on a traced number: it would quietly do something else.
"""

import copy
import dataclasses
import math
from collections.abc import Callable, Hashable
from functools import cache, wraps
from numbers import Integral, Real
from typing import Any, TypeVar, get_type_hints

import numpy as np

from pvjax.optimize.placeholders import Numbers, Placeholder, Slot
from pvjax.optimize.polishes.lm import LevenbergMarquardt
from pvjax.optimize.protocol import Search, TracedInt

Result = TypeVar("Result")
Function = Callable[..., Result]

# The types of the settings that are lifted, with the Python type that holds each.
_LIFTED = {float: float, TracedInt: int, tuple[float, ...] | None: float}


def lifting(compiler: Callable, name: str) -> Callable[[Function[Result]], Function[Result]]:
    """Like the decorator `compiler`, but the numbers in the static argument `name` are traced."""

    def decorate(function: Function[Result]) -> Function[Result]:
        @compiler
        @wraps(function)
        def program(*arrays: Any, **settings: Hashable) -> Result:
            return function(*arrays[:-1], **settings | {name: filled(settings[name], arrays[-1])})

        @wraps(function)
        def call(*arrays: Any, **settings: Hashable) -> Result:
            form, numbers = lift(settings.get(name))
            return program(*arrays, numbers, **settings | {name: form})

        return call

    return decorate


def lift(method: Any) -> tuple[Hashable, Numbers]:
    """The form of `method`, with placeholders where its numbers were; and those numbers."""
    numbers: list[Any] = []

    def form_of(value: Any, kind: Any = None) -> Any:
        if type(value) is tuple:
            return tuple(form_of(entry, kind) for entry in value)
        if kind in _LIFTED and _fits(value, _LIFTED[kind]):
            return Slot.taking(_LIFTED[kind](value), numbers)
        if isinstance(value, tuple) and hasattr(value, "update"):
            from pvjax.optimize.polishes.closures import optax_form  # optax is slow to import

            return optax_form(value, numbers)
        owner: type = type(value)
        has_numbers = _is_ours(owner) and isinstance(value, Search | LevenbergMarquardt)
        kinds = _setting_types(owner) if has_numbers else {}
        return _with_fields(value, lambda name, field: form_of(field, kinds.get(name)))

    return form_of(method), tuple(numbers)


def filled(form: Any, numbers: Numbers) -> Any:
    """The method that `lift` made `form` from, with `numbers` in place of its own."""
    if isinstance(form, Placeholder):
        return form.filled(numbers)
    if type(form) is tuple:
        return tuple(filled(entry, numbers) for entry in form)
    return _with_fields(form, lambda _, field: filled(field, numbers))


def _fits(value: Any, kind: type) -> bool:
    """An infinite setting switches something off, so it belongs to the form."""
    if kind is int:
        return isinstance(value, Integral) and int(value) <= np.iinfo(np.int64).max
    return isinstance(value, Real) and math.isfinite(value)


def _is_ours(kind: type) -> bool:
    return dataclasses.is_dataclass(kind) and kind.__module__.startswith("pvjax.")


@cache
def _setting_types(search: type) -> dict[str, Any]:
    return get_type_hints(search, include_extras=True)


def _with_fields(value: Any, change: Callable[[str, Any], Any]) -> Any:
    """A copy of one of pvjax's dataclasses with each field changed. Anything else stays as it is.

    The copy skips the class's checks, which the real numbers have passed.
    """
    if not _is_ours(type(value)):
        return value
    changed = copy.copy(value)
    for field in dataclasses.fields(value):
        object.__setattr__(changed, field.name, change(field.name, getattr(value, field.name)))
    return changed
