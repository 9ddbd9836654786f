"""Headings that are numbers, such as the voltages above one curve a row."""

import re

import numpy as np
import pyarrow.compute as pc

from pvjax.io.parsing.arrays import as_mask
from pvjax.io.parsing.dates import is_date
from pvjax.io.parsing.grid import NUMBER, WORDS, Grid
from pvjax.io.parsing.headers import Vocabulary

_LEAST_NUMBERS = 5
_LEAST_NAMES = 8  # rows that are named alike; fewer may as well be a table that is turned over
_MOST_TRIED = 200


def find_numbered_headings(grid: Grid, words: Vocabulary) -> dict[int, slice]:
    """Each row of rising or falling numbers that heads named rows, with those rows.

    Such a row looks like data, but its words differ from what stands under them. The rows under it
    belong to the table even where they have a name and nothing else, as at night.
    """
    if grid.rows.widths.max() <= _LEAST_NUMBERS:
        return {}
    numbers, worded = grid.count(NUMBER), grid.count(WORDS)
    named = grid.kinds[grid.rows.offsets[:-1]] == WORDS
    tried = np.flatnonzero((numbers[:-1] >= _LEAST_NUMBERS) & named[1:])
    if not len(tried):
        return {}
    leads = grid.rows.column(0, np.arange(len(grid.rows)))
    spellings = pc.replace_substring_regex(leads, "[0-9]+", "0")
    changes = np.flatnonzero(~as_mask(pc.equal(spellings[1:], spellings[:-1])))
    found = {}
    for row in np.intersect1d(tried, changes)[:_MOST_TRIED].tolist():
        stop = int(np.append(changes, len(leads) - 1)[np.searchsorted(changes, row) + 1]) + 1
        lead, below = leads[row].as_py(), leads[row + 1].as_py()
        if is_date(lead) or grid.row_kinds(row)[0] == NUMBER or not numbers[row + 1 : stop].any():
            continue
        titled = worded[row] > worded[row + 1 : stop].max()  # also over columns of conditions
        counted = re.search(r"\d", below) and stop - row > _LEAST_NAMES
        if (is_date(below) or titled or counted) and not words.is_sought(below):
            values = grid.rough_values(np.array([row]), grid.rows.widths[row])[0]
            steps = np.sign(np.diff(values[np.isfinite(values)]))
            if abs(steps.sum()) == len(steps):
                found[row] = slice(row + 1, stop)
    return found
