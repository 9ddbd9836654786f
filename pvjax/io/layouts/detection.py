"""Try the layouts on each table of a file, and give each curve its header values."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise, product

import pandas as pd

from pvjax.errors import InputError
from pvjax.io.guesses import agree, need_whole
from pvjax.io.inference import header_values
from pvjax.io.inference.evidence import are_clearly_curves
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import VOCABULARY
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.layouts import TEXT_LAYOUTS
from pvjax.io.layouts.account import Account, in_curves
from pvjax.io.layouts.choice import is_guess, read_table
from pvjax.io.options import Options
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.finding import find_tables
from pvjax.io.parsing.table import Table, titles
from pvjax.io.text import NAME_THEM, quoted
from pvjax.io.turns import Stages, at_once
from pvjax.schema.columns import KEY_POINTS
from pvjax.schema.flags import Flag

_SEPARATORS = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}
_LEAST_ROWS = 5  # for a table among others to count as a curve without headings that say so


@dataclass(eq=False)
class _SheetContents:
    name: str
    tables: list[list[RawCurves]] = field(default_factory=list)  # of those that hold curves
    gaps: list[list[HeaderValue]] = field(
        default_factory=lambda: [[]]
    )  # before, between and after them
    account: Account = field(default_factory=Account)
    objections: list[InputError] = field(default_factory=list)  # to tables that could not be read
    omissions: list[str] = field(default_factory=list)  # why others were left out

    @property
    def raws(self) -> list[RawCurves]:
        return [raw for table in self.tables for raw in table]

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(column.name for table in self.account.read for column in table.columns)

    @property
    def unread(self) -> list[Table]:
        return self.account.stating + self.account.left_out


def find_curves(parts: Iterable[Text | Table], options: Options) -> list[RawCurves]:
    """The curves of all the sheets of one file."""
    return at_once(finding_curves(parts, options))


def finding_curves(parts: Iterable[Text | Table], options: Options) -> Stages[list[RawCurves]]:
    """`find_curves` in stages."""
    sheets = []
    for part in parts:
        sheets.append((yield from _read_sheet(part, options)))
    having = _without_summaries([sheet for sheet in sheets if sheet.tables])
    raws = [raw for sheet in having for raw in sheet.raws]
    if not raws:
        objections = [error for sheet in sheets for error in sheet.objections]
        raise objections[0] if objections else InputError(_why_none(sheets, options))
    for sheet in having:
        _check_piece(sheet)
        _hand_out(sheet)
        if len(having) > 1:
            own = sheet.raws
            for raw in own:
                raw.columns["sheet"] = pd.Series([sheet.name] * len(raw), dtype="string")
                if sum(map(len, own)) == 1:
                    raw.columns.setdefault("curve_id", raw.columns["sheet"])
    _share([entry for sheet in sheets if not sheet.tables for entry in sheet.gaps[0]], raws)
    for sheet in sheets:
        where = f" on sheet {quoted(sheet.name)}" if sheet.name else ""
        if sheet.unread or sheet.account.read:
            raws[0].notes[f"rows{where}"] = f"{sheet.account}{where}"
        for reason, raw in product([*sheet.objections, *sheet.omissions][:1], raws):
            raw.flag(Flag.table_skipped, f"a table{where} was left out: {str(reason).rstrip('.')}")
    return raws


def _without_summaries(sheets: list[_SheetContents]) -> list[_SheetContents]:
    """Beside sheets of curves, a sheet whose headings name something else holds no curves."""
    if len(sheets) < 2:
        return sheets
    sure = [sheet for sheet in sheets if not all(map(is_guess, sheet.tables))]
    sure = sure or [sheet for sheet in sheets if are_clearly_curves(sheet.raws)]
    known = {sheet.headings for sheet in sure}

    def holds_curves(sheet: _SheetContents) -> bool:
        longest = max(raw.counts.max(initial=0) for raw in sheet.raws)
        return sheet.headings in known if any(sheet.headings) else longest > 2 * _LEAST_ROWS

    sure = [sheet for sheet in sheets if sure and (sheet in sure or holds_curves(sheet))]
    for sheet in sheets:
        if sure and sheet not in sure:
            for table in sheet.account.read:
                _leave_out(table, sheet)
            sheet.tables, sheet.account.read, sheet.account.unused_lines = [], [], []
    return sure or sheets


def _leave_out(table: Table, sheet: _SheetContents, headed: bool = False) -> None:
    """A row or two of settings are only counted. More, or rows `headed` as curves, are flagged."""
    sheet.account.left_out.append(table)
    long_rows = table.size > 1 and sum(c.holds_numbers for c in table.columns) > 2 * _LEAST_ROWS
    if headed or long_rows or table.size >= _LEAST_ROWS:
        sheet.omissions.append(f"no curves were found in {table.span()}")


def _check_piece(sheet: _SheetContents) -> None:
    """What is stated beside a table holds for all its pieces only if each of them sees it."""
    stated = [entry for gap in sheet.gaps for entry in gap]
    by_curve = any(entry.names or len(entry.values) > 1 for entry in stated)
    if sheet.objections or sheet.omissions or by_curve:
        need_whole("it has other tables beside its curves")
    agree("what is stated beside the table", [(f.quantity, f.values, f.unit) for f in stated])


def _read_sheet(part: Text | Table, options: Options) -> Stages[_SheetContents]:
    if isinstance(part, Table):
        sheet, tables, decimal, notes = _SheetContents(""), [part], ".", {}
    else:
        sheet, decimal = _SheetContents(part.sheet), part.decimal
        notes = {"format": _describe(part)}
        for name, layout in TEXT_LAYOUTS.items():
            if options.layout in (None, name) and (raws := layout(part, options)):
                rows = in_curves(raws[0].rows, raws[0].rows)
                raws[0].notes |= notes | {"layout": name, "rows": rows}
                return _SheetContents(sheet.name, [raws], [[], []]) if len(raws[0]) else sheet
        yield
        tables = find_tables(part, VOCABULARY)
        yield

    largest = max(tables, key=lambda table: table.size * len(table.columns), default=None)
    for table in tables:
        sheet.gaps[-1] += header_values.in_rows(table.above, decimal)
        yield
        beside, points = header_values.beside_points(table)
        yield
        try:
            raws = read_table(replace(table, columns=points), _above(sheet) + beside, options)
        except InputError as error:
            raws = []
            if table is largest or table.size >= _LEAST_ROWS:
                sheet.objections.append(error)
        if raws and largest and (table is largest or _is_no_aside(table, raws, largest)):
            for raw in raws:
                raw.notes = notes | raw.notes
            sheet.gaps[-1] += beside
            sheet.tables.append(raws)
            sheet.gaps.append([])
            sheet.account.read.append(table)
            sheet.account.unused_lines += raws[0].unused_lines
        else:
            sheet.gaps[-1] += (summary := header_values.in_summary(table))
            headed = bool(raws) and not is_guess(raws)
            if any(not entry.in_passing for entry in summary) and not headed:
                sheet.account.stating.append(table)
            else:
                _leave_out(table, sheet, headed)
        sheet.gaps[-1] += header_values.in_rows(table.below, decimal)
    return sheet


def _above(sheet: _SheetContents) -> list[HeaderValue]:
    """What is stated above the next table. Key points there may be the last table's footer."""
    if not sheet.tables or any(entry.quantity in KEY_POINTS for entry in sheet.gaps[0]):
        return sheet.gaps[-1]
    return [replace(entry, in_passing=True) for entry in sheet.gaps[-1]]


def _is_no_aside(table: Table, raws: list[RawCurves], largest: Table) -> bool:
    """Whether a lesser table holds curves too, and not settings that only look like some."""
    names = [[column.name for column in each.columns] for each in (table, largest)]
    if names[0] == names[1] and (any(names[0]) or table.size >= _LEAST_ROWS):
        return True
    headed = any(map(VOCABULARY.is_sought, names[1]))
    return int(raws[0].counts.max()) >= _LEAST_ROWS and not (is_guess(raws) and headed)


def _hand_out(sheet: _SheetContents) -> None:
    """Give each table the values above it, or under it where that is the file's habit."""
    gaps = sheet.gaps
    named = [{entry.quantity for entry in gap} for gap in gaps]
    between = set().union(*named[1:-1])
    in_footers = (named[-1] & between) - named[0]
    if in_footers and not named[0] & between:
        in_footers = between = between | (named[-1] & {*KEY_POINTS})
    elif between:
        between |= named[0] & {*KEY_POINTS}
    for k, raws in enumerate(sheet.tables):
        own = [entry for entry in gaps[k] if entry.quantity in between - in_footers]
        _share(own + [entry for entry in gaps[k + 1] if entry.quantity in in_footers], raws)
    common = [entry for entry in gaps[0] + gaps[-1] if entry.quantity not in between]
    _share(common, sheet.raws)


def _share(stated: list[HeaderValue], raws: list[RawCurves]) -> None:
    """Add header values that are stated of all of `raws` together."""
    starts = [0, *accumulate(map(len, raws))]
    for entry in stated:
        for raw, (start, stop) in zip(raws, pairwise(starts), strict=True):
            if len(entry.values) == starts[-1] and not _names_one(entry, raw):
                names = entry.names if len(raws) == 1 else ()
                share = replace(entry, values=entry.values[start:stop], names=names)
                raw.header_values.append(share)
            elif len(raws) == 1 or entry.names or entry.quantity not in KEY_POINTS:
                raw.header_values.append(entry)


def _names_one(entry: HeaderValue, raw: RawCurves) -> bool:
    return "curve_id" in raw.columns and str(raw.columns["curve_id"].iloc[0]) in entry.names


def _describe(text: Text) -> str:
    if text.origin == "workbook":
        return f"workbook, sheet {quoted(text.sheet)}"
    separator = _SEPARATORS.get(text.separator, quoted(text.separator))
    mark = "point" if text.decimal == "." else "comma"
    return f"{text.origin} text, separated by {separator}, decimal {mark}"


def _why_none(sheets: list[_SheetContents], options: Options) -> str:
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
    return f"Found no voltage and current among {titles(columns)}. {NAME_THEM}"
