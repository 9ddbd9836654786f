"""Differential evolution and its adaptive variants."""

from pvjax.optimize.searches.differential.de import DifferentialEvolution
from pvjax.optimize.searches.entry import Entry

ENTRIES = [
    Entry(
        "de",
        DifferentialEvolution(),
        "Differential evolution",
        "Storn and Price 1997, J. Global Optim. 11:341",
        "checked",
    ),
]
