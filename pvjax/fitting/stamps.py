"""Notice when a user's object has changed, so that a program compiled from it is not reused."""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pvjax.circuits.circuit import Circuit
from pvjax.circuits.models import Model
from pvjax.errors import InputError


def of_search(search: Any) -> str:
    """The attributes of `search` and its parts that a frozen dataclass does not vouch for."""
    if isinstance(search, tuple):
        return "".join(map(of_search, search))
    if dataclasses.is_dataclass(search) and search.__dataclass_params__.frozen:  # type: ignore[union-attr]
        return of_search(tuple(getattr(search, field.name) for field in dataclasses.fields(search)))
    if not hasattr(search, "step"):
        return ""
    with np.printoptions(threshold=2**31, precision=17):
        return repr(getattr(search, "__dict__", ""))


def of_objective(function: Callable, model: Model) -> str:
    """A hash of what `function` computes, or an `InputError` if it is no objective."""
    diodes = (1.0,) * model.diodes if model.diodes > 1 else 1.0
    points = np.ones(32)
    try:
        with jax.enable_x64(True):
            # Through a new function each time, or JAX would answer from its own cache.
            traced = jax.make_jaxpr(lambda *arguments: function(*arguments))(
                Circuit(1.0, diodes, 1.0, 1.0, diodes), points, points
            )
    except Exception as error:  # a user's function may raise anything
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise InputError(
            "An objective is a function of (circuit, voltage, current), written with jax.numpy, "
            f"for any number of points. Calling it failed with {cause}"
        ) from error
    if [getattr(output, "shape", None) for output in traced.out_avals] != [points.shape]:
        raise InputError("An objective function must return an array of one residual a point.")
    constants = b"".join(np.asarray(constant).tobytes() for constant in traced.consts)
    return hashlib.sha256(str(traced).encode() + constants).hexdigest()
