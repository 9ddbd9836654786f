"""Sandia's `PVsyst_demo.csv`, as pvlib ships it.

Line 1 is the cell count, two temperature coefficients and the module's name; line 2 the numbers of
curves and of points. Then each curve has three lines: seven figures, the voltages, the currents.
"""

import numpy as np
import pandas as pd

from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.labels import parse_label
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.options import Options
from pvjax.io.parsing.arrays import spans
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.numbers import parse_number, to_numbers
from pvjax.io.parsing.rows import TextRows, blank_out

_FIGURES = ("Isc (A)", "Imp (A)", "Vmp (V)", "Voc (V)", None, "Cell temperature (C)", "Ee (W/m2)")


def read(text: Text, options: Options) -> list[RawCurves]:
    top = [list(filter(None, text.head[k].cells)) for k in range(min(len(text.head), 12))]
    heads = [k for k in range(len(top) - 3) if _is_head(*top[k : k + 4])]
    if not heads:
        return []
    skip, (cells, _, _, *name) = heads[0] + 2, top[heads[0]]
    rows = TextRows.join(list(text.parts()))
    values, garbled, _ = to_numbers(blank_out(rows, np.arange(rows.offsets[skip])), text.decimal)
    widths = np.append(rows.filled_widths(), [0, 0])
    spoiled = np.isin(np.arange(len(widths)), np.searchsorted(rows.offsets, garbled, "right") - 1)

    # A lost or damaged line must not shift the curves after it, so each is found by its own shape.
    is_first = widths == len(_FIGURES)
    is_first[:skip], is_first[skip] = False, True
    marks = np.flatnonzero(is_first)
    if widths[skip + 1] == len(_FIGURES):  # curves of seven points: only counting is left
        marks = marks[:1]
    repeats = np.maximum((np.diff(marks, append=len(rows)) + 1) // 3, 1)
    firsts = np.repeat(marks, repeats) + 3 * spans(np.zeros_like(marks), repeats)
    sound = (widths[firsts] == len(_FIGURES)) & (np.diff(firsts, append=len(rows)) >= 3)
    sound &= (widths[firsts + 1] == widths[firsts + 2]) & (widths[firsts + 1] > 0)
    sound &= ~(spoiled[firsts] | spoiled[firsts + 1] | spoiled[firsts + 2])

    counts = np.where(sound, widths[firsts + 1], 0)
    offsets = np.append(rows.offsets, 0)
    voltage, current = (values[spans(offsets[firsts + k], counts)] for k in (1, 2))
    raw = RawCurves(voltage, current, counts, parse_label("V (V)"), parse_label("I (A)"))
    raw.signs_known, raw.rows = True, len(rows) - skip
    for curve in np.flatnonzero(~sound).tolist():
        own = [row for row in range(firsts[curve], firsts[curve] + 3) if row < len(rows)]
        worst = min(own, key=lambda row: (not spoiled[row], is_first[row], widths[row]))
        raw.faults[curve] = f"line {rows.lines[worst]} is garbled, cut short or out of place"
    for k, heading in enumerate(_FIGURES):
        column = np.where(sound, values.take(offsets[firsts] + k, mode="clip"), np.nan)
        if heading:
            label = parse_label(heading)
            raw.header_values.append(HeaderValue(label.quantity or "", column, label))
        else:
            raw.columns["poa_irradiance"] = pd.Series(column)
    raw.header_values.append(HeaderValue("cells_in_series", [int(cells)]))
    raw.header_values.append(HeaderValue("device_id", [", ".join(name)]))
    return [raw]


def _is_head(module: list[str], sizes: list[str], figures: list[str], points: list[str]) -> bool:
    return (
        len(module) >= 4
        and len(sizes) == 2
        and len(figures) == len(_FIGURES)
        and all(cell.isdecimal() and len(cell) < 9 for cell in (module[0], *sizes))
        and all(map(parse_number, module[1:3]))
        and not parse_number(module[3])
        and 2 < len(points) <= int(sizes[1])
    )
