"""Simulated annealing."""

from pvjax.optimize.searches import reconstructed
from pvjax.optimize.searches.annealing.sa import Annealing

ENTRIES = [
    reconstructed(
        "sa",
        Annealing(),
        "Simulated annealing",
        "Kirkpatrick, Gelatt and Vecchi 1983, Science 220:671",
    ),
]
