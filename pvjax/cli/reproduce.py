"""`pvjax reproduce`."""

import textwrap
from pathlib import Path

import click

from pvjax.cli.display import show, shows_progress

_LEGEND = (
    "RMSE of the residual, in A. li: Table 3. best, median: of our runs. other_rule: the median "
    "when clippers redraw and the others clip. polished: the median after Levenberg-Marquardt. "
    "solved: the share of polished runs within 0.1% of the optimum."
)


@click.command()
@click.argument("paper", type=click.Choice(["li"]), metavar="PAPER")
@click.option(
    "--quick", is_flag=True, help="Smaller, shorter searches, and no test of bound rules."
)
@click.option(
    "--curves", metavar="FILE", help="NREL's Eugene_xSi12922.csv, or the archive with it."
)
@click.option(
    "--runs",
    type=click.IntRange(1),
    metavar="N",
    help="Of each algorithm.  [default: 8]",
    default=8,
)
@click.option("--seed", type=int, default=0, metavar="N", help="Fixes the searches' results.")
@click.option("-o", "--output", type=Path, metavar="FILE", help="Also write the table.")
def reproduce(
    paper: str, quick: bool, curves: str | None, runs: int, seed: int, output: Path | None
) -> None:
    """Repeat a paper's experiment and print our figures beside its own.

    PAPER is li: Table 3 of Li et al. 2023, 17 algorithms on two diodes. It uses NREL's curve from
    --curves or from an archive that was downloaded, and otherwise a simulated stand-in.

    \b
    Example:
      pvjax reproduce li --quick
    """
    from pvjax.io import check_destination, write
    from pvjax.study import li

    if output:
        check_destination(output)
    curve = li.find_curve(curves)
    population, generations = li.QUICK if quick else li.FULL
    table, findings = li.reproduce(
        curve,
        runs,
        population,
        generations,
        swap_rules=not quick,
        seed=seed,
        progress=shows_progress(),
    )
    source = curve.table["source"].item()
    what = (
        "NREL's measured curve" if source == "measured" else "a SIMULATED stand-in for NREL's curve"
    )
    click.echo(f"Li et al. 2023, Table 3, on {what}")
    size = f"{runs} runs of {population} members for {generations} iterations"
    click.echo(size + ("; Li ran {} for {}\n".format(*li.FULL) if quick else ", as Li ran\n"))
    show(table, digits=3)
    click.echo(f"\n{textwrap.fill(_LEGEND, 100)}\n")
    for finding in findings:
        click.echo(textwrap.fill(finding, 100, initial_indent="- ", subsequent_indent="  "))
    if output:
        write(table.assign(curve=source), output)
