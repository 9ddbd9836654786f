"""Swarm methods named after animals and flows."""

from pvjax.optimize.searches.entry import Entry
from pvjax.optimize.searches.swarm.aha import Hummingbirds

ENTRIES = [
    Entry(
        "aha",
        Hummingbirds(),
        "Artificial hummingbird algorithm",
        "Zhao, Wang and Mirjalili 2022, Comput. Methods Appl. Mech. Eng. 388:114194",
        "checked",
    ),
]
