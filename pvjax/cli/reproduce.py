"""`pvjax reproduce`."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pvjax.cli.display import show, shows_progress
from pvjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from pvjax.papers.printed import PaperTable

_LEGEND = (
    "RMSE of the residual, in A. li: Table 3. best, median: of our runs. other_rule: the median "
    "when clippers redraw and the others clip. polished: the median after Levenberg-Marquardt. "
    "solved: the share of polished runs within 0.1% of the optimum."
)


@click.command()
@click.argument("paper", type=click.Choice(["li", "atay", "wu", "kebir", "g2v"]), metavar="PAPER")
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

    \b
    PAPER is one of:
      li     Li et al. 2023, Table 3: 17 algorithms on two diodes. It uses NREL's curve from
             --curves or from an archive that was downloaded, and otherwise a simulated stand-in.
             Then their translation to other conditions, beside NREL's measurements.
      atay   Atay and Eminoglu 2019: one diode from six datasheets.
      wu     Wu and Shang 2020: two diodes from three datasheets.
      kebir  Tchoketch Kebir 2020: key points and circuits of a classic cell.
      g2v    G2V Optics, chapter 8: analytical methods and a bee colony on that cell.

    \b
    Example:
      pvjax reproduce li --quick
      pvjax reproduce atay
    """
    from pvjax.io import check_destination, write

    if curves and paper != "li":
        raise InputError(f"--curves is for li alone. The data of {paper} come with pvjax.")
    if output:
        check_destination(output)
    table = _li(quick, curves, runs, seed) if paper == "li" else _other(paper, quick, runs, seed)
    if output:
        write(table, output)


def _other(paper: str, quick: bool, runs: int, seed: int) -> "pd.DataFrame":
    import pandas as pd

    from pvjax.papers import atay, g2v, kebir, wu

    sections = {
        "atay": atay.reproduce,
        "wu": lambda: wu.reproduce(seed),
        "kebir": kebir.reproduce,
        "g2v": lambda: g2v.reproduce(runs, seed, quick),
    }[paper]()
    for section in sections:
        _show_section(section)
    tables = [section.table.assign(section=section.title) for section in sections]
    return pd.concat(tables, ignore_index=True)


def _show_section(section: "PaperTable", digits: int = 5) -> None:
    click.echo(f"{section.title}\n")
    show(section.table, digits)
    click.echo()
    _show_findings(section.findings)


def _show_findings(findings: list[str]) -> None:
    for finding in findings:
        click.echo(textwrap.fill(finding, 100, initial_indent="- ", subsequent_indent="  "))
    click.echo()


def _li(quick: bool, curves: str | None, runs: int, seed: int) -> "pd.DataFrame":
    from pvjax.papers import li, li_translation
    from pvjax.papers.printed import PaperTable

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
    _show_findings(findings)
    _show_section(PaperTable(li_translation.TITLE, *li_translation.translation()), digits=4)
    return table.assign(curve=source)
