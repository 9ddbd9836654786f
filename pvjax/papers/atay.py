"""Atay and Eminoglu 2019: one diode from six datasheets."""

from typing import Any

from pvjax.datasheet.api import fit_datasheet
from pvjax.papers.printed import DATASHEET, PaperTable, agreement_table, beside, row_of

_TOLERANCE = 1e-3

MODULES = {  # Table 1
    "MSX60": (21.1, 3.8, 17.1, 3.5, 36),
    "KL070": (21.5, 4.59, 17.1, 4.1, 36),
    "BP-MSX120": (42.1, 3.87, 33.7, 3.56, 72),
    "BP-SX150": (43.5, 4.75, 34.5, 4.35, 72),
    "KC200GT": (32.9, 8.21, 26.3, 7.61, 54),
    "SW255": (38.0, 8.88, 30.9, 8.32, 60),
}
_COLUMNS = (
    "resistance_series",
    "resistance_shunt",
    "ideality",
    "saturation_current",
    "photocurrent",
)
_PROPOSED = {  # Tables 2 and 4 to 8
    "MSX60": "0.169 637.5 1.404 0.329e-6 3.801",
    "KL070": "0.124 156.2 1.712 5.61e-6 4.593",
    "BP-MSX120": "0.472 1365 1.398 0.322e-6 3.871",
    "BP-SX150": "0.4543 960.06 1.4851 0.6166e-6 4.7522",
    "KC200GT": "0.217 951.92 1.342 0.171e-6 8.211",
    "SW255": "0.21 2570.3 1.2484 23.176e-9 8.8807",
}
_OTHERS: tuple[tuple[str, str, dict[str, Any], str], ...] = (
    ("BP-MSX120", "hejri", {}, "0.473 1365 1.396 0.323e-6 3.871"),
    ("KC200GT", "sera", {}, "0.217 951.93 1.342 0.171e-6 8.211"),
    ("KC200GT", "gauss_seidel", {}, "0.217 951.93 1.342 0.171e-6 8.211"),
    ("KC200GT", "cubas", {"ideality": 1.3}, "0.231 594.85 - 0.096e-6 8.213"),
    ("SW255", "chaibi", {"resistance_shunt": 2570.3}, "0.21 - 1.2484 23.176e-9 8.8807"),
    ("SW255", "chaibi", {"resistance_shunt": 6300}, "0.2039 - 1.2647 0.3041e-9 8.88"),
)


def reproduce() -> list[PaperTable]:
    def line(module: str, method: str, given: dict[str, Any], figures: str) -> Any:
        sheet = dict(zip(DATASHEET, MODULES[module], strict=True))
        ours = fit_datasheet(sheet, method, **given).iloc[0].to_dict()
        case = " ".join([module, method, *(f"at {value:g}" for value in given.values())])
        return beside(case, row_of(_COLUMNS, figures), ours, _TOLERANCE)

    return [
        agreement_table(
            "Atay and Eminoglu 2019, Tables 2 and 4 to 8: their method",
            [line(module, "atay", {}, figures) for module, figures in _PROPOSED.items()],
            "A figure agrees within 0.1%, or a unit of its last digit. The ideality alone depends "
            "on how k, q and T are rounded: 1.38e-23, 1.602e-19 and 298 make it 0.09% higher.",
            "Misprint: Eq. 23 drops a factor 1 / (a Vt) that Eq. 19 has. pvjax follows Eq. 19.",
        ),
        agreement_table(
            "The methods that they compare with",
            [line(*entry) for entry in _OTHERS],
            "Misprint: Table 7's 0.3041 nA, at a shunt of 6300 ohm, is 100 times too small.",
            "At a given ideality, Cubas's shunt and saturation current magnify that rounding.",
            "They print no result for Hejri's equations, which they find misprinted. Ours is "
            "shown beside Hejri's own result.",
            "Cannot be checked: Table 9, whose key points are not printed; the columns of Tables "
            "4 and 5 that quote searches; and Hussein's in Table 8, which need his measured curve.",
        ),
    ]
