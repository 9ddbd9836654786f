"""The four measured curves on which the literature compares its fitters."""

import tomllib
from pathlib import Path

from pvjax.curves import Curves
from pvjax.errors import look_up

_PACKAGED = Path(__file__).with_name("classic.toml")
_IN_CHECKOUT = Path(__file__).parents[2] / "datasets" / "classic.toml"


def classic(*names: str) -> Curves:
    """The curves with these names, or all: `rtc_france`, `pwp201`, `stm6_40_36`, `stp6_120_36`.

    Each has its temperature and cell count, and its source in the column `citation`.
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
