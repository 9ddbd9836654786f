"""The options of `pvjax.read`, for every command that reads curves."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

# The keyword of `pvjax.read`: its flag, type, placeholder and help.
_OPTIONS: dict[str, tuple[str, Any, str | None, str]] = {
    "cells_in_series": ("--cells", int, "N", "Cells in series."),
    "temperature": ("--temperature", float, "C", "Temperature of every curve, in degrees C."),
    "irradiance": ("--irradiance", float, "G", "Irradiance of every curve, in W/m2."),
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reader's options to a command, which gets those given as one dict, `reading`."""

    @wraps(command)
    def gathering(*args: Any, **kwargs: Any) -> Any:
        given = {name: value for name in _OPTIONS if (value := kwargs.pop(name)) is not None}
        return command(*args, reading=given, **kwargs)

    for name, (flag, kind, metavar, text) in reversed(_OPTIONS.items()):
        option = click.option(flag, name, type=kind, metavar=metavar, default=None, help=text)
        gathering = option(gathering)
    return gathering
