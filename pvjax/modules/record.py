"""What a module remembers of its calibration."""

from dataclasses import dataclass, field

from pvjax.schema.tables import Provenance


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """How a `Module` was calibrated. It is mostly empty for one that was made from one circuit.

    Attributes:
        device_id: The device that the rows came from, if they name exactly one.
        n_used: The number of curves or rows in the joint fit.
        set_aside: The number of other rows, by reason.
        stderr: The standard error of each fitted parameter, in that parameter's unit.
        held: For each parameter that was not fitted, why and at what it was held.
        rms_error: The RMS error of `i_sc`, `v_oc` and `p_mp` on the rows that were used [%].
        held_out_error: The cross-validated error of each law that competed [%].
        irradiance_range: The least and greatest irradiance used, after any conversion [W/m2].
        temperature_range: The same for the temperature [degrees C].
        temperature_kind: What the input gave: `cell`, `back surface` or `unknown`.
        irradiance_kind: What the input gave: `effective`, `plane of array` or `unknown`.
        back_to_cell: The conversion that was asked for [K]. The module then takes cell
            temperatures.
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


def kinds_taken(record: Calibration) -> Provenance:
    """Which temperature and irradiance the module takes."""
    temperature = record.temperature_kind if record.back_to_cell is None else "cell"
    return Provenance((), temperature, record.irradiance_kind)
