"""The per-user folder for downloads and compiled programs."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from pvjax.errors import InputError


def cache_folder() -> Path:
    """`$PVJAX_CACHE_DIR`, or else the platform's cache folder for pvjax; made if missing.

    Whoever can write a compiled program there can run code as this user. So the folder is made
    private, and one that others can write to is refused rather than changed.
    """
    folder = Path(os.environ.get("PVJAX_CACHE_DIR") or user_cache_path("pvjax")).expanduser()
    remedy = "Set PVJAX_CACHE_DIR to a folder that only you can write to."
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError as error:
        raise InputError(f"Cannot make the cache {folder}: {error.strerror}. {remedy}") from None
    if os.name == "posix" and (status.st_uid != os.geteuid() or status.st_mode & 0o002):
        raise InputError(f"Other users can write to the cache {folder}. {remedy}")
    return folder
