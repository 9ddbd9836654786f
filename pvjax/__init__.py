"""Diode-model parameters from photovoltaic I-V curves, in bulk.

Names load on first use, so that importing pvjax is quick and changes no setting of JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "Circuit": "circuits.circuit",
    "Curves": "curves",
    "InputError": "errors",
    "alternate": "optimize.catalogue",
    "chain": "optimize.catalogue",
    "compare": "study.compare",
    "current": "circuits.circuit",
    "download": "io",
    "fit": "fitting.fit",
    "key_points": "circuits.circuit",
    "memetic": "optimize.catalogue",
    "read": "io",
    "read_fits": "io",
    "search": "optimize.catalogue",
    "searches": "optimize.catalogue",
    "summarize": "study.summary",
    "voltage": "circuits.circuit",
    "write": "io",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("pvjax.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'pvjax' has no attribute {name!r}")
    return getattr(import_module(f"pvjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "datasets", "__version__"]
