"""The ways in which curves are laid out. A new one is a module and a line here.

A layout returns drafts, or an empty list if the input is not its kind. They are tried in order.
"""

from collections.abc import Callable

from pvjax.io.inference.draft import Draft
from pvjax.io.inference.facts import Fact
from pvjax.io.layouts import columns, lists, nrel, sandia, transposed, wide
from pvjax.io.options import Options
from pvjax.io.parsing.table import Table
from pvjax.io.parsing.text_file import Text

# Those that make up a whole file. One that declines must not have read past the head.
TEXT_LAYOUTS: dict[str, Callable[[Text, Options], list[Draft]]] = {
    "nrel": nrel.read,
    "sandia": sandia.read,
}

# Those of any table, in a text, a sheet or a DataFrame; given the facts that stand above it.
TABLE_LAYOUTS: dict[str, Callable[[Table, list[Fact], Options], list[Draft]]] = {
    "lists": lists.read,
    "wide": wide.read,
    "transposed": transposed.read,
    "columns": columns.read,
}
