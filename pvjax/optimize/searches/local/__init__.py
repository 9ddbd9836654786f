"""Local searches that need no derivatives, started from one member after another."""

from pvjax.optimize.searches.entry import Entry
from pvjax.optimize.searches.local.nm import NelderMead
from pvjax.optimize.searches.local.ps import PatternSearch

ENTRIES = [
    Entry(
        "nm",
        NelderMead(),
        "Nelder-Mead simplex",
        "Nelder and Mead 1965, Comput. J. 7:308",
        "checked",
    ),
    Entry(
        "ps",
        PatternSearch(),
        "Pattern search",
        "AlHajri et al. 2012, Renew. Energy 44:238",
        "reconstructed",
    ),
]
