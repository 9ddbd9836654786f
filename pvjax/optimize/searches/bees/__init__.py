"""Bees, flowers, bacteria and symbiosis."""

from pvjax.optimize.searches.bees.abc import BeeColony
from pvjax.optimize.searches.bees.abso import BeeSwarm
from pvjax.optimize.searches.bees.bfa import BacterialForaging
from pvjax.optimize.searches.bees.fpa import BeePollination, FlowerPollination
from pvjax.optimize.searches.bees.sos import Symbiosis
from pvjax.optimize.searches.entry import Entry

ENTRIES = [
    Entry(
        "abc",
        BeeColony(),
        "Artificial bee colony",
        "Karaboga 2005, Erciyes University report TR06",
        "checked",
    ),
    Entry(
        "abso",
        BeeSwarm(),
        "Artificial bee swarm optimisation",
        "Askarzadeh and Rezazadeh 2013, Appl. Energy 102:943",
        "reconstructed",
    ),
    Entry(
        "fpa",
        FlowerPollination(),
        "Flower pollination algorithm",
        "Yang 2012, Lect. Notes Comput. Sci. 7445:240",
        "checked",
    ),
    Entry(
        "bpfpa",
        BeePollination(),
        "Bee pollinator flower pollination algorithm",
        "Ram, Babu, Dragicevic and Rajasekar 2017, Energy Convers. Manag. 135:463",
        "reconstructed",
    ),
    Entry(
        "bfa",
        BacterialForaging(),
        "Bacterial foraging",
        "Passino 2002, IEEE Control Syst. Mag. 22(3):52",
        "checked",
    ),
    Entry(
        "dsos",
        Symbiosis(),
        "Discrete symbiosis organism search",
        "Bouali, Schulte and Mami 2019, Energies 12:2246",
        "reconstructed",
    ),
]
