"""Simulated annealing."""

from pvjax.optimize.searches.annealing.sa import Annealing
from pvjax.optimize.searches.entry import Entry

ENTRIES = [
    Entry(
        "sa",
        Annealing(),
        "Simulated annealing",
        "Kirkpatrick, Gelatt and Vecchi 1983, Science 220:671",
        "reconstructed",
    ),
]
