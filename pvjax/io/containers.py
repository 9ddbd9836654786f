"""The curves in what `parsing` has made of a file, with a word for whatever it left out."""

from collections.abc import Iterable

import numpy as np

from pvjax.errors import InputError
from pvjax.io.inference.labels import quantity_of
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.layouts.detection import finding_curves
from pvjax.io.options import Options
from pvjax.io.parsing.contents import Contents
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.members import QuantityOf
from pvjax.io.parsing.table import Table
from pvjax.io.turns import Stages
from pvjax.schema.flags import Flag

_MOST_NAMED = 3  # of the things that were left out


def quantities(options: Options) -> QuantityOf:
    """What an array's name stands for. An axis that the options name has no other arrays."""
    if not (options.voltage_column or options.current_column):
        return _quantity_of
    named = {
        name.strip().lower(): axis
        for axis in ("voltage", "current")
        for name in getattr(options, f"{axis}_column")
        if isinstance(name, str) and not name.isdecimal()
    }

    def of(name: str) -> str | None:
        usual = _quantity_of(name)
        return named.get(name.lower(), "other" if usual in named.values() else usual)

    return of


def _quantity_of(name: str) -> str | None:
    """A column headed `A` is in amperes, but an array of that name can be anything."""
    return None if name in ("A", "a") else quantity_of(name)


def curves_in(parts: Iterable[Text | Table], options: Options) -> Stages[list[RawCurves]]:
    if not isinstance(parts, Contents):
        return (yield from finding_curves(parts, options))
    raws: list[RawCurves] = []
    errors: list[InputError] = []
    for own in [[part] for part in parts] if parts.apart else [parts]:
        try:
            raws += yield from finding_curves(own, options)
        except InputError as error:
            errors.append(error)
    if parts.without_values:
        _blame_formulas(raws, parts.without_values)
    if not raws:
        besides = f" Also, {_listed(parts.left_out)}." if parts.left_out else ""
        raise type(errors[0])(f"{errors[0]}{besides}")
    if left_out := parts.left_out + [str(error).rstrip(".") for error in errors]:
        for raw in raws:
            raw.flag(Flag.table_skipped, f"a part of the file was left out: {_listed(left_out)}")
    if parts.label and all(parts.label in x.columns and "curve_id" not in x.columns for x in raws):
        labels = [label for raw in raws for label in raw.columns[parts.label].tolist()]
        if len(set(labels)) == len(labels):
            for raw in raws:
                raw.columns["curve_id"] = raw.columns[parts.label]
    return raws


def _listed(texts: list[str]) -> str:
    texts = list(dict.fromkeys(texts))
    more = len(texts) - _MOST_NAMED
    return "; ".join(texts[:_MOST_NAMED]) + (f"; and {more:,} more" if more > 0 else "")


def _blame_formulas(raws: list[RawCurves], message: str) -> None:
    """Formulas without values are the likely reason for any curve that has no points."""
    has_points = False
    for raw in raws:
        owners = np.repeat(np.arange(len(raw)), raw.counts)[~np.isnan(raw.voltage + raw.current)]
        empty = np.bincount(owners, minlength=len(raw)) == 0
        raw.faults |= dict.fromkeys(np.flatnonzero(empty).tolist(), message)
        raw.flag(Flag.value_unreadable, message, ~empty)
        has_points |= not empty.all()
    if not has_points:
        raise InputError(f"Found no curves: {message}.")
