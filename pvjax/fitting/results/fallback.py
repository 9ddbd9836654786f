"""Which curves get a second circuit, and one table from the rows of both."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pvjax.fitting.results.diagnostics import TRY_THE_FALLBACK
from pvjax.schema.flags import Flag
from pvjax.schema.tables import Columns, interleaved

_LEAST_GAIN = 0.01  # of the loss


def wants_fallback(fits: Columns) -> NDArray:
    """The lit curves that are stepped or fit poorly."""
    codes, texts = pd.factorize(pd.Series(fits["flags"]))
    stepped, dark = (
        np.array([flag.name in text.split(";") for text in texts], bool)[codes]
        for flag in (Flag.stepped, Flag.dark)
    )
    return (stepped | np.asarray(fits["status"] == "poor_fit", bool)) & ~dark


def with_better_rows(
    fits: Columns, name: str, refits: Columns, other: str, rows: NDArray
) -> Columns:
    """`fits` of the model `name`, with the `other` model's `refits` of these rows where they gain.

    The table has the columns of both, whatever the curves.
    """
    first, second = pd.DataFrame(fits), pd.DataFrame(refits).set_axis(rows).assign(model=other)
    if "model" not in first:
        first.insert(0, "model", pd.Series(name, first.index).mask(first["status"] == "invalid"))
    gains = second["loss"] < (1 - _LEAST_GAIN) * first["loss"].iloc[rows]
    second, failed = second[gains], second[~gains]
    why = (f"{other} failed: " + failed["message"]).where(failed["status"] == "invalid")
    before = first["message"].loc[failed.index].str.replace(TRY_THE_FALLBACK, "", regex=False)
    words = before + "; the fallback " + why.fillna(f"{other} fits no better")
    first.loc[failed.index, "message"] = words.str.removeprefix("; ")
    names = interleaved(list(first), list(refits))
    both = [part.reindex(columns=names) for part in (first.drop(index=second.index), second)]
    table = pd.concat([part.astype({"model": "string"}) for part in both]).sort_index()
    return {name: table[name] for name in names}
