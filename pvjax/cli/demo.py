"""`pvjax demo`."""

import time
from pathlib import Path

import click

from pvjax.cli.display import make_folder, note, show, shows_progress, tally


@click.command()
@click.option(
    "-o",
    "--output",
    type=Path,
    default="pvjax-demo",
    metavar="DIR",
    show_default=True,
    help="For the tables and the report.",
)
def demo(output: Path) -> None:
    """Fit four classic measured curves with a hybrid, then a simulated year, and write a report.

    Works offline.

    \b
    Example:
      pvjax demo -o results
    """
    import pvjax
    from pvjax.io import check_destination
    from pvjax.runtime.compiler import COMPILING

    make_folder(output)
    check_destination(output / "classic.parquet")
    note("The first run compiles its programs, which later runs find in the cache.")
    classic = pvjax.fit(pvjax.datasets.classic(), search="aha", objective="residual")
    pvjax.write(classic, output / "classic.parquet")
    click.echo("\nFour measured curves: the hummingbird search, then Levenberg-Marquardt\n")
    parameters = ["photocurrent", "resistance_series", "resistance_shunt", "ideality"]
    show(classic[["curve_id", *parameters, "loss_search", "loss", "status"]], digits=5)

    year = pvjax.datasets.simulated_year()
    started = time.perf_counter() - COMPILING.seconds
    fits = pvjax.fit(year, progress=shows_progress())
    seconds = time.perf_counter() - COMPILING.seconds - started
    pvjax.write(fits, output / "simulated_year.parquet")
    click.echo(f"\nA simulated year: {len(fits):,} curves in {seconds:.1f} s, without compilation")
    click.echo(f"{tally(fits)}.\n\nMedians above 600 W/m2, beside the value that was simulated\n")
    sunny = fits[fits["irradiance"] > 600]
    quarters = sunny.groupby(sunny["timestamp"].dt.quarter.rename("quarter"))
    medians = quarters[["ideality", "rmse", "resistance_series", "true_resistance_series"]].median()
    show(medians.reset_index(), digits=4)
    pvjax.write_report(fits, output / "report.html", curves=year)
    click.echo(f"\nWrote classic.parquet and simulated_year.parquet to {output}")
    click.echo(f"To look at the year, open {output / 'report.html'} in a browser.")
