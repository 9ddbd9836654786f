"""A paper's printed figures beside ours."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

import pandas as pd


class Section(NamedTuple):
    title: str
    table: pd.DataFrame
    findings: list[str]


def beside(
    case: str, printed: Mapping[str, str], ours: Mapping[str, float], tolerance: float
) -> pd.DataFrame:
    """One row a quantity. Ours agrees within `tolerance`, or a unit of the last printed digit.

    A whole unit, since these papers cut numbers off as often as they round them.
    """
    rows = []
    for name, text in printed.items():
        value, digit = float(text), 10.0 ** int(Decimal(text).as_tuple().exponent)
        agrees = abs(ours[name] - value) <= max(tolerance * abs(value), digit)
        percent = round(100 * (ours[name] / value - 1), 2) + 0.0
        rows.append((case, name, text, ours[name], percent, "yes" if agrees else "NO"))
    return pd.DataFrame(rows, columns=["case", "quantity", "printed", "ours", "percent", "agrees"])


def row_of(names: tuple[str, ...], figures: str) -> dict[str, str]:
    """A line of a table, in which `-` is an empty cell."""
    return {name: text for name, text in zip(names, figures.split(), strict=True) if text != "-"}


def section(title: str, parts: list[pd.DataFrame], *findings: str) -> Section:
    """`parts` in one table, with a first finding that counts the agreements."""
    table = pd.concat(parts, ignore_index=True)
    differing = table[table["agrees"] != "yes"].groupby("case", sort=False)["quantity"]
    count = f"{(table['agrees'] == 'yes').sum()} of {len(table)} figures agree."
    listed = "; ".join(f"{case}: {', '.join(names)}" for case, names in differing)
    return Section(title, table, [count + f" These do not: {listed}." * bool(listed), *findings])
