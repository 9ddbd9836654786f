"""`pvjax spice`."""

from pathlib import Path

import click

from pvjax.errors import InputError


@click.command()
@click.argument("table", metavar="FITS", type=Path)
@click.option("-o", "--output", type=Path, metavar="FILE", help="By default it is printed.")
@click.option("--name", default="pv", metavar="NAME", help="Row k is NAME_k; pv by default.")
def spice(table: Path, output: Path | None, name: str) -> None:
    """Write each row of a table of fits as a SPICE subcircuit.

    \b
    Example:
      pvjax spice fits.parquet -o fits.lib
    """
    from pvjax.circuits.spice import to_spice
    from pvjax.io import read_fits
    from pvjax.io.output import check_destination, writing

    fits = read_fits(table)
    try:
        library = to_spice(fits, name=name)
    except InputError as error:
        raise InputError(f"Cannot export {table}. {error}") from None
    if output is None:
        click.echo(library, nl=False)
        return
    with writing(check_destination(output, (".lib", output.suffix.lower()))) as draft:
        draft.write_text(library, encoding="ascii")
