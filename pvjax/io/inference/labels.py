"""What a column's heading or a header's key names, and in which unit."""

import re
from functools import lru_cache
from typing import NamedTuple

from pvjax.io.parsing.headers import Vocabulary
from pvjax.io.parsing.numbers import blurred
from pvjax.io.parsing.table import Column
from pvjax.io.parsing.units import Unit, normalize, parse_unit
from pvjax.schema.columns import IDENTITY, KEY_POINTS

STATED_CONDITIONS = ("irradiance", "temperature", "area", "cells_in_series")
MEASURED = (*KEY_POINTS, *STATED_CONDITIONS)
LONGEST_HEADING = 120  # characters; more is a sentence
IDENTIFIERS = (*IDENTITY, "direction")

_MPP = r"(mpp?|pm|pmax|pp)"
_AT_MPP = r"(at |@ )?(mpp|pmax|p max|max(imum)? power( point)?)"
_CURRENT = r"(current( density)?|[ij])"
_DEVICE = r"(module|sample|device|cell|pixel|serial|dut|panel|string|channel|substrate|wafer|probe)"
_RUN = r"(curve|iv|sweep|scan|trace|run|cycle|loop|measurement|test|flash|repeat|file|record)"
_NAMING = r"( ?(id|identifier|name|no|nr|num|number|index|idx|label|count))"
# The first pattern that is found in a label's words says what the label names. None of these can
# ask for a certain number, as in `AM1.5`, because `quantity_of` blurs the digits.
_NAMES = {
    "timestamp": r"\b(date ?time|time ?stamp|tmst|date|datum|fecha|time|zeit|uhrzeit|heure|hora"
    r"|started|measured (at|on)|utc|epoch)\b|^ts$|日期|时间|日時",
    "i_sc": rf"\b[ij] ?(sc|cc)\b|short ?circuit( {_CURRENT})?|kurzschlussstrom",
    "v_oc": r"\b[vue] ?(oc|co|0c)\b|open ?circuit( voltage)?|leerlaufspannung",
    "i_mp": rf"\b[ij] ?{_MPP}\b|{_CURRENT} {_AT_MPP}|{_AT_MPP} {_CURRENT}",
    "v_mp": rf"\b[vu] ?{_MPP}\b|voltage {_AT_MPP}|{_AT_MPP} voltage",
    "p_mp": r"\bp ?(mpp?|max|m)\b|(max(imum)?|peak) power( point)?|^mpp$",
    "fill_factor": r"\bff\b|\bf f\b|fill ?factor|f[üu]llfaktor",
    "cells_in_series": r"\bcells? (in )?series\b|\bseries cells\b|^(n ?s|n ?cells?|cells)$"
    r"|\b(number|no|num|nr)( of)? cells\b|\bcell count\b|zellenzahl",
    "area": r"\b(area|aperture|fl[äa]che|zellfl[äa]che|[aá]rea|superficie)\b|面[积積]",
    "temperature": r"\b(temp(erat\w+|érature)?|t ?(cell|c|mod|module|m|back|bom|pv|dut)|modt"
    r"|\w+temperatur)\b|^t\d*$|温度",
    "irradiance": r"\b(irr(ad\w*)?|poa|gti|g ?(poa|eff|i|t)|e ?(eff|e)|insolation|suns|pyranometer"
    r"|illumination|(light|incident|input|lamp) (power|level)|p ?in|\w*strahlung\w*"
    r"|[ée]clairement)\b|^g\d*$|辐照度",
    "pairs": r"^(([ij] ?[vu]|[vu] ?[ij])( ?(df|data|points|pairs))?)$",
    "voltage": r"\b(volt\w*|potential|potenzial|bias|\w*spannung|tensi[oó]ne?|tens[aã]o|spanning"
    r"|napięcie|напряжение|ewe)\b|电压|電[圧壓]|전압",
    "current": r"\b((photo)?curr(ents?)?( ?dens\w*)?|amp(s|eres?)|\w*strom(dichte|st[äa]rke)?"
    r"|courant|corri?ente|intensit[ée]|intensidad|stroom|prąd|ток)\b|电流|電流|전류",
    "intensity": r"\bintensity\b|\bintensität\b",
    "power": r"\b(power|watts?|leistung|puissance|potencia)\b|^p\d*$|功率",
    "direction": r"\b(direction|dir|richtung)\b",
    "source": r"^source$",
    "device_id": rf"^(pv |solar )?{_DEVICE}( serial)?{_NAMING}?$|^(sn|s n)$",
    "curve_id": rf"^(iv )?{_RUN}{_NAMING}?$|^(id|name|label|key|kurve|messung)$",
}
_STATE = r"dark|light|fwd|fw|for|forward|rev|rv|bw|reverse|meas|measured|raw|corr?|stc|set|out|exp"
_SYMBOL = re.compile(
    rf"(?P<symbol>[vuij])(?P<rest>{_STATE}|cell|pv|dut|module|mod|load|app|bias|data|[fm])?"
    r"(?P<number>\d*)"
)
# A label with one of these words is about the quantity, or about another device's.
_ASIDE = re.compile(
    r"\b(uncertainty|unc|err(or)?|std\w*|sd|sigma|deviation|coeff?\w*|tc|tk|alpha|beta|gamma|ratio"
    r"|correction|(?<!fill )factor|range|limit|compliance|start|stop|steps?|begin|end|final|initial"
    r"|delta|change|offset|gain|tolerance|nominal|rated|nameplate|datasheet|expected|predicted"
    r"|calib\w*|rate|speed|delay|settling|integration|ambient|amb|air|room|cabinet|bulb|noct|dew"
    r"|parallel|per|protection|units?|type|mode|status|zone|diffuse|direct|horizontal|threshold"
    r"|increment|resolution|sensitivity|source of|duration|dwell|hold|elapsed|soak\w*)\b"
)
_NOT_OF_THE_DEVICE = re.compile(r"\b(ref|reference|monitor|lamp|diode|stc|max|min|target|sensor)\b")
_SECOND_HAND = re.compile(
    r"\b(set\w*|control|applied|programmed|prog|target|command\w*|sourced?|corr?|corrected|stc|translated"
    r"|fit\w*|sim\w*|model\w*|calc\w*|abs|log|smooth\w*|norm\w*|ref|reference|monitor|m)\b"
)
# The kinds of unit that each quantity may have.
_KINDS = {
    **dict.fromkeys(("voltage", "v_oc", "v_mp"), ("voltage",)),
    **dict.fromkeys(("current", "i_sc", "i_mp"), ("current", "current density")),
    **dict.fromkeys(("power", "p_mp"), ("power", "power density")),
    "fill_factor": ("ratio",),
    "irradiance": ("power density",),
    "temperature": ("temperature",),
    "area": ("area",),
    "timestamp": ("time",),
}
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*(?:\([^()]*\))?)[)\]}]")
# The corner of a matrix names its rows and then its columns, as in `U [V]/Age [h]`.
_CORNER = re.compile(r"(.+?[)\]](?=\s*/)|[^\\]+?(?=\s*\\))\s*[/\\]\s*[^\W\d]{3}.*")
_ODD_UNIT = re.compile(
    r"(?i)(?:[^\sa-z0-9]{1,2}|.*(?:10|e)\W*-?\d+\W*[mu]?)[av](?:\W.*)?|[mu]?a/.+"
)


class Heading(NamedTuple):
    """What a heading or a key says. Without a `quantity` it names nothing that is known."""

    quantity: str | None = None
    unit: Unit | None = None
    rest: str = ""  # the words that tell this column from others of its quantity
    text: str = ""
    per_area: bool = False  # by its unit, or else by its name
    second_hand: bool = False  # a set point, or corrected or computed, rather than measured
    named: bool = True  # rather than known by its unit alone
    odd_unit: str = ""  # what looks like a unit, and is none that is known
    chosen: bool = False  # by an option


def label_of(column: Column) -> Heading:
    name, unit = column.name, column.unit
    return parse_label(f"{name} [{unit.strip('[]()')}]" if unit else name)


def as_chosen(label: Heading, quantity: str) -> Heading:
    """The label of what the user has named as `quantity`, whatever its words say."""
    unit = _split_unit(normalize(label.text))[1]
    unit = unit if unit and unit.kind in _KINDS.get(quantity, ()) else None
    return Heading(quantity, unit, text=label.text, chosen=True)


@lru_cache(maxsize=4096)
def parse_label(text: str) -> Heading:
    """What `Ewe/V`, `J_sc [mA/cm2]:` or `Cell temperature in K` names."""
    if len(text) > LONGEST_HEADING:
        return Heading(text=text)
    if (corner := _CORNER.fullmatch(text)) and parse_label(corner[1]).quantity == "voltage":
        return parse_label(corner[1])._replace(text=text)
    name, unit, odd_unit = _split_unit(normalize(text).strip(" :=#%*\t"))
    words = to_words(name)
    quantity, rest, symbol = _quantity(words)
    if quantity == "intensity":  # of light, but in several languages also a current
        quantity = "irradiance" if unit and unit.kind != "current" else None
    named = quantity is not None
    if unit and unit.kind not in _KINDS.get(quantity or "", ()):
        by_unit = {"voltage": "voltage", "current": "current", "current density": "current"}
        by_unit |= {"power": "power"}
        if len(words) <= 1:
            by_unit |= {"power density": "irradiance", "temperature": "temperature"}
        worded = quantity == "temperature" and len(words) > 1
        keeps_its_name = worded or quantity in (*KEY_POINTS, "irradiance", "area")
        quantity = None if keeps_its_name else by_unit.get(unit.kind)
        rest, named = words, False

    aside = _ASIDE.search(words.replace("start", "") if quantity == "timestamp" else words)
    foreign = quantity in MEASURED and _NOT_OF_THE_DEVICE.search(rest)
    if aside or foreign or len(words.split()) > 8:
        return Heading(text=text)
    by_name = symbol == "j" or bool(re.search(r"dens|dichte|密度", words))
    per_area = unit.per_area if unit else by_name
    second_hand = bool(_SECOND_HAND.search(rest))
    return Heading(quantity, unit, rest, text, per_area, second_hand, named, odd_unit)


@lru_cache(maxsize=4096)
def quantity_of(text: str) -> str | None:
    """What `parse_label` would say is named. It is quick for a text that differs in each file."""
    return parse_label(blurred(text)).quantity


@lru_cache(maxsize=4096)
def to_words(text: str) -> str:
    """`AnodeV_2` as `anode v 2`."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=[A-Za-z]{3})(?=\d)", " ", text)
    return " ".join(re.findall(r"[^\W_]+", text.lower()))


def is_seen_by_cells(text: str) -> bool:
    """Of several temperatures or irradiances, such a one comes first."""
    return "cell" in text.lower() or "eff" in text.lower()


def _split_unit(text: str) -> tuple[str, Unit | None, str]:
    odd = ""
    for match in reversed(list(_BRACKETS.finditer(text))):
        if unit := parse_unit(match[1].removeprefix("in ")):
            name = f"{text[: match.start()]} {text[match.end() :]}"
            return re.sub(r"\([^()]*:[^()]*\)", " ", name), unit, ""
        odd = odd or (match[1] if _ODD_UNIT.fullmatch(match[1]) else "")
    if odd:
        return text, None, odd
    if (unit := parse_unit(text)) and (len(text) > 1 or text in "Aa") and unit.kind != "area":
        return "", unit, ""
    for match in re.finditer(r"(?i)\s+in\s+|\s*[/_,\s-]\s*|(?<=current|voltage)(?=m?[av]$)", text):
        name, unit = text[: match.start()], parse_unit(text[match.end() :])
        if re.search(r"\b[vuer] oc$", to_words(text)):  # open circuit, not degrees Celsius
            break
        if unit and name:
            # A last letter may as well name a cell, and a number with a unit states a condition.
            quantity, _, symbol = _quantity(to_words(name))
            fits = unit.kind in _KINDS.get(quantity or "", ())
            fits = fits and (len(unit.name) > 1 or symbol != "j")
            plain = len(unit.name) > 1 and not re.search(r"(^|[\W_])[\d.]+%?$", name)
            if fits or plain or "/" in match[0]:
                return name, unit, ""
    return text, None, ""


def _quantity(words: str) -> tuple[str | None, str, str]:
    """What the words name, the other words, and the symbol that named it, if one did."""
    for quantity, pattern in _NAMES.items():
        if quantity == "power" and (by_symbol := _by_symbol(words.split())):
            return by_symbol
        if match := re.search(pattern, words):
            rest = " ".join(f"{words[: match.start()]} {words[match.end() :]}".split())
            return quantity, rest, match[0][0] if quantity in ("i_sc", "i_mp") else ""
    return ("voltage", "", "e") if words in ("e", "ecell") else (None, words, "")


def _by_symbol(words: list[str]) -> tuple[str, str, str] | None:
    symbols = [(k, match) for k, word in enumerate(words) if (match := _SYMBOL.fullmatch(word))]
    kinds = {match["symbol"] in "vu" for _, match in symbols}
    if len(kinds) != 1 or len(words) > 6:  # "I-V test" names neither
        return None
    k, match = symbols[0]
    rest = " ".join(filter(None, [*words[:k], match["rest"], match["number"], *words[k + 1 :]]))
    return "voltage" if kinds.pop() else "current", rest, match["symbol"]


def _is_known(text: str) -> bool:
    title = re.match(rf"({_RUN}|{_DEVICE}|dark|light|forward|reverse)\b", to_words(text[:80]))
    return bool(title or quantity_of(text))


VOCABULARY = Vocabulary(
    is_sought=lambda text: quantity_of(text) in ("voltage", "current", "pairs"),
    is_known=_is_known,
    is_unit=lambda text: parse_unit(text) is not None,
)
