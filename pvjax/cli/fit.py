"""`pvjax fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pvjax.cli.display import note, quiet_option, show, shows_progress, tally
from pvjax.cli.fitting import fitting_options, with_settings
from pvjax.cli.reading import reading_options

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS_SHOWN = 200
_SHOWN = (
    r"^(source|curve_id|model|photocurrent|resistance_series|resistance_shunt|i_sc|v_oc|p_mp|rmse"
    r"|(saturation_current|nNsVth|ideality)(_\d)?|status|flags|message)$"
)


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", type=Path, metavar="FILE", help="A .parquet or .csv file.")
@click.option("--search", metavar="NAME", help="A metaheuristic to run first: pvjax list searches.")
@fitting_options
@reading_options
@quiet_option
def fit(
    inputs: tuple[str, ...],
    output: Path | None,
    search: str | None,
    settings: dict[str, Any],
    fitting: dict[str, Any],
    reading: dict[str, Any],
    quiet: bool,
) -> None:
    """Fit a circuit to every curve in files, folders, globs or archives.

    Without -o, the main columns are printed.

    \b
    Example:
      pvjax fit Eugene_xSi12922.csv -o fits.parquet
      pvjax fit cell.csv --model ddm --fix ideality_2=2 --cells 1 --temperature 25
    """
    import pvjax
    from pvjax.fitting.fit import check_options
    from pvjax.io import check_destination
    from pvjax.io.sources import refuse_to_overwrite

    if output:
        check_destination(output)
        refuse_to_overwrite(output, inputs)
    fitting["search"] = with_settings(search, settings)
    check_options(**fitting)
    fits = pvjax.fit(pvjax.read(list(inputs), **reading), progress=shows_progress(quiet), **fitting)
    if output:
        pvjax.write(fits, output)
    else:
        _print(fits)
    if not quiet:
        note(f"{tally(fits)}." + (f" Wrote {output}" if output else ""))


def _print(fits: "pd.DataFrame") -> None:
    shown = fits.filter(regex=_SHOWN)[:_MOST_ROWS_SHOWN]
    show(shown.replace("", None).dropna(axis=1, how="all"))
    if len(fits) > len(shown):
        note(f"The first {len(shown)} of {len(fits):,} rows. -o fits.parquet keeps them all.")
