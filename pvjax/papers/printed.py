"""A paper's printed figures beside ours."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

import pandas as pd

DATASHEET = ("v_oc", "i_sc", "v_mp", "i_mp", "cells_in_series")  # the order of a module's figures


class PaperTable(NamedTuple):
    """A table to print, with its title and the sentences that follow it."""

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
        percent = round(100 * (ours[name] / value - 1), 2) + 0.0  # the sum turns -0.0 into 0.0
        rows.append((case, name, text, ours[name], percent, "yes" if agrees else "NO"))
    return pd.DataFrame(rows, columns=["case", "quantity", "printed", "ours", "percent", "agrees"])


def row_of(names: tuple[str, ...], figures: str) -> dict[str, str]:
    """A line of a table, in which `-` is an empty cell."""
    return {name: text for name, text in zip(names, figures.split(), strict=True) if text != "-"}


def agreement_table(title: str, parts: list[pd.DataFrame], *findings: str) -> PaperTable:
    """`parts` in one table, with a first finding that counts the agreements."""
    table = pd.concat(parts, ignore_index=True)
    differing = table[table["agrees"] != "yes"].groupby("case", sort=False)["quantity"]
    count = f"{(table['agrees'] == 'yes').sum()} of {len(table)} figures agree."
    if listed := "; ".join(f"{case}: {', '.join(names)}" for case, names in differing):
        count += f" These do not: {listed}."
    return PaperTable(title, table, [count, *findings])
