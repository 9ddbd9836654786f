"""Finished curves whose table is not yet made, so that one table can serve many files."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves import Curves, assemble
from pvjax.io.inference.raw_curves import Remark, add_remarks
from pvjax.io.parsing.arrays import Floats, Integers
from pvjax.schema.flags import Flag
from pvjax.schema.tables import Provenance


class Draft(NamedTuple):
    """The curves of one table, in volts and amperes. Nothing is left to be guessed."""

    source: str
    voltage: Floats
    current: Floats
    counts: Integers
    columns: dict[str, Any]  # arrays of NumPy or pandas, with one value a curve
    faults: dict[int, str]
    remarks: list[Remark]
    provenance: Provenance
    required: bool = True  # a fault in it ends the reading, as its file was asked for by name

    @staticmethod
    def invalid(source: str, reason: str) -> "Draft":
        """One curve without points."""
        points, counts = np.empty(0), np.zeros(1, np.int64)
        return Draft(source, points, points, counts, {}, {0: reason}, [], Provenance())

    def kind(self) -> Hashable | None:
        """Equal for drafts that `assemble` treats alike, whether together or apart.

        It is None where the values themselves decide a column's type.
        """
        types = {name: _type(column) for name, column in self.columns.items()}
        if None in types.values() or "source" in types or not len(self.counts):
            return None
        ids = "absent"
        if "curve_id" in types:
            column = self.columns["curve_id"]
            if column.dtype.kind == "f":  # whole numbers become integers
                return None
            missing = pd.isna(column.array)
            usable = not missing.any() and (len(column) == 1 or column.is_unique)
            ids = "missing" if missing.all() else "usable" if usable else "faulty"
        times = self.columns.get("timestamp")
        timed = times is not None and not times.isna().all()
        if times is not None and not timed and times.tz:  # a join drops a zone that no time has
            return None
        return *types.items(), ids, timed, self.provenance


def _type(column: Any) -> Hashable | None:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        if dtype.kind == "U":  # of any length
            return "text"
        return None if dtype.kind == "O" else (type(column).__name__, dtype.str)
    return dtype if isinstance(dtype, pd.StringDtype | pd.DatetimeTZDtype) else None


def to_curves(drafts: Sequence[Draft]) -> Curves:
    """The curves of one draft, or of several of one kind."""
    first, sizes = drafts[0], [len(draft.counts) for draft in drafts]
    starts = np.cumsum([0, *sizes]).tolist()
    columns = {name: _stack([draft.columns[name] for draft in drafts]) for name in first.columns}
    if len(drafts) > 1:
        columns["source"] = np.array([draft.source for draft in drafts], object).repeat(sizes)
    faults: dict[int, str] = {}
    # By its place among a draft's remarks too, so that each curve keeps their order.
    remarked: dict[tuple[int, Flag, str], list[Integers]] = defaultdict(list)
    for draft, start, size in zip(drafts, starts, sizes, strict=False):
        faults |= {start + curve: fault for curve, fault in draft.faults.items()}
        for place, (chosen, flag, message) in enumerate(draft.remarks):
            remarked[place, flag, message].append(np.arange(start, start + size)[chosen])
    curves = assemble(
        _stack([draft.voltage for draft in drafts]),
        _stack([draft.current for draft in drafts]),
        _stack([draft.counts for draft in drafts]),
        pd.DataFrame(columns, pd.RangeIndex(starts[-1])),
        source=first.source,
        faults=faults,
        provenance=first.provenance,
    )
    if keys := sorted(remarked, key=lambda key: key[0]):
        add_remarks(curves, [Remark(np.concatenate(remarked[key]), *key[1:]) for key in keys])
    return curves


def _stack(parts: list[Any]) -> Any:
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, pd.Index):
        return first.append(parts[1:])
    if isinstance(first, pd.Series):
        return pd.concat(parts, ignore_index=True)
    return np.concatenate(parts)
