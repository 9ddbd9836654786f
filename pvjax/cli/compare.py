"""`pvjax compare`."""

from pathlib import Path
from typing import Any

import click

from pvjax.cli.display import make_folder, note, quiet_option, show, shows_progress
from pvjax.cli.fitting import fitting_options, with_settings
from pvjax.cli.reading import reading_options


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", type=Path, metavar="DIR", help="A folder for tables and plots.")
@click.option(
    "--search", default="de,aha", metavar="S,S,...|all", show_default=True, help="The searches."
)
@click.option("--runs", type=int, default=30, metavar="N", show_default=True, help="On each curve.")
@click.option(
    "--tolerance",
    type=click.FloatRange(0),
    default=1e-3,
    metavar="SHARE",
    show_default=True,
    help="A run succeeds within this share of the least loss found.",
)
@fitting_options
@reading_options
@quiet_option
def compare(
    inputs: tuple[str, ...],
    output: Path | None,
    search: str,
    runs: int,
    tolerance: float,
    settings: dict[str, Any],
    fitting: dict[str, Any],
    reading: dict[str, Any],
    quiet: bool,
) -> None:
    """Run searches many times on each curve, at equal budgets, and rank them.

    The ranking is printed. The folder gets every run, convergence histories, a summary as CSV,
    Markdown and LaTeX, Friedman ranks, Wilcoxon tests and two plots.

    \b
    Example:
      pvjax compare cell.csv -o study --search de,aha,pso --runs 30 --evaluations 10000
    """
    import pvjax
    from pvjax.comparison.folder import check_folder, write_comparison
    from pvjax.comparison.summary import overview
    from pvjax.optimize.searches import distinct_searches

    names = [name.strip() for name in search.split(",") if name.strip()]
    if names == ["all"]:
        names = list(distinct_searches())
    searches = {name: with_settings(name, settings) for name in names}
    curves = pvjax.read(list(inputs), **reading)
    if output:
        make_folder(output)
        check_folder(output)
    table, history = pvjax.compare(
        curves, searches, runs, history=True, progress=shows_progress(quiet), **fitting
    )
    summary = pvjax.summarize(table, history, tolerance)
    if output:
        write_comparison(output, table, history, summary)
    show(overview(summary), digits=4)
    failures = table.loc[table["status"] == "invalid", ["search", "message"]].drop_duplicates()
    for name, message in failures.head(20).to_numpy():
        note(f"{name}: {message}")
    if output and not quiet:
        note(f"Wrote {output}")
