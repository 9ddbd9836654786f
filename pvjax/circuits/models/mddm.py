"""The modified two-diode circuit."""

from dataclasses import dataclass

from pvjax.circuits.models.resisted import Resisted
from pvjax.circuits.parameters import Parameter


@dataclass(frozen=True)
class ModifiedDoubleDiode(Resisted):
    """Recombination at grain boundaries is a second diode, behind the boundaries' resistance.

    After Kurobe and Matsunami 2005 (Jpn. J. Appl. Phys. 44, 8314). Reconstructed.
    """

    name = "mddm"
    description = "Two diodes, the second behind its own resistance"
    diodes, contains, logarithmic = 2, "ddm", (1,)
    extras = (Parameter("resistance_series_2", "ohm", (0, 1000), typical=(0, 10)),)
