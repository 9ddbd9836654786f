"""Every method by name. A new one is a function of a `ScaledDatasheet`, and an entry here.

The files group the methods by their fifth condition. The others are numbered in `conditions`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from pvjax.datasheet.solve.conditions import MethodResult
from pvjax.datasheet.solve.methods import convention, given, searches, slopes, temperature
from pvjax.optimize.protocol import Optimizer
from pvjax.optimize.searches.differential.de import DifferentialEvolution

RATED_POINTS = ("v_oc", "i_sc", "v_mp", "i_mp")


@dataclass(frozen=True)
class Method:
    """One way from a datasheet to a circuit.

    Attributes:
        solve: A function of one `ScaledDatasheet`, and of `search` if the method has one.
        basis: `checked` against the paper, a restatement of it or another implementation; or
            `reconstructed`.
        needs: Inputs, beside the key points, without which it cannot run.
        takes: Inputs that it uses if they are given.
        advice: The likely cause when it fails, and the remedy.
        search: The search that it runs unless it is given another.
        follows_desoto: Its circuit is meant for pvlib's `calcparams_desoto` or `calcparams_cec`.
    """

    solve: Callable[..., MethodResult]
    title: str
    source: str
    basis: str
    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    advice: str = ""
    diodes: int = 1
    search: str | Optimizer | None = None
    follows_desoto: bool = False

    def uses(self, name: str) -> bool:
        return name in self.needs + self.takes


_CELLS, _COEFFICIENTS = ("cells_in_series",), ("alpha_sc", "beta_voc")
_IDEALITY, _SLOPES, _GAP = ("ideality",), ("resistance_oc", "resistance_sc"), ("EgRef", "dEgdT")
_TOO_SQUARE = "the knee is sharper than any diode's: check i_mp and v_mp"
_TOO_SOFT = "the ideality is too high for this knee: give a lower one"
_BAD_SLOPES = "the end slopes do not suit the knee"
_NO_PAIR = "diodes of ideality {} cannot make this curve"
_OTHER = "desoto or atay finds a circuit wherever there is one"
_NO_POINT = "the search found no physical circuit within its bounds"


def _given_ideality(solve: Callable, title: str, source: str, basis: str) -> Method:
    return Method(solve, title, source, basis, _CELLS, _IDEALITY, _TOO_SOFT)


def _chan_phang(solve: Callable, root: str) -> Method:
    title, advice = f"Two diodes from both slopes: {root}", _NO_PAIR.format("1 and 2")
    return Method(solve, title, "Chan and Phang 1987", "reconstructed", _CELLS, _SLOPES, advice, 2)


def _searching(
    solve: Callable, search: str, title: str, source: str, basis: str, diodes: int
) -> Method:
    return Method(solve, title, source, basis, _CELLS, (), _NO_POINT, diodes, search)


# fmt: off
METHODS = {
    "desoto": Method(
        temperature.desoto, "Voc follows its temperature coefficient",
        "De Soto, Klein and Beckman 2006", "checked", _COEFFICIENTS, _GAP, _TOO_SQUARE,
        follows_desoto=True),
    "cec": Method(
        temperature.cec, "De Soto's, adjusted so that Pmp follows its coefficient", "Dobos 2012",
        "checked", (*_COEFFICIENTS, "gamma_pmp"), _GAP, _TOO_SQUARE, follows_desoto=True),
    "batzelis": Method(
        temperature.batzelis, "De Soto's, in closed form", "Batzelis 2017", "checked",
        _COEFFICIENTS, advice=_OTHER, follows_desoto=True),
    "atay": Method(
        convention.atay, "The slope at short circuit is the shunt; no term neglected",
        "Atay and Eminoglu 2019", "checked", advice=_TOO_SQUARE),
    "sera": Method(
        convention.sera, "The slope at short circuit is the shunt",
        "Sera, Teodorescu and Rodriguez 2007", "checked", advice=_OTHER),
    "hejri": Method(
        convention.hejri, "Sera's equations by Newton's method from a closed form",
        "Hejri et al. 2016", "reconstructed", advice=_OTHER),
    "gauss_seidel": Method(
        convention.gauss_seidel, "Sera's equations, one after another",
        "Kareem and Saravanan 2016", "reconstructed", advice=_OTHER),
    "esram": Method(
        convention.atay, "All five equations at once; here the same as atay", "Esram 2010",
        "reconstructed", advice=_TOO_SQUARE),
    "cubas": _given_ideality(
        given.cubas, "Given ideality, by Lambert's W", "Cubas, Pindado and Farrahi 2013",
        "checked"),
    "carrero": _given_ideality(
        given.carrero, "Given ideality, by a short iteration", "Carrero et al. 2011",
        "reconstructed"),
    "villalva": _given_ideality(
        given.villalva, "Given ideality, by raising the series resistance",
        "Villalva, Gazoli and Ruppert 2009", "checked"),
    "vika": _given_ideality(
        given.vika, "Villalva's, with both currents updated", "Vika 2014", "reconstructed"),
    "chaibi": Method(
        given.chaibi, "Given shunt", "Chaibi et al. 2018", "reconstructed",
        takes=("resistance_shunt", "resistance_sc"),
        advice="no circuit with this shunt meets the datasheet: give another resistance_shunt"),
    "hussein": Method(
        searches.hussein, "The ideality that best follows a measured curve", "Hussein 2017",
        "checked", ("curve",), advice=_TOO_SQUARE),
    "three_parameter": Method(
        given.three_parameter, "No resistances", "Tchoketch Kebir 2020, Table 3", "checked"),
    "four_parameter": Method(
        given.four_parameter, "No shunt", "Duffie and Beckman", "reconstructed", advice=_OTHER),
    "four_parameter_beta": Method(
        temperature.four_parameter_beta, "No shunt; the ideality from the coefficients",
        "Duffie and Beckman", "reconstructed", _CELLS + _COEFFICIENTS, ("EgRef",), _OTHER),
    "duffie": Method(
        slopes.duffie, "The end slopes are the resistances", "Duffie and Beckman", "reconstructed",
        _CELLS, (*_SLOPES, *_IDEALITY, "technology"), _BAD_SLOPES),
    "phang": Method(
        slopes.phang, "Both end slopes, in closed form", "Phang, Chan and Phillips 1984",
        "checked", takes=_SLOPES, advice=_BAD_SLOPES),
    "cubas_slope": Method(
        slopes.cubas_slope, "The slope at short circuit, in closed form",
        "Cubas, Pindado and Victoria 2014", "checked", takes=("resistance_sc",),
        advice=_BAD_SLOPES),
    "chan_phang": _chan_phang(slopes.chan_phang, "the exact root"),
    "chan_phang_quadratic": _chan_phang(slopes.chan_phang_quadratic, "the quadratic"),
    "chan_phang_cubic": _chan_phang(slopes.chan_phang_cubic, "the cubic"),
    "ishaque": Method(
        given.ishaque, "Two diodes with one saturation current", "Ishaque, Salam and Taheri 2011",
        "reconstructed", _CELLS, advice=_NO_PAIR.format("1 and 1.2"), diodes=2),
    "hejri_ddm": Method(
        convention.hejri_ddm, "Two diodes; the slope at short circuit is the shunt",
        "Hejri et al. 2014", "reconstructed", _CELLS, advice=_NO_PAIR.format("1 and 2"), diodes=2),
    "wu": _searching(
        searches.wu, "ide", "Two diodes: a search of both idealities and the series resistance",
        "Wu and Shang 2020", "checked", 2),
    "de_chin": Method(
        searches.de_chin, "Two diodes that meet the datasheet exactly, by a search",
        "Chin, Salam and Ishaque 2017", "reconstructed", _CELLS, ("curve",), _NO_POINT, 2,
        DifferentialEvolution(crossover=0.8)),
    "de_ishaque": _searching(
        searches.reduced, "de", "Differential evolution of the ideality and both resistances",
        "Ishaque and Salam 2011", "reconstructed", 1),
    "ga_reduced": _searching(
        searches.reduced, "ga", "A genetic search of the ideality and both resistances",
        "G2V Optics, chapter 8", "reconstructed", 1),
    "ps_park": Method(
        searches.ps_park, "Line searches of the ideality and both resistances",
        "Park and Choi 2015", "checked", _CELLS, advice=_NO_POINT),
}
# fmt: on
