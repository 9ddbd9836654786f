"""Searches and polishes by name, and hybrids made from names."""

import dataclasses
import math
from collections.abc import Hashable, Sequence
from importlib import import_module
from numbers import Integral, Real
from typing import Any, Literal, get_args, get_origin, get_type_hints

import pandas as pd

from pvjax.errors import InputError, look_up, unknown
from pvjax.optimize.bound_rules import BOUND_RULES
from pvjax.optimize.compose import Alternate, Chain, Memetic
from pvjax.optimize.polishes.protocol import Polish
from pvjax.optimize.protocol import Optimizer, Search
from pvjax.optimize.searches import families, registry

# The module and the name in it. Imported on use, since importing optax takes as long as a fit.
POLISHES = {
    "lm": ("lm", "LevenbergMarquardt", "Bounded Levenberg-Marquardt"),
    "nr": ("nr", "GaussNewton", "Gauss-Newton with step halving"),
    "trr": ("trr", "TrustRegionReflective", "Trust-region reflective least squares"),
    "ip": ("ip", "InteriorPoint", "Interior point"),
    "lbfgs": ("gradient", "lbfgs", "optax's L-BFGS, in whitened coordinates"),
    "adam": ("gradient", "adam", "optax's Adam, in whitened coordinates"),
}
_MAY_BE_NONE, _CHANCES = ("elites", "scouts"), ("crossover", "mutation")


def searches() -> pd.DataFrame:
    """Every search: `name`, `family`, `title`, `source`, `basis` and `alias_of`.

    The basis is `checked` where the equations were compared with the paper, its authors' code or
    an independent implementation, and `reconstructed` where they could not be.
    """
    rows = [
        (entry.name, family, entry.title, entry.source, entry.basis, entry.alias_of)
        for family, entries in families().items()
        for entry in entries
    ]
    columns = ["name", "family", "title", "source", "basis", "alias_of"]
    return pd.DataFrame(rows, columns=columns, dtype="string")


def search(name: str, /, **settings: Any) -> Optimizer:
    """The search called `name` with some settings changed, as in `search("de", weight=0.7)`.

    Its `repr` lists the settings, and `help` on it gives their meaning and the source.
    """
    optimizer = look_up("search", name, registry()).search
    try:
        return configured(optimizer, settings)
    except InputError as error:
        raise InputError(f"For the search {name}: {error}") from None


def chain(*searches: str | Optimizer, shares: Sequence[float] | None = None) -> Optimizer:
    """One search after another on one population. `shares` splits the budget, or it is even."""
    return Chain(searches=tuple(map(resolve_search, searches)), shares=shares)  # type: ignore[arg-type]


def alternate(*searches: str | Optimizer) -> Optimizer:
    """One step of each search in turn, on one population."""
    return Alternate(searches=tuple(map(resolve_search, searches)))


def memetic(
    search: str | Optimizer,
    polish: Any = "lm",
    *,
    members: int = 1,
    every: int = 10,
    steps: int = 10,
) -> Optimizer:
    """`search`, with its best `members` given `steps` of `polish` after `every` so many steps.

    The polish spends the same budget: one evaluation a point, and one an unknown for a Jacobian.
    """
    if (local := resolve_polish(polish)) is None:
        raise InputError("A memetic search needs a polish.")
    return Memetic(
        search=resolve_search(search), polish=local, members=members, every=every, steps=steps
    )


def resolve_search(given: Any) -> Optimizer:
    if isinstance(given, str):
        return search(given)
    if isinstance(given, type):
        raise InputError(f"A search must be an object. Write {given.__name__}() with its brackets.")
    if not isinstance(given, Optimizer):
        raise InputError(
            "A search is a name from pvjax.searches(), or an object with init(key, state, problem) "
            f"and step(key, state, problem); not {describe_method(given)}."
        )
    if not isinstance(given, Hashable):
        raise InputError(f"{type(given).__name__} must be hashable. Use @dataclass(frozen=True).")
    look_up("bound rule", getattr(given, "bound_rule", "clip"), BOUND_RULES)
    return given


def resolve_polish(given: Any) -> Polish | None:
    if given is None or (isinstance(given, str) and given == "none"):
        return None
    if isinstance(given, str):
        module, name, _ = look_up("polish", given, POLISHES)
        return getattr(import_module(f"pvjax.optimize.polishes.{module}"), name)()
    if hasattr(given, "init") and hasattr(given, "update"):
        from pvjax.optimize.polishes.gradient import Whitened

        return Whitened(given)
    raise InputError(
        f"A polish is one of {', '.join(POLISHES)}, None, or an optax optimiser such as "
        f"optax.adam(0.1); not {describe_method(given)}."
    )


def least_population(optimizer: Optimizer, dimensions: int) -> int:
    return getattr(optimizer, "least_population", Search().least_population)(dimensions)


def describe_method(method: Any) -> str:
    """A search, polish or function in words that hold no memory address."""
    if dataclasses.is_dataclass(method) and not isinstance(method, type):
        fields = ((f.name, getattr(method, f.name)) for f in dataclasses.fields(method))
        return (
            f"{type(method).__name__}({', '.join(f'{k}={describe_method(v)}' for k, v in fields)})"
        )
    if hasattr(method, "init") and hasattr(method, "update"):
        return "an optax optimiser"
    if isinstance(method, tuple):
        return f"({', '.join(map(describe_method, method))})"
    if method is None or isinstance(method, str | Real):
        return repr(method)
    return getattr(method, "__name__", type(method).__name__)


def configured(optimizer: Any, settings: dict[str, Any]) -> Optimizer:
    """`optimizer` with these settings, each checked against the annotation of its field."""
    kinds = get_type_hints(type(optimizer))
    names = [field.name for field in dataclasses.fields(optimizer)]
    for name in settings:
        if name not in names:
            raise unknown("setting", name, names)
    checked = {name: _checked(name, value, kinds[name]) for name, value in settings.items()}
    for name, value in checked.items():
        default = getattr(optimizer, name)
        if kinds[name] is int and value == 0 < default and name not in _MAY_BE_NONE:
            raise InputError(f"The setting {name} must be 1 or more.")
        if name in _CHANCES and kinds[name] is float and not 0 <= value <= 1:
            raise InputError(f"The setting {name} is a chance, from 0 to 1, not {value}.")
    return resolve_search(dataclasses.replace(optimizer, **checked))


def _checked(name: str, value: Any, kind: Any) -> Any:
    number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if get_origin(kind) is Literal:
        return look_up(name, value, {choice: choice for choice in get_args(kind)})
    if kind is Optimizer:
        return resolve_search(value)
    if kind is Polish:
        return resolve_polish(value)
    if kind is bool and not isinstance(value, bool):
        raise InputError(f"The setting {name} must be true or false, not {value!r}.")
    if kind is int and not (number and isinstance(value, Integral) and int(value) >= 0):
        raise InputError(f"The setting {name} must be a whole number, not {value!r}.")
    if kind is float and not number:
        raise InputError(f"The setting {name} must be a number, not {value!r}.")
    if get_origin(kind) is tuple:
        if not isinstance(value, list | tuple):
            raise InputError(f"The setting {name} must be a list, not {value!r}.")
        return tuple(_checked(name, entry, get_args(kind)[0]) for entry in value)
    return value
