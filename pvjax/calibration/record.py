"""What a module remembers of its calibration."""

from dataclasses import dataclass, field

from pvjax.calibration.conditions import Conversions, warn_of_other_kind
from pvjax.schema.tables import Provenance


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """How a module was found. Mostly empty for one that was made from a single circuit.

    Attributes:
        n_used: Curves or rows in the joint fit.
        set_aside: How many others there were, by reason.
        stderr: Standard errors by name, as in `Module.parameters`.
        held: Why and how each parameter that was not fitted was held.
        rms_error: Of `i_sc`, `v_oc` and `p_mp` on the rows used [%].
        held_out_error: Of each law that competed, weighted over the features [%].
        irradiance_range: Of the rows used, after any conversion [W/m2].
        temperature_range: Likewise [degrees C].
        temperature_kind: As the input gave it: `cell`, `back surface` or `unknown`.
        irradiance_kind: As the input gave it: `effective`, `plane of array` or `unknown`.
        back_to_cell: The conversion asked for [K]. The module then takes cell temperatures.
        soiling: Whether the irradiance was multiplied by the soiling derate.
        inputs: The `name` and `sha256` of each file.
    """

    device_id: str | None = None
    n_used: int = 0
    set_aside: dict[str, int] = field(default_factory=dict)
    stderr: dict[str, float] = field(default_factory=dict)
    held: dict[str, str] = field(default_factory=dict)
    rms_error: dict[str, float] = field(default_factory=dict)
    held_out_error: dict[str, float] = field(default_factory=dict)
    irradiance_range: tuple[float, float] | None = None
    temperature_range: tuple[float, float] | None = None
    temperature_kind: str = "unknown"
    irradiance_kind: str = "unknown"
    back_to_cell: float | None = None
    soiling: bool = False
    inputs: list[dict[str, str]] = field(default_factory=list)


def temperature_taken(record: Calibration) -> str:
    return record.temperature_kind if record.back_to_cell is None else "cell"


def check_kinds(record: Calibration, given: Provenance, conversions: Conversions) -> None:
    """Warn if an input, once converted, is not of the kinds that the module takes."""
    warn_of_other_kind("temperature", temperature_taken(record), conversions.kind(given))
    warn_of_other_kind("irradiance", record.irradiance_kind, given.irradiance)


def conversions_for(record: Calibration, given: Provenance, asked: Conversions) -> Conversions:
    """Those `asked` for, or else those of the calibration, for more curves of the same module."""
    back_to_cell = asked.back_to_cell
    if back_to_cell is None and given.temperature != "cell":
        back_to_cell = record.back_to_cell
    conversions = Conversions(back_to_cell, asked.soiling or record.soiling)
    check_kinds(record, given, conversions)
    return conversions
