"""`pvjax inspect`."""

from typing import Any

import click

from pvjax.cli.reading import reading_options


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@reading_options
def inspect(inputs: tuple[str, ...], reading: dict[str, Any]) -> None:
    """Show how files are understood, without fitting them.

    Lists the layout, columns, units and signs that were found, what the file states about its
    curves, and every assumption. The options override them, here and in every other command.

    \b
    Example:
      pvjax inspect scan.txt --current-unit mA/cm2 --area 0.16
    """
    from pvjax.io.inspection import describe

    click.echo(describe(inputs, **reading))
