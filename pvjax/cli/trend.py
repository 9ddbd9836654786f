"""`pvjax trend`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvjax.cli.display import note, quiet_option, show, shows_progress
from pvjax.cli.modelling import keywords, selection_options, usage
from pvjax.cli.reading import reading_options
from pvjax.errors import InputError

if TYPE_CHECKING:
    from pvjax import Trend


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", type=Path, metavar="FILE", help="The series: .parquet or .csv.")
@click.option("--rates", type=Path, metavar="FILE", help="Also write the rates as a table.")
@click.option("--module", type=Path, metavar="FILE", help="Use this module's law.")
@click.option("--period", metavar="P", help="Such as 1D, 2W or 1M.  [default: 7D]")
@click.option("--law", metavar="NAME", help="To fit, without a module.  [default: flexible]")
@click.option("--model", metavar="NAME", help="The circuit, without a module.  [default: sdm]")
@click.option("--steady", multiple=True, metavar="NAME", help="A parameter that does not change.")
@click.option("--min-curves", type=int, metavar="N", help="In a period.  [default: 3]")
@selection_options("200:2000", "0.02")
@reading_options
@quiet_option
def trend(
    inputs: tuple[str, ...],
    output: Path | None,
    rates: Path | None,
    reading: dict[str, Any],
    quiet: bool,
    **options: Any,
) -> None:
    """Follow each device's parameters through time, at reference conditions.

    What happened to each device, and then the rates in percent a year, are printed unless both -o
    and --quiet are given. A Parquet file holds the series, and all the rest in its metadata.

    \b
    Example:
      pvjax trend Eugene_xSi12922.csv -o trend.parquet --soiling
    """
    import pvjax
    from pvjax.calibration.prepare.measurements import Unread
    from pvjax.io import check_destination
    from pvjax.plot.prepare.trends import shown_rates

    for path in filter(None, (output, rates)):
        check_destination(path)
    if output and rates and output.resolve() == rates.resolve():
        raise InputError(f"-o and --rates both name {output}. Give each its own file.")
    given = Unread(list(inputs), reading)
    result = pvjax.trend(given, progress=shows_progress(quiet), **keywords(options))
    tables = {output: result.series, rates: result.rates}
    written = {path: table for path, table in tables.items() if path}
    for path, table in written.items():
        pvjax.write(table, path)
    if not (written and quiet):
        _show_devices(result)
        show(shown_rates(result.rates).dropna(axis=1, how="all"), digits=4)
    if not quiet:
        used = usage(result.series["n_curves"].sum(), result.set_aside)
        wrote = f" Wrote {' and '.join(map(str, written))}" if written else ""
        note(f"{len(result.series):,} periods; {used}{wrote}")


def _show_devices(result: "Trend") -> None:
    """The events, and a line for each device. Standard output keeps only the table of rates."""
    from pvjax.plot.prepare.trends import device_names, rate_text, shown_rates

    devices = shown_rates(result.devices)
    lines = list(zip(device_names(result.events), result.events["message"], strict=True))
    for name, (_, device) in zip(device_names(devices), devices.iterrows(), strict=True):
        text = "There is no rate of Pmp."
        if rate := rate_text(device):
            text = f"Pmp was {device['p_mp']:.4g} W, and changes by {rate}: {device['cause']}."
        lines.append((name, text))
    for name, text in lines:
        note(f"{name}: {text}" if name else text)
