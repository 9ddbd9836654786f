"""Which layout a table is read in. A reading that rests on a guess must be borne out."""

from collections.abc import Iterator
from dataclasses import replace

from pvjax.errors import InputError
from pvjax.io.inference import header_values
from pvjax.io.inference.evidence import are_clearly_curves, why_doubtful
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import label_of
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.layouts import TABLE_LAYOUTS
from pvjax.io.options import Options
from pvjax.io.parsing.table import Table
from pvjax.io.text import option
from pvjax.schema.columns import KEY_POINTS, are_of_fits
from pvjax.schema.flags import Flag

_FEW_COLUMNS = 4  # these can be read in only one way, so a bad curve is no sign of a bad guess


def read_table(table: Table, stated: list[HeaderValue], options: Options) -> list[RawCurves]:
    """The first reading that rests on headings, or whose curves look like I-V curves.

    Raises:
        InputError: There are readings, but none is like that.
    """
    if not options.voltage_column and are_of_fits(column.name for column in table.columns):
        return []  # `bypass_voltage` and `photocurrent_1` are no points
    doubts = []
    for name, raws in _readings(table, stated, options):
        if is_guess(raws) and _is_summary(table):
            return []
        judged = is_guess(raws) and len(table.columns) > _FEW_COLUMNS and not options.layout
        if judged and (doubt := why_doubtful(raws)):
            doubts.append(f"Read in the layout {name!r}, {doubt}.")
        elif not (doubts and is_guess(raws)) or are_clearly_curves(raws):
            return _checked(raws, name, table)
    if not (options.layout or any(column.name for column in table.columns) or _is_summary(table)):
        turned = TABLE_LAYOUTS["transposed"](table, stated, replace(options, layout="transposed"))
        if turned and are_clearly_curves(turned):
            return _checked(turned, "transposed", table)
    if doubts:
        raise InputError(
            f"No heading says which numbers are the voltage and the current. {doubts[0]} Add "
            f"headings, or give {option('layout')}, or --voltage-column and --current-column."
        )
    return []


def is_guess(raws: list[RawCurves]) -> bool:
    return any(remark.flag is Flag.columns_assumed for remark in raws[0].remarks)


def _readings(
    table: Table, stated: list[HeaderValue], options: Options
) -> Iterator[tuple[str, list[RawCurves]]]:
    for name, layout in TABLE_LAYOUTS.items():
        if options.layout in (None, name) and (raws := layout(table, stated, options)):
            yield name, raws


def _checked(raws: list[RawCurves], name: str, table: Table) -> list[RawCurves]:
    """Whatever the layout, it must have accounted for every row."""
    for raw in raws:
        raw.notes["layout"] = name
        if raw.rows != table.size:
            raise InputError(
                f"The layout {name!r} accounts for {raw.rows:,} of the {table.size:,} rows of "
                f"numbers. Give another with {option('layout')}."
            )
    return raws


def _is_summary(table: Table) -> bool:
    """Whether a table names key points, across its top or down its side."""
    if not table.columns or any(column.holds_lists for column in table.columns):
        return False
    across = {label_of(column).quantity for column in table.columns}
    down = [] if table.columns[0].holds_numbers else header_values.in_rows(table.rows(8), ".")
    return bool((across | {entry.quantity for entry in down}) & {*KEY_POINTS})
