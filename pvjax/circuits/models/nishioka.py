"""Nishioka's three-diode circuit."""

from dataclasses import dataclass

from pvjax.circuits.models.resisted import Resisted
from pvjax.circuits.parameters import Parameter


@dataclass(frozen=True)
class Nishioka(Resisted):
    """Leakage at the cell's edge is a third diode, behind the resistance of the way there.

    After Nishioka et al. 2007 (Sol. Energy Mater. Sol. Cells 91, 1222). Reconstructed.
    """

    name = "nishioka"
    description = "Three diodes, the third for leakage at the edge, behind its own resistance"
    diodes, contains, logarithmic = 3, "tdm", (2,)
    interchangeable = ((0, 1),)
    extras = (Parameter("resistance_series_3", "ohm", (0, 1000), typical=(0, 30)),)
