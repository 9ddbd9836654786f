"""The four measured curves on which the literature compares its fitters."""

import tomllib
from pathlib import Path

from pvjax.curves import Curves
from pvjax.errors import look_up

_PACKAGED = Path(__file__).with_name("classic.toml")
_IN_CHECKOUT = Path(__file__).parents[2] / "datasets" / "classic.toml"


def classic(*names: str) -> Curves:
    """Load the measured curves on which the literature compares its fitters.

    Args:
        *names: Any of `rtc_france`, which is a cell, and the modules `pwp201`, `stm6_40_36` and
            `stp6_120_36`. The default is all four.

    Returns:
        The curves, in that order. Each has its `temperature` [degrees C], its `cells_in_series`,
        and its source in the column `citation`.

    Raises:
        InputError: A name is unknown.

    Examples:
        >>> curves = pvjax.datasets.classic("rtc_france")
        >>> print(curves, curves.table["temperature"][0])
        <Curves: 1 curve, 26 points> 33.0
    """
    path = _PACKAGED if _PACKAGED.exists() else _IN_CHECKOUT
    known = tomllib.loads(path.read_text(encoding="utf-8"))
    names = names or tuple(known)
    entries = [look_up("classic curve", name, known) for name in names]
    fields = ("irradiance", "temperature", "cells_in_series", "citation")
    return Curves.from_arrays(
        [entry["voltage"] for entry in entries],
        [entry["current"] for entry in entries],
        source="classic",
        curve_id=names,
        **{field: [entry.get(field) for entry in entries] for field in fields},
    )
