"""Check a user's search, objective or model, and take its fingerprint.

A fingerprint is a text that changes when the object does, so that a program which was compiled
from the object as it was is not used again.
"""

import dataclasses
import hashlib
import re
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pvjax.backend import float64_on_cpu
from pvjax.circuits.api import make_circuit
from pvjax.circuits.model import Model
from pvjax.circuits.parameters import Parameter
from pvjax.circuits.registry import PARALLEL
from pvjax.errors import InputError
from pvjax.schema.columns import FIT_COLUMNS, STANDARD, with_role

_POINTS = np.ones(32)
# What a fit may ask of a solver, with the number of arrays that each method takes.
_SOLVER_METHODS = {"fit_current": 1, "current": 1, "residual": 2, "distance": 2, "key_points": 0}
# By the table of fits, and by the attributes of a `Device`. A model's own names are checked apart.
_TAKEN = {*STANDARD, *FIT_COLUMNS, "status", "message", "flags", "model", "values", "interval"}
_TAKEN -= set(with_role("parameter"))


def search_fingerprint(search: Any) -> str:
    """The attributes of `search` and its parts that a frozen dataclass does not vouch for."""
    if isinstance(search, tuple):
        return "".join(map(search_fingerprint, search))
    if dataclasses.is_dataclass(search) and search.__dataclass_params__.frozen:  # type: ignore[union-attr]
        return search_fingerprint(
            tuple(getattr(search, field.name) for field in dataclasses.fields(search))
        )
    if not hasattr(search, "step"):
        return ""
    with np.printoptions(threshold=2**31, precision=17):
        return repr(getattr(search, "__dict__", ""))


def objective_fingerprint(function: Callable, model: Model) -> str:
    """A hash of what `function` computes, or an `InputError` if it is no objective."""
    return _function_fingerprint(
        function,
        (make_circuit(model, {p.name: 1.0 for p in model.parameters}), _POINTS, _POINTS),
        "An objective is a function of (circuit, voltage, current)",
        "An objective function must return an array of one residual a point.",
    )


def model_fingerprint(model: Model) -> str:
    """What sets `model` apart, or an `InputError` if it breaks the protocol."""
    if type(model).__module__.startswith("pvjax.") and dataclasses.is_dataclass(model):
        return repr(model.as_compiled())
    if not (isinstance(model.diodes, int) and model.diodes >= 1):
        raise InputError(f"The {model.name} model must have 1 or more diodes.")
    if not (isinstance(model.steps, int) and model.steps >= 1):
        raise InputError(f"The {model.name} model must take 1 or more steps.")
    if model.contains not in PARALLEL:
        raise InputError(f"The {model.name} model's contains must be sdm, ddm or tdm.")
    extras = model.extras
    if not isinstance(extras, tuple | list) or not all(isinstance(p, Parameter) for p in extras):
        raise InputError(f"The extras of the {model.name} model must be a tuple of Parameter.")
    names = [p.name for p in model.parameters]
    for p in extras:
        if names.count(p.name) > 1 or p.name in _TAKEN or re.search("nNsVth|^ideality", p.name):
            raise InputError(f"The name {p.name} is taken. Give that parameter another.")
        if not np.isfinite(p.theta_typical).all():
            raise InputError(f"The bounds of {p.name} have no end. Give it a typical range too.")

    def traced_parts(x: Any, p: Any) -> Any:
        model.guess(x, p)
        if type(model).make_solver is not Model.make_solver:
            solver = model.make_solver(p, None)
            for name, count in _SOLVER_METHODS.items():
                if hasattr(solver, name):
                    getattr(solver, name)(*[x] * count)
        return model.output(x, p)

    computed = _function_fingerprint(
        traced_parts,
        (_POINTS, dict.fromkeys(names, _POINTS[0])),
        f"The output of the {model.name} model is a function of (junction, p)",
        f"The output of the {model.name} model must be one current for each junction voltage.",
    )
    return repr((model.parameters, model.steps, computed))


def _function_fingerprint(function: Callable, arguments: tuple, what: str, wrong_shape: str) -> str:
    try:
        with float64_on_cpu():
            # Through a new function each time, or JAX would answer from its own cache.
            traced = jax.make_jaxpr(lambda *arguments: function(*arguments))(*arguments)
    except Exception as error:  # a user's function may raise anything
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise InputError(
            f"{what}, written with jax.numpy, for any number of points. "
            f"Calling it failed with {cause}"
        ) from error
    if [getattr(output, "shape", None) for output in traced.out_avals] != [_POINTS.shape]:
        raise InputError(wrong_shape)
    constants = b"".join(np.asarray(constant).tobytes() for constant in traced.consts)
    return hashlib.sha256(str(traced).encode() + constants).hexdigest()
