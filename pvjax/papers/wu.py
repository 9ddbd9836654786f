"""Wu and Shang 2020: two diodes from three datasheets."""

import numpy as np
import pandas as pd

from pvjax.backend import float64_on_cpu
from pvjax.circuits.circuit import columns_of
from pvjax.datasheet.api import fit_datasheet
from pvjax.datasheet.prepare.inputs import STANDARD_CONDITIONS, read_datasheets
from pvjax.datasheet.solve.methods import METHODS
from pvjax.datasheet.solve.methods.searches import wu_point
from pvjax.papers.printed import DATASHEET, PaperTable, agreement_table, beside, row_of
from pvjax.schema.flags import Flag

_TOLERANCE = 0.01
MODULES = {  # Table 1
    "SP75": (21.7, 4.8, 17.0, 4.4, 36),
    "S25": (21.4, 1.5, 16.5, 1.45, 36),
    "ST36": (22.9, 2.68, 15.8, 2.28, 42),
}
_SEARCHED = ("ideality_1", "ideality_2", "resistance_series")
_DERIVED = ("saturation_current_1", "saturation_current_2", "resistance_shunt")
_IDE_ROWS = {  # Tables 3 to 5
    "SP75": ((1.36, 2.37, 0.320), "0.15e-6 0.40e-6 383.11"),
    "S25": ((1.097, 2.239, 0.833), "1.043e-9 2.70e-9 1683.6"),
    "ST36": ((1.66, 2.062, 1.254), "5.436e-7 8.40e-5 1044.6"),
}
_IDE_MEANS = {  # Table 2
    "SP75": (1.054, 2.34, 0.331),
    "S25": (1.039, 2.257, 0.780),
    "ST36": (1.679, 2.071, 1.347),
}


def at_point(module: str, point: tuple[float, ...]) -> dict[str, float]:
    """What their Eqs. 14 to 21 make of both idealities and a series resistance [ohm]."""
    given = dict(zip(DATASHEET, MODULES[module], strict=True))
    sheet = read_datasheets(given, METHODS["wu"], None, {}, STANDARD_CONDITIONS).scaled(0)
    with float64_on_cpu():
        result = wu_point(sheet, np.array(point))  # type: ignore[arg-type]
        columns = columns_of(result.circuit.physical(sheet.v_scale, sheet.i_scale))
    return {name: x.item() for name, x in (columns | dict(result.extras or {})).items()}


def reproduce(seed: int = 0) -> list[PaperTable]:
    sheets = pd.DataFrame.from_dict(MODULES, "index", columns=DATASHEET)
    ours = fit_datasheet(sheets, "wu", seed=seed)
    table = ours[[*_SEARCHED, "resistance_shunt", "loss", "flags"]].reset_index(names="case")
    derived = {module: at_point(module, point) for module, (point, _) in _IDE_ROWS.items()}
    table.insert(1, "loss_tables_3_to_5", [derived[module]["loss"] for module in MODULES])
    table.insert(2, "loss_table_2", [at_point(*entry)["loss"] for entry in _IDE_MEANS.items()])
    inexact = (
        ", ".join(ours.index[ours["flags"].str.contains(Flag.no_exact_solution.name)]) or "none"
    )
    return [
        PaperTable(
            "Wu and Shang 2020: the objective J [A/V] at their points, and our search",
            table,
            [
                "J = 0 is one equation in three unknowns, so the objective can be checked and the "
                "parameters cannot: another seed gives others. Our search is their improved "
                "differential evolution down to about 1e-6, and then three Newton steps.",
                f"With no exact solution found inside their bounds: {inexact}.",
                "Table 2's means are not solutions, and its caption names other devices.",
            ],
        ),
        agreement_table(
            "Tables 3 to 5: what follows from their own idealities and series resistance",
            [
                beside(module, row_of(_DERIVED, figures), derived[module], _TOLERANCE)
                for module, (_, figures) in _IDE_ROWS.items()
            ],
            "A figure agrees within 1%, or a unit of its last digit.",
            "Table 5 is captioned S25 but is ST36. Its currents are not in the ratio of Eq. 13.",
            "Misprints: Eq. 17 has Rs on the left for Rsh, and the text names Rsh among the "
            "searched variables for Rs. Eq. 13's ratio is 2.59 at 25 degrees C, not 3 to 4.",
            "Cannot be checked: Table 6, which needs the makers' curves, and the times of Table 7.",
        ),
    ]
