"""The drafts of one file: its tables through the layouts, with the facts that belong to each."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pvjax.errors import InputError
from pvjax.io.inference import facts
from pvjax.io.inference.draft import Draft
from pvjax.io.inference.facts import Fact
from pvjax.io.inference.guesses import agree, need_whole
from pvjax.io.inference.labels import KEY_POINTS, VOCABULARY, label_of
from pvjax.io.inference.pairing import NAME_THEM
from pvjax.io.layouts import TABLE_LAYOUTS, TEXT_LAYOUTS
from pvjax.io.options import Options
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.tables import find_tables
from pvjax.io.parsing.text_file import Text
from pvjax.io.text import quoted

_SEPARATORS = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}
_LEAST_ROWS = 5  # for a table among others to count as a curve without headings that say so


@dataclass
class _Sheet:
    name: str
    tables: list[list[Draft]] = field(default_factory=list)  # of those that hold curves
    gaps: list[list[Fact]] = field(default_factory=lambda: [[]])  # before, between and after them
    unread: list[Table] = field(default_factory=list)
    objections: list[InputError] = field(default_factory=list)


def draft_curves(parts: Iterable[Text | Table], options: Options) -> list[Draft]:
    """The drafts of all the sheets of one file."""
    sheets = [_read_sheet(part, options) for part in parts]
    having = [sheet for sheet in sheets if sheet.tables]
    drafts = [draft for sheet in having for table in sheet.tables for draft in table]
    if not drafts:
        objections = [error for sheet in sheets for error in sheet.objections]
        raise objections[0] if objections else InputError(_why_none(sheets, options))
    for sheet in having:
        _check_piece(sheet)
        _hand_out(sheet)
        own = [draft for table in sheet.tables for draft in table]
        for draft in own if len(having) > 1 else ():
            draft.columns["sheet"] = pd.Series([sheet.name] * len(draft), dtype="string")
            if sum(map(len, own)) == 1:
                draft.columns.setdefault("curve_id", draft.columns["sheet"])
    _share([fact for sheet in sheets if not sheet.tables for fact in sheet.gaps[0]], drafts)
    for sheet in sheets:
        for error in sheet.objections[:1]:
            where = f" on sheet {quoted(sheet.name)}" * bool(sheet.name)
            for draft in drafts:
                draft.flag("table_skipped", f"a table{where} was left out: {error}")
    return drafts


def _check_piece(sheet: _Sheet) -> None:
    """What is stated beside a table holds for all its pieces only if each of them sees it."""
    stated = [fact for gap in sheet.gaps for fact in gap]
    if sheet.objections or any(fact.names or len(fact.values) > 1 for fact in stated):
        need_whole("it has other tables beside its curves")
    agree("what is stated beside the table", [(f.quantity, f.values, f.unit) for f in stated])


def _read_sheet(part: Text | Table, options: Options) -> _Sheet:
    if isinstance(part, Table):
        sheet, tables, decimal, notes = _Sheet(""), [part], ".", {}
    else:
        sheet, decimal, notes = _Sheet(part.sheet), part.decimal, {"format": _describe(part)}
        for name, layout in TEXT_LAYOUTS.items():
            if options.layout in (None, name) and (drafts := layout(part, options)):
                drafts[0].notes |= notes | {"layout": name}
                return _Sheet(sheet.name, [drafts], [[], []]) if len(drafts[0]) else sheet
        tables = find_tables(part, VOCABULARY)

    largest = max(tables, key=lambda table: table.size * len(table.columns), default=None)
    for table in tables:
        sheet.gaps[-1] += facts.in_rows(table.above, decimal)
        beside, points = facts.beside_points(table)
        try:
            drafts = _read_table(replace(table, columns=points), sheet.gaps[-1] + beside, options)
        except InputError as error:
            drafts = []
            sheet.objections += [error] * (table is largest or table.size >= _LEAST_ROWS)
        if drafts and largest and (table is largest or _is_no_aside(table, drafts, largest)):
            for draft in drafts:
                draft.notes = notes | draft.notes
            sheet.gaps[-1] += beside
            sheet.tables.append(drafts)
            sheet.gaps.append([])
        else:
            sheet.gaps[-1] += facts.in_summary(table)
            sheet.unread.append(table)
        sheet.gaps[-1] += facts.in_rows(table.below, decimal)
    return sheet


def _read_table(table: Table, stated: list[Fact], options: Options) -> list[Draft]:
    for name, layout in TABLE_LAYOUTS.items():
        if options.layout in (None, name) and (drafts := layout(table, stated, options)):
            for draft in drafts:
                draft.notes["layout"] = name
            return [] if _is_guess(drafts) and _is_summary(table) else drafts
    return []


def _is_guess(drafts: list[Draft]) -> bool:
    return any(remark.flag == "columns_assumed" for remark in drafts[0].remarks)


def _is_summary(table: Table) -> bool:
    """Whether a table names key points, across its top or down its side."""
    across = {label_of(column).quantity for column in table.columns if not column.holds_lists}
    down = facts.in_rows(table.rows(8), ".") if not table.columns[0].holds_numbers else []
    stated = across | {fact.quantity for fact in down}
    return not any(column.holds_lists for column in table.columns) and bool(stated & {*KEY_POINTS})


def _is_no_aside(table: Table, drafts: list[Draft], largest: Table) -> bool:
    """Whether a lesser table holds curves too, and not settings that only look like some."""
    names = [[column.name for column in each.columns] for each in (table, largest)]
    if names[0] == names[1] and (any(names[0]) or table.size >= _LEAST_ROWS):
        return True
    headed = any(map(VOCABULARY.is_sought, names[1]))
    return int(drafts[0].counts.max()) >= _LEAST_ROWS and not (_is_guess(drafts) and headed)


def _hand_out(sheet: _Sheet) -> None:
    """Give each table the facts above it, or under it where that is the file's habit."""
    gaps = sheet.gaps
    named = [{fact.quantity for fact in gap} for gap in gaps]
    between = set().union(*named[1:-1])
    in_footers = (named[-1] & between) - named[0]
    if in_footers and not named[0] & between:
        in_footers = between = between | (named[-1] & {*KEY_POINTS})
    elif between:
        between |= named[0] & {*KEY_POINTS}
    for k, drafts in enumerate(sheet.tables):
        own = [fact for fact in gaps[k] if fact.quantity in between - in_footers]
        _share(own + [fact for fact in gaps[k + 1] if fact.quantity in in_footers], drafts)
    common = [fact for fact in gaps[0] + gaps[-1] if fact.quantity not in between]
    _share(common, [draft for drafts in sheet.tables for draft in drafts])


def _share(stated: list[Fact], drafts: list[Draft]) -> None:
    """Add facts that are stated of all of `drafts` together."""
    starts = np.cumsum([0, *map(len, drafts)])
    for fact in stated:
        for draft, start, stop in zip(drafts, starts, starts[1:], strict=False):
            if len(fact.values) == starts[-1] and not _names_one(fact, draft):
                names = fact.names if len(drafts) == 1 else ()
                draft.facts.append(replace(fact, values=fact.values[start:stop], names=names))
            elif len(drafts) == 1 or fact.names or fact.quantity not in KEY_POINTS:
                draft.facts.append(fact)


def _names_one(fact: Fact, draft: Draft) -> bool:
    return "curve_id" in draft.columns and str(draft.columns["curve_id"].iloc[0]) in fact.names


def _describe(text: Text) -> str:
    if text.origin == "workbook":
        return f"workbook, sheet {quoted(text.sheet)}"
    separator = _SEPARATORS.get(text.separator, quoted(text.separator))
    mark = "point" if text.decimal == "." else "comma"
    return f"{text.origin} text, separated by {separator}, decimal {mark}"


def _why_none(sheets: list[_Sheet], options: Options) -> str:
    if options.layout:
        return f"Found no curves in the layout {options.layout!r}. Leave the layout open."
    tables = [table for sheet in sheets for table in sheet.unread if table.size and table.columns]
    if not tables and any(table.typed for sheet in sheets for table in sheet.unread):
        return "Found no curves: it has no rows."
    if not tables:
        return (
            "Found no curves: it has no rows of numbers in pairs. If it should, give the mark "
            "between its cells with --separator (separator= in Python)."
        )
    columns = max(tables, key=lambda table: table.size).columns
    titles = ", ".join(quoted(column.title) for column in columns[:12])
    return (
        f"Found no voltage and current among {titles}{', ...' * (len(columns) > 12)}. {NAME_THEM}"
    )
