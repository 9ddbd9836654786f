"""Files in and tables out. Nothing here imports JAX."""

from pvjax.io.datasets import DATASETS, download
from pvjax.io.output import check_destination, read_fits, write
from pvjax.io.reading import read

__all__ = ["DATASETS", "check_destination", "download", "read", "read_fits", "write"]
