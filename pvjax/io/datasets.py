"""Public data sets, fetched once into the cache."""

import zipfile
from dataclasses import dataclass
from pathlib import Path

from pvjax.cache import cache_folder
from pvjax.errors import InputError, look_up
from pvjax.io.output import replacing
from pvjax.io.sources import sha256


@dataclass(frozen=True)
class Dataset:
    description: str
    url: str
    sha256: str | None = None

    def path(self) -> Path:
        """Where it is kept, whether or not it has been fetched."""
        return cache_folder() / "datasets" / self.url.rpartition("/")[2]


DATASETS = {
    "nrel": Dataset(
        "1,025,599 outdoor curves of 33 module-years at three sites, as one zip file "
        "(Marion et al. 2014, NREL, DOI 10.21948/1811521)",
        "https://datahub.duramat.org/dataset/e024ad97-f724-476c-8712-797a5b213cdb/resource/"
        "87d2133e-b2d5-4282-a899-9b6f5aa23d38/download/data-for-validating-models.zip",
    ),
    "sandia": Dataset(
        "3,585 outdoor curves of a 36-cell module (Sandia National Laboratories, BSD-3)",
        "https://raw.githubusercontent.com/pvlib/pvlib-python/"
        "6382338a7598a5b9d94473f47fcbc787b0ac6408/tests/data/PVsyst_demo.csv",
        "0d7e31c47bf69ecc00556b51ec9bb6e8a7b9d5b0f64e096a4bd9f75bb70b2a9d",
    ),
}


def download(name: str) -> Path:
    """Fetch a public data set into the cache, unless a sound copy is there already.

    The cache is `$PVJAX_CACHE_DIR`, or else the platform's cache folder for this user. Sandia's
    file is checked against its SHA-256. NREL's archive has no known checksum. A download that meets
    a busy server or breaks off is tried again, and goes on from where it stopped.

    Args:
        name: `nrel` for 1,025,599 outdoor curves from three sites, or `sandia` for 3,585 outdoor
            curves of one module.

    Returns:
        The path of the file, which `pvjax.read` and `pvjax.fit` take.

    Raises:
        InputError: The name is unknown, or the download fails. The message then says where to
            save a copy that you fetch another way.

    Examples:
        >>> curves = pvjax.read(pvjax.download("sandia"))  # doctest: +SKIP
        >>> pvjax.download("sandi")  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        pvjax.errors.InputError: Unknown data set 'sandi'. Did you mean sandia? ...

    References:
        Marion et al. 2014, doi:10.21948/1811521, for NREL's data.
    """
    from http.client import HTTPException

    from pvjax.io.fetching import fetch  # slow to import, and seldom needed

    dataset = look_up("data set", name, DATASETS)
    path = dataset.path()
    if path.is_file() and (dataset.sha256 is None or sha256(path) == dataset.sha256):
        return path
    try:
        path.parent.mkdir(exist_ok=True)
        with replacing(path) as draft:
            fetch(dataset.url, draft, path, dataset.sha256 is not None)
            if dataset.sha256 is not None and (digest := sha256(draft)) != dataset.sha256:
                raise OSError(f"its checksum is {digest}, not {dataset.sha256}")
            if path.suffix == ".zip" and not zipfile.is_zipfile(draft):
                raise OSError("the server sent something other than a zip file")
    except (OSError, HTTPException) as error:
        unreachable = isinstance(getattr(error, "reason", None), OSError)
        cause = f"no connection, so you may be offline ({error})" if unreachable else error
        raise InputError(
            f"Cannot download {name}: {cause}. Try again, or fetch {dataset.url} another way "
            f"and save it as {path}."
        ) from None
    return path
