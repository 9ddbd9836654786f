"""`pvjax download`."""

import click


@click.command()
@click.argument("dataset")
def download(dataset: str) -> None:
    """Fetch a public data set into the cache and print its path.

    DATASET is nrel or sandia. Set PVJAX_CACHE_DIR to keep the cache elsewhere.

    \b
    Example:
      pvjax fit "$(pvjax download sandia)" -o fits.parquet
    """
    from pvjax import io

    click.echo(io.download(dataset))
