"""pvjax's own tables, such as fits, after a spreadsheet or a person has saved them again."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvjax.curves import UTC_OFFSET
from pvjax.errors import InputError
from pvjax.io.parsing.arrays import Mask, lengths, matches, may_hold, only
from pvjax.io.parsing.dates import Dates, to_dates
from pvjax.io.parsing.dialect import Dialect
from pvjax.io.parsing.documents import open_document
from pvjax.io.parsing.headers import Vocabulary
from pvjax.io.parsing.named import TOTAL_LABEL, find_named_tables, with_infinities
from pvjax.io.parsing.numbers import MISSING
from pvjax.io.parsing.table import Column, Table
from pvjax.io.parsing.units import parse_field_unit
from pvjax.io.text import distinct, quoted
from pvjax.schema.columns import (
    DATASHEET_COLUMNS,
    FIT_COLUMNS,
    IDENTITY,
    STANDARD,
    quantity_of,
    with_role,
)

TEXT_COLUMNS = (*IDENTITY, "status", "message", "flags")
ZERO_PADDED = r"^0[0-9]+$"  # a name, which a number would not keep

_COUNTS = ("cells_in_series", "n_curves", *with_role("count"))
_NAMES = (*STANDARD, *TEXT_COLUMNS, *_COUNTS, *DATASHEET_COLUMNS, "NsVbi")
_SPELLINGS = {name.lower(): name for name in _NAMES}
# Other people's tables seldom have these, and pvjax's own have several.
_TELLING = {"curve_id", "status", *FIT_COLUMNS} - set(with_role("condition"))
_LEAST_TELLING = 3
_GROUP_TOTAL = r"(?i)(^|\s)(total|average|summe|ergebnis)(:|\s|$)"  # as in `Roof east Total`


@lru_cache(maxsize=4096)
def own_name(heading: str) -> str | None:
    """The column of pvjax's that `heading` names, in whatever letter case."""
    name = re.sub(r"\s+", "_", heading.strip().lower()).replace("n_ns_vth", "nnsvth")
    quantity = quantity_of(name)
    return _SPELLINGS[quantity] + name[len(quantity) :] if quantity in _SPELLINGS else None


def is_result(headings: Iterable[str]) -> bool:
    """Whether these are the headings of one of pvjax's own tables."""
    return len(_TELLING.intersection(map(own_name, headings))) >= _LEAST_TELLING


def holds_numbers(name: str) -> bool:
    return own_name(name) == name and name not in (*TEXT_COLUMNS, "timestamp")


def is_measured(name: str) -> bool:
    return holds_numbers(name) and name not in _COUNTS


def respelled(headings: Sequence[str]) -> list[str]:
    """The headings as pvjax wrote them. `Temperature` beside `temperature` is the user's."""
    if not is_result(headings):
        return list(headings)
    owns = [own_name(heading) for heading in headings]
    changed = {own for own in owns if own and own not in headings}
    if "curve_id" not in owns and not changed & _TELLING:  # a datasheet may have its own `Source`
        return list(headings)
    wholesale = 2 * len(changed) > len(set(filter(None, owns)))
    return [
        own
        if own in changed
        else heading.lower()
        if wholesale and heading.isidentifier()
        else heading
        for heading, own in zip(headings, owns, strict=True)
    ]


def as_written(table: Table) -> Table:
    """A table of text without what a spreadsheet has added or respelled."""
    columns = [column for column in table.columns if column.name or len(column.sample)]
    # What stands for nothing among the numbers does so among the names too, where `NA` may be one.
    blanks = {"n/a", "N/A", "#N/A"}
    for column in (column for column in columns if holds_numbers(own_name(column.name) or "")):
        gaps = pc.unique(column.take(np.flatnonzero(np.isnan(with_infinities(column)))))
        blanks.update(gaps.filter(matches(gaps, f"^{MISSING}$")).to_pylist())
    for k, name in enumerate(respelled([column.name for column in columns])):
        cells = columns[k].cells.combine_chunks()
        if may_hold(cells, b"="):  # `="007"` makes a spreadsheet keep the zeros
            cells = pc.replace_substring_regex(cells, '^="(.*)"$', r"\1")
        cells = pc.if_else(pc.is_in(cells, pa.array(blanks, cells.type)), "", cells)
        columns[k] = replace(columns[k], pieces=[cells], name=name)
    return _without_summaries(replace(table, columns=columns))


def _without_summaries(table: Table) -> Table:
    """A table of fits without the totals and remarks, which have no status, that were added."""
    named = {own_name(column.name): column for column in reversed(table.columns)}
    if not named.keys() >= {"status", "flags"} or not is_result(filter(None, named)):
        return table
    cells = {name: column.cells.combine_chunks() for name, column in named.items()}
    if (has_status := matches(cells["status"], "[A-Za-z]") & ~is_total(cells["status"])).all():
        return table
    nameless = ~matches(cells["curve_id"], ".") if "curve_id" in cells else False
    nameless = nameless & ~np.isin(np.arange(table.size), list(table.misshapen))
    labelled = [is_total(column.cells.combine_chunks()) for column in table.columns[:3]]
    dated = matches(cells["timestamp"], "[0-9]") if "timestamp" in cells else False
    kept = np.flatnonzero(has_status | dated | ~(nameless | np.any(labelled, axis=0)))
    places = {row: int(np.searchsorted(kept, row)) for row in table.misshapen if row in kept}
    return replace(
        table,
        columns=[replace(column, pieces=[column.take(kept)]) for column in table.columns],
        size=len(kept),
        lines=table.lines and partial(np.take, table.lines(), kept),
        misshapen={place: table.misshapen[row] for row, place in places.items()},
    )


def is_total(cells: pa.Array) -> Mask:
    return matches(cells, TOTAL_LABEL) | matches(cells, _GROUP_TOTAL)


def read_saved_again(stream: IO[bytes]) -> pd.DataFrame:
    """The one table of a text or workbook, with text as it is written and pvjax's columns typed."""
    words = Vocabulary(_is_own, _is_own, lambda text: parse_field_unit(text) is not None)
    found: list[tuple[str, Table]] = []
    for part in open_document(stream, Dialect()):
        if isinstance(part, Table):
            raise InputError("It is not a table as pvjax writes them. Give CSV, .xlsx or Parquet.")
        found += [(part.sheet, table) for table in find_named_tables(part, words)]
    if not found or not any(table.columns for _, table in found):
        raise InputError("Found no row of headings.")
    scores = [sum(_is_own(column.name) for column in table.columns) for _, table in found]
    best = [pair for pair, score in zip(found, scores, strict=True) if score == max(scores)]
    if len(sheets := dict.fromkeys(sheet for sheet, _ in best)) > 1:
        raise InputError(
            f"The sheets {' and '.join(map(quoted, sheets))} each hold such a table. Save the "
            "right one as a file of its own."
        )
    # Headings repeat where files were joined, or pages printed.
    parts = [as_written(table) for sheet, table in found if sheet in sheets]
    frames = [_frame(table) for table in parts if table.size] or [_frame(parts[0])]
    return pd.concat(frames, ignore_index=True)


def _is_own(heading: str) -> bool:
    return own_name(heading) is not None


def _frame(table: Table) -> pd.DataFrame:
    for row, problem in table.shape_problems().items():
        raise InputError(f"{table.place(row).capitalize()} {problem}.")
    names = distinct([column.name for column in table.columns])
    values, strict, offsets = {}, is_result(names), None
    for name, column in zip(names, table.columns, strict=True):
        cells = only(cells := column.cells.combine_chunks(), lengths(cells) > 0)
        if name == "timestamp":
            times, _, offsets = _dates(table, cells)
            values[name] = pd.Series(times)
        elif strict and holds_numbers(name):
            values[name] = _numbers(table, column, name)
        else:
            values[name] = _text(cells) if name in TEXT_COLUMNS else _other(column, cells)
    frame = pd.DataFrame(values)
    if UTC_OFFSET in frame:  # which is empty in rows from before an append
        frame = with_written_offsets(frame, offsets)
    if strict:
        _check_fits(table, frame)
    return frame


def with_written_offsets(frame: pd.DataFrame, offsets: Any) -> pd.DataFrame:
    """Keep the offsets from UTC [h] that the text of the times had, if they varied."""
    if offsets is None:
        return frame
    offsets = pd.Series(np.asarray(offsets), frame.index)
    if UTC_OFFSET in frame:
        offsets = pd.to_numeric(frame[UTC_OFFSET], errors="coerce").fillna(offsets)
    return frame.assign(**{UTC_OFFSET: offsets})


def _text(cells: pa.Array) -> pd.Series:
    return pd.Series(pd.StringDtype().__from_arrow__(cells))


def _dates(table: Table, cells: pa.Array) -> Dates:
    written = _text(cells)
    times, ambiguous, _ = dates = to_dates(written)
    for row in np.flatnonzero(times.isna() & written.notna())[:1]:
        fault = "either the day or the month could come first" if ambiguous else "there is no date"
        raise InputError(
            f"In the timestamp {quoted(written[row])} on {table.place(row)}, {fault}. Format that "
            "column as yyyy-mm-dd hh:mm:ss, and save the table again."
        )
    return dates


def _numbers(table: Table, column: Column, name: str) -> np.ndarray:
    values, (_, garbled, suffixes) = with_infinities(column), column.parsed
    odd = [row for row in garbled[:1] if np.isnan(values[row])]
    for suffix, rows in suffixes.items():
        if suffix == "%" and name == "fill_factor":
            values[rows] /= 100
        else:
            odd.append(rows[0])
    if odd:
        raise InputError(
            f"{table.place(odd[0]).capitalize()} has {quoted(column.cells[odd[0]].as_py())} where "
            f"{name} should be a number."
        )
    return values.astype(np.int64) if name in _COUNTS and _are_whole(values) else values


def _other(column: Column, cells: pa.Array) -> pd.Series | np.ndarray:
    """A column that may be the user's: numbers or truth values if it has nothing else."""
    filled, (_, garbled, suffixes) = cells.drop_null(), column.parsed
    if len(filled) and matches(filled, "(?i)^(true|false)$").all():
        return pc.equal(pc.utf8_lower(cells), "true").to_pandas()
    if len(garbled) or suffixes or matches(filled, ZERO_PADDED).any():
        return _text(cells)
    values = with_infinities(column)
    if matches(cells, r"^-?[0-9]{1,18}$").all() and len(cells):
        return cells.cast(pa.int64()).to_numpy().copy()
    return _text(cells) if len(filled) and np.isnan(values).all() else values


def _are_whole(values: np.ndarray) -> bool:
    return bool(((np.abs(values) < 2**53) & (values == np.trunc(values))).all())


def _check_fits(table: Table, frame: pd.DataFrame) -> None:
    if "status" not in frame:
        return
    frame["status"] = frame["status"].str.lower()
    for row in np.flatnonzero(frame["status"].isna())[:1]:
        raise InputError(
            f"{table.place(row).capitalize()} has no status. Remove it if it is no fit."
        )
    # A spreadsheet saves to CSV what it shows, and two decimals show 1e-9 as 0.00.
    if "saturation_current" in frame:
        for row in np.flatnonzero(frame["saturation_current"] == 0)[:1]:
            raise InputError(
                f"saturation_current has been rounded to 0 on {table.place(row)}. Give the "
                "numbers a scientific format, and save the table again."
            )
