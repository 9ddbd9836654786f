"""One curve a row, one point a column: `V1 ... Vn, I1 ... In`, or currents under their voltages."""

import re
from dataclasses import replace

import numpy as np

from pvjax.io.guesses import outweighs
from pvjax.io.inference.channels import Channel, labelled, listing
from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import Heading, parse_label
from pvjax.io.inference.per_curve import damage, finish_rows
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import Floats
from pvjax.io.parsing.numbers import parse_number
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.units import parse_unit

_LEAST_POINTS = 5
_RAGGED = 10  # one row in this many
_AT_A_VOLTAGE = re.compile(
    r"(?:(?P<name>\D.*?)\s*(?:@|at |_)\s*(?=.*[vV]$))?(?P<figure>[-+]?[.\d].*)"
)


def read(table: Table, entries: list[HeaderValue], options: Options) -> list[RawCurves]:
    if len(table.columns) < _LEAST_POINTS or not table.size or options.voltage_column:
        return []
    series = labelled(table.columns, options)
    voltages, currents = (
        [s for s in series if s.label.quantity == axis and re.search(r"\d", s.label.rest)]
        for axis in ("voltage", "current")
    )
    if len(voltages) == len(currents) >= _LEAST_POINTS:
        volts, labels = _matrix(voltages), (voltages[0].label, currents[0].label)
        # The same headings serve sweeps side by side, whose voltages run down the columns.
        if not options.layout and _spread(volts[:200]) <= _spread(volts.T[:200]):
            return []
    elif headed := _under_voltages(series):
        currents, steps, labels = headed
        voltages, volts = [], np.tile(steps, (table.size, 1))
        table = _with_ragged_rows(table, currents[-1])
    else:
        return []
    amperes = _matrix(currents)
    raw = RawCurves(volts.ravel(), amperes.ravel(), np.full(table.size, len(currents)), *labels)
    raw.keep_points(~np.isnan(raw.current))
    used = {*voltages, *currents}
    problems = damage(table, [s.column for s in voltages + currents])
    others = [s for s in series if s not in used]
    raw.notes["current"] = f"{listing(currents[:1])} to {listing(currents[-1:])}"
    # Under bare numbers this is a table turned over, whose first column names its curves.
    turned = not (voltages or table.typed or re.search(r"[^\W\deE]", currents[0].column.name))
    ids = others if turned and len(others) == 1 and not others[0].column.holds_numbers else []
    return finish_rows(raw, table, others, problems, options, ids)


def _with_ragged_rows(table: Table, last: Channel) -> Table:
    """Where many rows end early, they end at their Voc, and are not cut short."""
    if not outweighs("rows end early", _RAGGED * len(last.column.absent()), table.size + _RAGGED):
        return table
    overlong = {row: width for row, width in table.misshapen.items() if width > len(table.columns)}
    return replace(table, misshapen=overlong)


def _matrix(series: list[Channel]) -> Floats:
    return np.column_stack([s.values for s in series])


def _spread(rows: Floats) -> float:
    """The usual range of the values in a row."""
    return float(np.median(np.nan_to_num(np.fmax.reduce(rows, 1) - np.fmin.reduce(rows, 1))))


def _under_voltages(
    series: list[Channel],
) -> tuple[list[Channel], Floats, tuple[Heading, Heading]] | None:
    """The columns whose headings are voltages, those voltages, and the labels of both axes."""
    headed = []
    for candidate in series:
        heading = _AT_A_VOLTAGE.fullmatch(candidate.column.name)
        if heading and (number := parse_number(heading["figure"])) and number[1][-1:] in ("", "V"):
            headed.append((candidate, *number, heading["name"] or ""))
    if len(headed) < _LEAST_POINTS:
        return None
    currents, steps, units, names = zip(*headed, strict=True)
    counted = not units[0] and (np.diff(steps) == 1).all() and steps[0] in (0, 1)
    # With a voltage column beside them, numbers name sweeps; unless that column holds names.
    corner = [s for s in series if s.label.quantity == "voltage" and s not in currents]
    if any(s.column.holds_numbers for s in corner) or (counted and len(steps) == len(series)):
        return None
    voltage = corner[0].label if corner else Heading(text="the headings")
    voltage = voltage._replace(unit=parse_unit(units[0]) or voltage.unit)
    current = parse_label(names[0]) if names[0] else Heading(text="the cells")
    return list(currents), np.array(steps), (voltage, current)
