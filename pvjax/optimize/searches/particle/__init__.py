"""Particle swarms."""

from pvjax.optimize.searches.entry import Entry
from pvjax.optimize.searches.particle.mpso import MutatingSwarm
from pvjax.optimize.searches.particle.pso import ParticleSwarm

ENTRIES = [
    Entry(
        "pso",
        ParticleSwarm(),
        "Particle swarm optimisation",
        "Kennedy and Eberhart 1995, Proc. IEEE ICNN 4:1942",
        "checked",
    ),
    Entry(
        "mpso",
        MutatingSwarm(),
        "Modified particle swarm",
        "Hamid, Rahim and Selvaraj 2016, J. Renew. Sustain. Energy 8:015502",
        "reconstructed",
    ),
]
