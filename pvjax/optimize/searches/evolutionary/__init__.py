"""Evolutionary methods other than differential evolution."""

from pvjax.optimize.searches.entry import Entry
from pvjax.optimize.searches.evolutionary.ga import Genetic

ENTRIES = [
    Entry("ga", Genetic(), "Genetic algorithm", "Goldberg 1989", "reconstructed"),
    Entry(
        "aga",
        Genetic(rates="adaptive", crossover=1.0, mutation=0.5),
        "Adaptive genetic algorithm",
        "Srinivas and Patnaik 1994, IEEE Trans. Syst. Man Cybern. 24:656",
        "reconstructed",
    ),
]
