"""A search's line in the registry."""

from typing import Literal, NamedTuple

from pvjax.optimize.protocol import Optimizer


class Entry(NamedTuple):
    """A named search with its provenance.

    The basis is `checked` only where the equations were compared with the paper, the authors'
    code or an independent implementation; the search's docstring says which. An id that is in
    truth another one names that one in `alias_of`, and holds an equal search.
    """

    name: str
    search: Optimizer
    title: str
    source: str
    basis: Literal["checked", "reconstructed"]
    alias_of: str | None = None
