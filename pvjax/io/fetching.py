"""Fetch one URL into a file, trying again after a passing fault and going on where it broke off."""

import hashlib
import re
import sys
import time
from contextlib import suppress
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from tqdm import tqdm

_TIMEOUT = 30  # seconds without a byte
_WAITS = (0.5, 1, 2, 4, 8)  # [s] before each further attempt, for as long as none gets further
_LONGEST_WAIT = 60  # [s] that a server may ask for
_PASSING = (408, 425, 429, 500, 502, 503, 504)  # HTTP statuses
_BAD_RANGE = 416


def fetch(url: str, draft: Path, path: Path, has_checksum: bool) -> None:
    """Fill `draft`, which is to become `path`.

    After a failure, what has arrived is kept beside `path` for the next call, provided that a
    checksum or the server can tell whether the file has changed meanwhile.
    """
    with tqdm(desc=path.name, unit="B", unit_scale=True, file=sys.stderr) as bar:
        download = _Download(url, draft, bar)
        for kept in path.parent.glob(f".{path.name}.*.partial"):
            with suppress(FileNotFoundError):  # another process has taken it
                kept.replace(draft)
                download.version = kept.suffixes[-2][1:]
        try:
            download.complete()
        except BaseException:
            if download.size and (has_checksum or download.is_dated):
                draft.replace(path.with_name(f".{path.name}.{download.version}.partial"))
            raise


class _Download:
    """One file's attempts.

    Attributes:
        version: A hash of the size and the date or tag that the server gave for the draft's bytes.
        is_dated: Whether that had more than the size.
    """

    def __init__(self, url: str, draft: Path, bar: tqdm) -> None:
        self._url, self._draft, self._bar = url, draft, bar
        self.version, self.is_dated, self._reached = "", True, False

    @property
    def size(self) -> int:
        return self._draft.stat().st_size

    def complete(self) -> None:
        failures, furthest = 0, self.size
        while True:
            try:
                return self._attempt()
            except (URLError, ConnectionError, TimeoutError, HTTPException) as error:
                if self.size > furthest:
                    failures, furthest = 0, self.size
                asked = self._asked_wait(error)
                if asked is None or failures == len(_WAITS):
                    raise
                time.sleep(max(_WAITS[failures], asked))
                failures += 1

    def _asked_wait(self, error: Exception) -> float | None:
        """The seconds that the server asks for; None if another attempt is of no use."""
        if not isinstance(error, HTTPError):
            offline = isinstance(error, URLError) and not self._reached
            return None if offline else 0
        error.close()  # it holds the connection
        self._reached = True
        if error.code == _BAD_RANGE and self.size:
            self._draft.write_bytes(b"")
            return 0
        asked = error.headers.get("Retry-After", "").strip()
        wait = min(float(asked), _LONGEST_WAIT) if asked.isdecimal() else 0
        return wait if error.code in _PASSING else None

    def _attempt(self) -> None:
        had = self.size
        headers = {"User-Agent": "pvjax"} | ({"Range": f"bytes={had}-"} if had else {})
        with urlopen(Request(self._url, headers=headers), timeout=_TIMEOUT) as response:
            self._reached = True
            start, total = _extent(response)
            tag = response.headers.get("ETag") or response.headers.get("Last-Modified")
            version = hashlib.sha256(f"{tag} {total}".encode()).hexdigest()[:16]
            if start and (start, version) != (had, self.version):
                self._draft.write_bytes(b"")
                raise ConnectionError("the file changed on the server")
            self.version, self.is_dated = version, bool(tag)
            self._bar.reset(total)
            self._bar.initial = self._bar.n = self._bar.last_print_n = start
            with self._draft.open("ab" if start else "wb") as file:
                while block := _next_block(response):
                    self._bar.update(file.write(block))
        if total is not None and self.size < total:
            raise ConnectionError("the connection broke before the end")


def _extent(response: HTTPResponse) -> tuple[int, int | None]:
    """Where in the file the answer starts, and the size of the whole file if that is stated."""
    if response.status != 206:
        return 0, response.length
    if not (
        match := re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers["Content-Range"] or "")
    ):
        raise OSError("the server sent a part of the file without saying which")
    return int(match[1]), int(match[2])


def _next_block(response: HTTPResponse) -> bytes:
    try:
        return response.read1(2**18)
    except (OSError, HTTPException) as error:  # told apart from a full disk, which does not pass
        raise ConnectionError(f"the connection broke before the end ({error})") from None
