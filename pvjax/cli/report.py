"""`pvjax report`."""

from pathlib import Path
from typing import Any

import click

from pvjax.cli.display import note, quiet_option
from pvjax.cli.reading import reading_options


class _ManyCurves(click.Command):
    """`--curves` takes every name up to the next option, as a shell's glob leaves them."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            follows = words[-2:-1] == ["--curves"] or (words and words[-1].startswith("--curves="))
            words += ["--curves", word] if follows and not word.startswith("-") else [word]
        return super().parse_args(ctx, words)


@click.command(cls=_ManyCurves)
@click.argument("tables", metavar="TABLE...", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=Path,
    default="report.html",
    metavar="FILE",
    show_default=True,
    help="The page.",
)
@click.option("--curves", metavar="INPUT...", multiple=True, help="The curves that were fitted.")
@reading_options
@quiet_option
def report(
    tables: tuple[str, ...],
    output: Path,
    curves: tuple[str, ...],
    reading: dict[str, Any],
    quiet: bool,
) -> None:
    """Show a table of fits, a comparison's folder or a trend as one HTML file that works offline.

    Several tables of fits are joined.

    Without --curves, the inputs that the table names are looked for near it and in this folder.
    Give the reader's options that the fit needed: points that do not match a fit are not shown.

    \b
    Example:
      pvjax report fits.parquet -o report.html
      pvjax report fits.parquet trend.parquet -o report.html --curves data/*.csv
    """
    import pvjax

    pvjax.write_report(tables, output, curves=curves or None, **reading)
    if not quiet:
        note(f"Wrote {output}")
