"""The ways in which curves are laid out. A new one is a module and a line here.

A layout returns a list of `RawCurves`, which is empty if the input is not its kind. It counts the
`rows` that went into them, and to be read in pieces it sets their `split_points`. `choice` tries
the layouts on one table, `detection` goes through a file's tables, and `account` counts their rows.
"""

from collections.abc import Callable

from pvjax.io.inference.header_values import HeaderValue
from pvjax.io.inference.raw_curves import RawCurves
from pvjax.io.layouts import columns, lists, nrel, sandia, transposed, wide
from pvjax.io.options import Options
from pvjax.io.parsing.dialect import Text
from pvjax.io.parsing.table import Table

# Those that make up a whole file. One that declines must not have read past the head.
TEXT_LAYOUTS: dict[str, Callable[[Text, Options], list[RawCurves]]] = {
    "nrel": nrel.read,
    "sandia": sandia.read,
}

# Those of any table, in a text, a sheet or a DataFrame; given what is stated above it.
TABLE_LAYOUTS: dict[str, Callable[[Table, list[HeaderValue], Options], list[RawCurves]]] = {
    "lists": lists.read,
    "wide": wide.read,
    "transposed": transposed.read,
    "columns": columns.read,
}
